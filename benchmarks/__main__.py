"""Run the named benchmarks, or all of them."""

import argparse
import importlib
import pkgutil
import sys
from pathlib import Path

import benchmarks

FOLDER = Path(benchmarks.__file__).parent
NAMES = [
    found.name
    for found in pkgutil.iter_modules([str(FOLDER)])
    if found.name != "__main__" and "\ndef main(" in (FOLDER / f"{found.name}.py").read_text()
]

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
chosen = parser.parse_args().names or NAMES
if unknown := set(chosen) - set(NAMES):
    parser.error(f"there is no benchmark '{unknown.pop()}'; choose from {', '.join(NAMES)}")
del sys.argv[1:]  # a benchmark may have options of its own
for name in chosen:
    print(f"\n== {name}", flush=True)
    importlib.import_module(f"benchmarks.{name}").main()
