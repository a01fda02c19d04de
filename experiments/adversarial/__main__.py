import tyro

from experiments.adversarial.personalization import personalization
from experiments.adversarial.tables import mismatch, nights, sensitivity, variants
from sleepjax.core.allocator import keep_freed_memory
from sleepjax.inference.compiler import enable_compilation_cache

if __name__ == "__main__":
    keep_freed_memory()
    enable_compilation_cache()
    commands = {f.__name__: f for f in (variants, nights, sensitivity, mismatch, personalization)}
    tyro.extras.subcommand_cli_from_dict(commands, config=(tyro.conf.OmitArgPrefixes,))
