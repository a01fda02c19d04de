"""``python -m sleepjax``."""

import sys

from sleepjax.cli import main

if __name__ == "__main__":
    sys.exit(main())
