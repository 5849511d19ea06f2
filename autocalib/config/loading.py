"""Reading a config, with errors in the user's terms."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from autocalib.config.root import Config
from autocalib.errors import InputError, suggest
from autocalib.files.yaml_io import read_yaml

Model = TypeVar("Model", bound=BaseModel)


def load_config(path: Path | str) -> Config:
    """Read and check a config file."""
    return parse_config(read_yaml(Path(path)), Path(path))


def parse_config(content: object, path: Path = Path("config.yaml")) -> Config:
    """Check a config's content; `path` is where it counts as standing."""
    return validate(Config, content, path).located_at(path)


def validate(model: type[Model], content: object, path: Path) -> Model:
    """Check the content of any YAML file against its model, and report the first mistake."""
    if not isinstance(content, dict):
        raise InputError(path, "holds no keys", "Write it as a YAML mapping that starts with 'version: 1'.")
    try:
        return model.model_validate(content)
    except ValidationError as error:
        raise InputError(path, *_explain(error)) from error


def _explain(error: ValidationError) -> tuple[str, str]:
    first = error.errors()[0]
    item = ".".join(str(part) for part in first["loc"] if part != "[key]") or "top level"
    found = first["input"]
    if first["type"] == "value_error":
        problem, _, cure = first["msg"].removeprefix("Value error, ").partition(". ")
        return f"{item}: {problem}", cure or "Correct it."
    if first["type"] == "missing":
        return f"{item} is missing", "Add it."
    if item == "version":
        return f"version {found!r} is not known", "Write 'version: 1', or update autocalib."
    if first["type"] == "literal_error":
        choices = re.findall(r"'([^']*)'", first["ctx"]["expected"])
        return f"{item}: {found!r} is not known", suggest(str(found), choices)
    if first["type"] == "string_pattern_mismatch":
        return f"{item}: {found!r} is not a valid name", "Use letters, digits, '_' and '-'."
    return f"{item}: {repr(found)[:60]} is not valid", f"{first['msg'].replace('tuple', 'list')}."
