"""Settings and fixtures for the whole suite."""

import gc
import os
import shutil
import tempfile
from importlib.metadata import version
from pathlib import Path

import pytest

os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["MPLBACKEND"] = "Agg"
# Tests spend their time compiling, not running.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
# XLA's older, quicker code generator. Later versions abort on the flag.
_OLDER = " --xla_cpu_use_fusion_emitters=false" * version("jaxlib").startswith("0.10.")
os.environ.setdefault("XLA_FLAGS", f"--xla_cpu_parallel_codegen_split_count=1{_OLDER}")
gc.set_threshold(50_000)

SHARED = Path(__file__).resolve().parents[2] / "shared"
# With this set, nothing is ever downloaded, even where the folder is absent.
os.environ["SLEEPJAX_MODELS"] = str(SHARED / "pretrained")


def pytest_configure(config):
    """Give the suite compilation caches apart from the user's.

    Commands in other processes use ours. The tests' own has no limit on its size, for which JAX
    would read the whole folder at each of thousands of programs.
    """
    import jax

    if not os.environ.get("SLEEPJAX_CACHE"):
        folder = os.environ["SLEEPJAX_CACHE"] = tempfile.mkdtemp(prefix="sleepjax-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    jax.config.update("jax_compilation_cache_dir", f"{os.environ['SLEEPJAX_CACHE']}/tests")
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)


def pytest_collection_modifyitems(items):
    """Start the slowest files first, so that the workers end together."""
    slow = (
        "pairings",
        "notebooks",
        "conformance",
        "devices",
        "hosts",
        "adaptation",
        "terms",
        "run",
        "faults",
        "docs",
        "demo",
    )
    items.sort(key=lambda item: item.path.stem.removeprefix("test_") not in slow)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_protocol(item, nextitem):
    """Run each test under one very large frame, which speeds up JAX's tracing.

    CPython keeps frames in chunks of 16 kB, and maps and unmaps one each time that a deep call
    crosses a chunk's end. This frame's chunk has a megabyte to spare.
    """
    runner = item.config.pluginmanager.get_plugin("runner")
    return runner.pytest_runtest_protocol(item, nextitem)


pytest_runtest_protocol.__code__ = pytest_runtest_protocol.__code__.replace(co_stacksize=2**17)


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings and reference values beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("needs the real recordings and reference values in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def tiny_store(tmp_path_factory):
    """Six people's feature vectors."""
    from tests.support import cohort

    return cohort(tmp_path_factory.mktemp("tiny") / "store")


@pytest.fixture(scope="session")
def tiny_config(tmp_path_factory):
    """A config file under which ``erm`` learns ``tiny_store`` in a moment."""
    from tests.support import TINY_TOML

    path = tmp_path_factory.mktemp("config") / "tiny.toml"
    path.write_text(TINY_TOML)
    return path
