# PYTHON_ARGCOMPLETE_OK
"""The entry point: finds the commands, and turns errors into one line and an exit status."""

from __future__ import annotations

import argparse
import atexit
import gc
import importlib
import os
import pkgutil
import sys
from collections.abc import Sequence

from autocalib import __version__
from autocalib.cli import commands
from autocalib.cli.terminal import spell_out_missing_characters
from autocalib.errors import AutocalibError, InputError

_OBJECTS_BETWEEN_COLLECTIONS = 500_000  # imports make many that last, and each search takes 15 ms
_EPILOG = "Exit status: 0 for the verdicts pass and warn, 1 for fail or an aborted run, 2 for bad input."


def build_parser(wanted: str = "") -> argparse.ArgumentParser:
    """Return the parser of all commands, or only of the `wanted` one if there is such."""
    parser = argparse.ArgumentParser(
        prog="autocalib", description="Calibrate a robot's cameras, IMUs and joints.", epilog=_EPILOG
    )
    parser.add_argument("--version", action="version", version=f"autocalib {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    files = [found.name for found in pkgutil.iter_modules(commands.__path__)]
    modules = {file.strip("_").replace("_", "-"): file for file in files}  # `import_` for the keyword
    for name in [wanted] if wanted in modules else modules:
        module = importlib.import_module(f"{commands.__name__}.{modules[name]}")
        subparser = subparsers.add_parser(name, help=module.HELP, description=module.HELP, epilog=_EPILOG)
        module.add_arguments(subparser)
        subparser.set_defaults(command=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    spell_out_missing_characters()
    _spare_needless_work()
    argv = sys.argv[1:] if argv is None else argv
    parser = build_parser(*argv[:1])
    if "_ARGCOMPLETE" in os.environ:  # the shell asks for completions
        import argcomplete

        argcomplete.autocomplete(parser)
    args = parser.parse_args(argv)
    try:
        return int(args.command(args))
    except AutocalibError as error:
        print(f"autocalib: {error}", file=sys.stderr)
        return error.exit_status
    except OSError as error:
        cure = "Check the path, its permissions and the free disk space."
        print(
            f"autocalib: {InputError(error.filename or 'system', error.strerror or str(error), cure)}",
            file=sys.stderr,
        )
        return InputError.exit_status
    except KeyboardInterrupt:
        print("autocalib: interrupted", file=sys.stderr)
        return 1


def _spare_needless_work() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # or the exit searches all objects once more
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small, and idle threads spin
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # it would search every installed package
