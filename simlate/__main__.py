"""``python -m simlate``."""

import sys

from simlate.cli import main

if __name__ == "__main__":
    sys.exit(main())
