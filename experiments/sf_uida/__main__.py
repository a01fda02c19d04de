import tyro

from experiments.sf_uida.paper import paper
from experiments.sf_uida.tasks import methods
from sleepjax.core.allocator import keep_freed_memory
from sleepjax.inference.compiler import enable_compilation_cache

if __name__ == "__main__":
    keep_freed_memory()
    enable_compilation_cache()
    commands = {f.__name__: f for f in (methods, paper)}
    tyro.extras.subcommand_cli_from_dict(commands, config=(tyro.conf.OmitArgPrefixes,))
