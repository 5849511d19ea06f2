"""YAML files."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import yaml

from autocalib.errors import InputError
from autocalib.files.text import read_text, write_text


def read_yaml(path: Path) -> Any:
    """Return a YAML file's content as plain Python values."""
    try:
        return yaml.safe_load(read_text(path))
    except yaml.YAMLError as error:
        raise InputError(path, " ".join(str(error).split()), "Correct the YAML.") from error


def write_yaml(path: Path, content: object) -> None:
    """Write plain Python values as YAML, in their given order."""
    text = yaml.safe_dump(content, sort_keys=False, default_flow_style=None, allow_unicode=True, width=110)
    write_text(path, text)
