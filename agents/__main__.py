"""`python -m ibol_agents` is the `ibol` command."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
