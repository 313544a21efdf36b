"""`python -m gibbsframe` is the `gibbsframe` command."""

import sys

from gibbsframe.cli import main

if __name__ == "__main__":
    sys.exit(main())
