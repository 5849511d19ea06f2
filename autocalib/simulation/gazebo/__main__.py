"""Compile the plugin ahead of the first run. With --optional, a missing Gazebo is no error."""

import sys

from autocalib.errors import AutocalibError
from autocalib.simulation.gazebo.installation import GazeboMissingError, find_gazebo

try:
    find_gazebo().plugin()
except AutocalibError as error:
    print(f"autocalib: {error}", file=sys.stderr)
    sys.exit(0 if isinstance(error, GazeboMissingError) and "--optional" in sys.argv else error.exit_status)
