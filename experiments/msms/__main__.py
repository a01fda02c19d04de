import sys

import tyro

from experiments.msms.ablations import ablate
from experiments.msms.analyses import analyze
from experiments.msms.comparison import compare, precision
from sleepjax.core.errors import SleepjaxError

if __name__ == "__main__":
    commands = {"compare": compare, "ablate": ablate, "analyze": analyze, "precision": precision}
    try:
        tyro.extras.subcommand_cli_from_dict(commands, config=(tyro.conf.OmitArgPrefixes,))
    except SleepjaxError as error:
        sys.exit(str(error))
