import os
import platform
import subprocess
import sys

import pytest

from sleepjax.core.allocator import keep_freed_memory

FAULTS_OF_A_SECOND_BLOCK = """
import resource
from sleepjax.core.allocator import keep_freed_memory
assert keep_freed_memory()
b"x" * 2**26
before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
b"y" * 2**26
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="needs glibc")
def test_a_freed_block_is_used_again():
    env = {k: v for k, v in os.environ.items() if not k.startswith(("MALLOC_", "GLIBC_"))}
    faults = subprocess.check_output([sys.executable, "-c", FAULTS_OF_A_SECOND_BLOCK], env=env)
    assert int(faults) < 20


def test_the_users_own_settings_stand(monkeypatch):
    monkeypatch.setenv("MALLOC_ARENA_MAX", "4")
    assert not keep_freed_memory()
