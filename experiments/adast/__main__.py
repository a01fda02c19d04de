import tyro

from experiments.adast.features import features
from experiments.adast.tables import ablation, baselines, sensitivity
from sleepjax.core.allocator import keep_freed_memory
from sleepjax.inference.compiler import enable_compilation_cache

if __name__ == "__main__":
    keep_freed_memory()
    enable_compilation_cache()
    commands = {f.__name__: f for f in (baselines, ablation, features, sensitivity)}
    tyro.extras.subcommand_cli_from_dict(commands, config=(tyro.conf.OmitArgPrefixes,))
