"""Finding a published checkpoint in a folder of the user's, in the cache, or in its repository."""

import hashlib
import os
import sys
from pathlib import Path

from sleepjax.core.errors import InputError, require
from sleepjax.core.files import atomic, cache_home
from sleepjax.networks.pytorch.containers import LFS_POINTER
from sleepjax.pretrained.catalog import Weights

_TIMEOUT_S = 30


def fetch(weights: Weights, notice: str) -> Path:
    """The file, with its hash checked. It is downloaded only if ``$SLEEPJAX_MODELS`` is not set."""
    if folder := os.environ.get("SLEEPJAX_MODELS"):
        path = Path(folder).expanduser() / weights.path
        remedy = f"Put {weights.url} there, or unset SLEEPJAX_MODELS to download it."
        require(path.is_file(), f"SLEEPJAX_MODELS is set, but {path} does not exist. {remedy}")
        fault = _fault(path, weights)
        require(not fault, f"{path} {fault}. {remedy}")
        return path
    path = cache_home().expanduser() / "sleepjax-models" / weights.path
    if not path.is_file() or _fault(path, weights):
        _download(weights, path, notice)
    return path


def _download(weights: Weights, path: Path, notice: str) -> None:
    import pooch

    remedy = (
        f"Try again, or save it as DIR/{weights.path} and set SLEEPJAX_MODELS=DIR. "
        "The model named default needs no network."
    )
    print(f"Downloading {weights.url}", file=sys.stderr, flush=True)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic(path) as scratch:
            download = pooch.HTTPDownloader(progressbar=True, timeout=_TIMEOUT_S, chunk_size=2**16)
            download(weights.url, str(scratch), None)
            fault = _fault(scratch, weights)
            require(not fault, f"What came from {weights.url} {fault}. {remedy}")
        path.with_name("LICENSE").write_text(notice, encoding="utf-8")
    except OSError as error:  # The errors of requests are among them.
        raise InputError(
            f"{weights.url} could not be downloaded to {path.parent}: {_cause(error)}. {remedy}"
        ) from error


def _fault(path: Path, weights: Weights) -> str:
    content = path.read_bytes()
    if content.startswith(LFS_POINTER):
        return "is a Git LFS pointer, not the weights"
    if len(content) < weights.size:
        return f"is cut short: {len(content):,} of {weights.size:,} bytes"
    return "has the wrong checksum" * (hashlib.sha256(content).hexdigest() != weights.sha256)


def _cause(error: BaseException) -> str:
    """The first of a chain of errors, which says most in fewest words."""
    while earlier := error.__cause__ or error.__context__:
        error = earlier
    if type(error).__name__ == "IncompleteRead":
        return "the reply was cut short"
    return str(getattr(error, "strerror", None) or error)
