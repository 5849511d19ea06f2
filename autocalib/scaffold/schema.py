"""The config's JSON Schema."""

from __future__ import annotations

import ast
import inspect
from itertools import pairwise
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema

from autocalib.config import Config
from autocalib.config.section import OneOrMany, Section


class _Generator(GenerateJsonSchema):
    """Accepts the shorthands that the loader does, so that an editor flags no valid file."""

    def function_before_schema(self, schema: Any) -> dict[str, Any]:
        described = super().function_before_schema(schema)
        if schema["function"]["function"] is OneOrMany.func:
            return {"anyOf": [described, described["items"]]}
        is_section = schema["schema"]["type"] in ("model", "model-fields")
        return described if is_section else {"anyOf": [described, {"type": "string"}]}

    def model_schema(self, schema: Any) -> dict[str, Any]:
        described = super().model_schema(schema)
        for key, text in _docstrings(schema["cls"]).items():
            described["properties"][key]["description"] = text
        return described

    def field_title_should_be_set(self, _schema: Any) -> bool:
        return False


def _docstrings(section: type[BaseModel]) -> dict[str, str]:
    """Return the string below each key. pydantic can do this, but only on import, where it costs 0.1 s."""
    found: dict[str, str] = {}
    for owner in reversed([owner for owner in section.__mro__ if issubclass(owner, Section)]):
        definition: Any = ast.parse(inspect.getsource(owner)).body[0]
        for key, below in pairwise([*definition.body, None]):
            if isinstance(key, ast.AnnAssign):
                name = ast.unparse(key.target)
                found.pop(name, None)  # a key that is declared anew keeps nothing of the inherited one
                if isinstance(below, ast.Expr):
                    found[name] = inspect.cleandoc(ast.literal_eval(below.value))
    return {name: text for name, text in found.items() if name in section.model_fields}


def config_schema() -> dict[str, Any]:
    """Return the schema as plain values."""
    schema = Config.model_json_schema(schema_generator=_Generator)
    for section in schema["properties"].values():
        if section.get("type") == "object":  # a key whose entries are all commented out
            section["type"] = ["object", "null"]
    return {"$schema": _Generator.schema_dialect, **schema, "title": "autocalib config"}
