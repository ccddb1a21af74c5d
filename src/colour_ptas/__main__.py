"""``python -m colour_ptas`` is the ``colour-ptas`` command."""

import sys

from colour_ptas.tools.cli import main

if __name__ == "__main__":
    sys.exit(main())
