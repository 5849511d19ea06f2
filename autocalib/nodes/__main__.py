"""`python -m autocalib.nodes NODE [--ros-args ...]` runs a node without `ros2 run`."""

import importlib
import sys

if __name__ == "__main__":
    sys.exit(importlib.import_module(f"autocalib.nodes.{sys.argv.pop(1)}").main())
