"""`python -m padjax`."""

import sys

from padjax._cli import main

if __name__ == "__main__":
    sys.exit(main())
