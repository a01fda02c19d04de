"""Writing ``docs/reference/`` from the live package, so that a new public name needs no edit."""

import contextlib
import io
import os
import re
from unittest import mock

from site_api import heading, package_page, packages
from site_options import config_pages
from sphinx.application import Sphinx

from sleepjax.cli.dispatch import COMMANDS, main


def command_section(name: str) -> str:
    """What ``--help`` prints on a very wide terminal, with its options as a definition list."""
    with contextlib.redirect_stdout(io.StringIO()) as out, mock.patch.dict(os.environ):
        os.environ.update(COLUMNS="2000", NO_COLOR="1")
        main([name, "--help"])
    printed = re.sub(r"\(default: (None|False|)\)|-h, --help .*", "", out.getvalue())
    lines = [line.rstrip(" │") for line in printed.replace("\n│", "\n ").splitlines()]
    usage, *rest = (line for line in lines if not re.fullmatch(r" *[-╭╰].*[-╮╯]| \w.*", line))
    text = heading(f"sleepjax {name}", "-") + f"``{usage.removeprefix('usage: ')}``\n"
    for line in rest:
        if re.match(r"  \S", line):
            option, _, line = line.strip().partition("  ")
            text += f"\n``{option}``\n"
            if not line:
                continue
            line = f" {line}"
        text += "   " * line.startswith(" ") + re.sub(r"([*`|_\\])", r"\\\1", line.strip()) + "\n"
    return f"{text}\n"


def commands_page() -> str:
    text = heading("Command line", "=") + "``sleepjax COMMAND --help`` prints the same.\n\n"
    return text + "".join(map(command_section, COMMANDS))


def write_pages(app: Sphinx) -> None:
    notebooks = heading("Notebooks", "=") + (
        "Each is shown with its saved output. The files are in ``notebooks/``.\n\n"
        ".. toctree::\n   :glob:\n   :maxdepth: 1\n\n   /notebooks/*\n"
    )
    pages = {package.__name__: package_page(package) for package in packages()}
    pages |= {**config_pages(), "commands": commands_page(), "notebooks": notebooks}
    folder = app.srcdir / "docs" / "reference"
    folder.mkdir(exist_ok=True)
    for stale in folder.glob("*.rst"):
        stale.unlink()
    for name, text in pages.items():
        (folder / f"{name}.rst").write_text(text, encoding="utf-8")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("builder-inited", write_pages)
    return {"parallel_read_safe": True}
