"""`python -m autocalib`."""

import sys

from autocalib.cli.main import main

sys.exit(main())
