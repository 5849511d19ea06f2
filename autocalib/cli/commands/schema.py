"""`autocalib schema`."""

from __future__ import annotations

import argparse
import json

HELP = "Print the config's JSON Schema, with which an editor completes and checks keys."


def add_arguments(_parser: argparse.ArgumentParser) -> None:
    pass


def run(_args: argparse.Namespace) -> int:
    from autocalib.scaffold.schema import config_schema

    print(json.dumps(config_schema(), indent=1))
    return 0
