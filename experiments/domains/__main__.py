import tyro

from experiments.domains.compare import compare
from sleepjax.core.allocator import keep_freed_memory
from sleepjax.inference.compiler import enable_compilation_cache

if __name__ == "__main__":
    keep_freed_memory()
    enable_compilation_cache()
    tyro.cli(compare, config=(tyro.conf.OmitArgPrefixes,))
