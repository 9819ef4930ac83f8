import sys

from mirror_calibration.cli import main

sys.exit(main())
