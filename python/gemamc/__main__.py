"""`python -m gemamc` is the `gemamc` command."""

import sys

from gemamc.cli import main

if __name__ == "__main__":
    sys.exit(main())
