"""Writing files so that a kill leaves nothing half done, and reading versioned JSON."""

import contextlib
import json
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from sleepjax.core.errors import InputError, require

PARTIAL = ".partial"
"""Ending of a file that is still being written."""


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of ``path`` once the block has succeeded."""
    scratch = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_json(path: Path, content: Any) -> None:
    """Write ``content`` whole, or not at all."""
    with atomic(path) as scratch:
        scratch.write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")


def write_versioned(path: Path, kind: str, version: int, content: Mapping[str, Any]) -> None:
    """Write the JSON file that marks its folder as a sleepjax ``kind``."""
    write_json(path, {"format": f"sleepjax-{kind}", "version": version, **content})


def read_versioned(path: Path, kind: str, version: int) -> dict[str, Any]:
    """Read what :func:`write_versioned` wrote, refusing a version newer than ``version``."""
    folder = path.parent
    require(folder.exists(), f"{folder} does not exist. Give the folder of a {kind}.")
    require(path.is_file(), f"{folder} is not a sleepjax {kind}: it has no {path.name}.")
    try:
        content = json.loads(path.read_text(encoding="utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged ({error}). Restore it from a copy.") from error
    require(
        isinstance(content, dict)
        and content.get("format") == f"sleepjax-{kind}"
        and isinstance(content.get("version"), int),
        f"{folder} is not a sleepjax {kind}: {path.name} describes something else.",
    )
    require(
        content["version"] <= version,
        f"{path} has {kind} format version {content['version']}, and this sleepjax reads up to "
        f"version {version}. Upgrade sleepjax.",
    )
    return dict(content)


def local_folder(out: str | Path) -> Path:
    """``out``, unless it is a URL, which would become a folder that dies with the machine."""
    url = re.match(r"([a-zA-Z][a-zA-Z0-9+.-]+):[/\\]+(.*)", str(out))  # A path has lost one slash.
    if url:
        raise InputError(
            f"{url[1]}://{url[2]} is a URL, and sleepjax writes only to folders. Mount the bucket, "
            "as with 'gcsfuse BUCKET DIR' or 'rclone mount REMOTE:BUCKET DIR', and give DIR."
        )
    return Path(out)


def cache_home() -> Path:
    """The user's folder for caches, which may begin with ``~``."""
    return Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache")


def is_empty(folder: Path) -> bool:
    """Whether ``folder`` is absent, or holds only what an interrupted write left."""
    require(not folder.is_file(), f"{folder} is a file. Give a new or empty folder.")
    return not folder.exists() or all(p.name.endswith(PARTIAL) for p in folder.iterdir())
