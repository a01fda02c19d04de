"""Fitting pages that are written for GitHub into a site: its contents, and their links."""

import os
import re
import shutil
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

UNLISTED = "*"
"""Stands for every page of ``docs/`` that has no place of its own below."""

CONTENTS = {
    "Scoring a night": "staging report model-card signal-quality lab",
    "Task guides": "data scoring training sweeps cohorts merged-stages scikit-learn finetuning "
    f"adapting personalizing auto analysis scaling speed benchmarking {UNLISTED} "
    "reference/notebooks",
    "Methods and results": "methods/README networks results ../experiments/README",
    "Reference": "api reference/commands reference/config formats",
    "Adding a method": "architecture ../CONTRIBUTING",
}
CHILDREN = {
    "docs/api": "reference/sleepjax*",
    "docs/methods/README": "*",
    "experiments/README": "*/**",
}


def toctree(entries: list[str], option: str) -> str:
    return "\n\n```{toctree}\n:hidden:\n" + "\n".join([option, "", *entries, "```\n"])


def add_contents(app: Sphinx, name: str, source: list[str]) -> None:
    if name in CHILDREN:
        source[0] += toctree([CHILDREN[name]], ":glob:")
    if name != app.config.root_doc:
        return
    listed = " ".join(CONTENTS.values()).split()
    others = sorted({path.stem for path in app.srcdir.glob("docs/*.md")} - set(listed))
    for caption, pages in CONTENTS.items():
        names = pages.replace(UNLISTED, " ".join(others)).split()
        paths = [Path(os.path.normpath(f"docs/{page}")).as_posix() for page in names]
        found = [path for path in paths if path in app.env.found_docs]
        source[0] += toctree(found, f":caption: {caption}")


def link_folders(app: Sphinx, name: str, source: list[str]) -> None:
    """GitHub lists a linked folder. Here the link leads to the folder's page, if it has one."""
    here = (app.srcdir / name).parent

    def replace(link: re.Match[str]) -> str:
        text, folder = link[1], (here / link[2]).resolve()
        if not folder.is_dir():
            return link[0]
        if folder == app.srcdir / "notebooks":
            return f"[{text}](/docs/reference/notebooks.rst)"
        pages = [page for page in ("README.md", "results.md") if (folder / page).is_file()]
        return f"[{text}]({link[2].rstrip('/')}/{pages[0]})" if pages else text

    source[0] = re.sub(r"\[([^][]*)\]\(([\w./-]+)\)", replace, source[0])


def link_names(app: Sphinx, doctree: nodes.document) -> None:
    """Make ``sj.name`` in a page's prose a link to the reference."""
    for code in list(doctree.findall(nodes.literal)):
        name = re.fullmatch(r"(?:sj|sleepjax)((?:\.\w+)+)(?:\(.*\))?", code.astext())
        if name and isinstance(code.parent, nodes.paragraph):
            link = addnodes.pending_xref(
                refdomain="py", reftype="obj", reftarget=f"sleepjax{name[1]}"
            )
            code.replace_self(link)
            link += code


def write_index(app: Sphinx, error: Exception | None) -> None:
    if error is None and app.builder.name == "html":
        shutil.copy(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", link_folders)
    app.connect("source-read", add_contents)
    app.connect("doctree-read", link_names)
    app.connect("build-finished", write_index)
    return {"parallel_read_safe": True}
