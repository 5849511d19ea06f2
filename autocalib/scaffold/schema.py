"""The config's JSON Schema."""

from __future__ import annotations

from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from autocalib.config import Config
from autocalib.config.section import OneOrMany


class _Generator(GenerateJsonSchema):
    """Accepts the shorthands that the loader does, so that an editor flags no valid file."""

    def function_before_schema(self, schema: Any) -> dict[str, Any]:
        described = super().function_before_schema(schema)
        if schema["function"]["function"] is OneOrMany.func:
            return {"anyOf": [described, described["items"]]}
        is_section = schema["schema"]["type"] in ("model", "model-fields")
        return described if is_section else {"anyOf": [described, {"type": "string"}]}

    def field_title_should_be_set(self, _schema: Any) -> bool:
        return False


def config_schema() -> dict[str, Any]:
    """Return the schema as plain values."""
    schema = Config.model_json_schema(schema_generator=_Generator)
    for section in schema["properties"].values():
        if section.get("type") == "object":  # a key whose entries are all commented out
            section["type"] = ["object", "null"]
    return {"$schema": _Generator.schema_dialect, **schema, "title": "autocalib config"}
