"""JSON Schemas, with which an editor completes and checks files as they are typed."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema

from labdriver.backends.registry import backend_class, backend_names
from labdriver.config.keys import TASK_KEYS, ProtocolKeys, SystemKeys

_TOP_MODELS: dict[str, list[type[BaseModel]]] = {
    "protocol": [ProtocolKeys],
    "system": [SystemKeys],
    "profile": [],
}


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def default_schema(self, schema: Any) -> JsonSchemaValue:
        generated = super().default_schema(schema)
        if generated.get("default", 0) is None:
            del generated["default"]
        return generated


def json_schema(kind: Literal["protocol", "system", "profile"]) -> dict[str, Any]:
    """The schema of one kind of file. It knows keys and types; only loading checks the rest."""
    profiles = {} if kind == "system" else _profile_types()
    top = _TOP_MODELS[kind]
    references, schema = models_json_schema(
        [(model, "validation") for model in (*top, *profiles.values())], schema_generator=_Generator
    )
    profile = {
        "type": "object",
        "required": ["backend"],
        "properties": {"backend": {"enum": backend_names()}},
        "allOf": [
            _when("backend", name, references[model, "validation"])
            for name, model in profiles.items()
        ],
    }
    definitions = schema["$defs"]
    if kind == "protocol":
        instrument = definitions["ProtocolKeys"]["properties"]["instrument"]
        instrument["anyOf"] = [{"type": "string"}, profile]
        step = definitions["StepKeys"]
        del step["properties"]["task"]["default"]
        step["allOf"] = [
            _when("task", task, {"propertyNames": {"enum": list(keys)}})
            for task, keys in TASK_KEYS.items()
        ]
    root = definitions.pop(top[0].__name__) if top else profile
    return {
        "$schema": _Generator.schema_dialect,
        **root,
        "title": f"labdriver {kind}",
        "$defs": definitions,
    }


def _when(key: str, value: str, then: JsonSchemaValue) -> JsonSchemaValue:
    return {"if": {"properties": {key: {"const": value}}, "required": [key]}, "then": then}


def _profile_types() -> dict[str, type[BaseModel]]:
    return {name: backend_class(name).profile_type for name in backend_names()}
