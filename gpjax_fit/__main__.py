"""`python -m gpjax_fit` is the same as `gpjax-fit`."""

import sys

from gpjax_fit.cli import main

if __name__ == "__main__":
    sys.exit(main())
