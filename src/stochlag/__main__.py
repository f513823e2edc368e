"""`python -m stochlag`."""

import sys

from stochlag.cli import main

sys.exit(main())
