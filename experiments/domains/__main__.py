import tyro

from experiments.domains.compare import compare
from sleepjax.inference.compiler import enable_compilation_cache

if __name__ == "__main__":
    enable_compilation_cache()
    tyro.cli(compare, config=(tyro.conf.OmitArgPrefixes,))
