"""The control API's OpenAPI document. `python -m flexbus._control._openapi` prints it."""

import json
from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from pydantic_core import core_schema

from flex_simulator.scenario.values import Section
from flexbus._control._verbs import VERBS, State, Truth

_REFUSALS = {
    "400": "A key is wrong. Nothing has changed.",
    "401": "The token is missing or wrong.",
    "409": "The exchange is closed at this time of day. Nothing has changed.",
    "503": "The stack's agents have not caught up.",
}


class Refusal(Section):
    """Why a call was not done. `field` is the key at fault, where it is one key."""

    error: str
    field: str | None


class _Plain(GenerateJsonSchema):
    """A key that may be left out is shown as its own type, and a value that is never sent is not shown."""

    def default_schema(self, schema: core_schema.WithDefaultSchema) -> JsonSchemaValue:
        if schema.get("default") is None and schema["schema"]["type"] == "nullable":
            return self.generate_inner(schema["schema"]["schema"])
        return super().default_schema(schema)

    def enum_schema(self, schema: core_schema.EnumSchema) -> JsonSchemaValue:
        shown = super().enum_schema(schema)
        return shown | {"enum": [value for value in shown["enum"] if value != "UNKNOWN"]}

    def decimal_schema(self, schema: core_schema.DecimalSchema) -> JsonSchemaValue:
        return {"type": ["number", "string"], "description": "Yen, with up to four decimals."}

    def time_schema(self, schema: core_schema.TimeSchema) -> JsonSchemaValue:
        return {"type": "string", "examples": ["09:00", "09:00:30"]}  # the format `time` would want a zone

    def field_title_should_be_set(self, schema: object) -> bool:
        return False


def openapi() -> dict[str, Any]:
    types = {name: verb.request for name, verb in VERBS.items()} | {
        t.__name__: t for t in (State, Truth, Refusal)
    }
    found, shared = TypeAdapter.json_schemas(
        [(name, "validation", TypeAdapter(kind)) for name, kind in types.items()],
        ref_template="#/components/schemas/{model}",
        schema_generator=_Plain,
    )

    def content(name: str) -> dict[str, Any]:
        return {"content": {"application/json": {"schema": found[name, "validation"]}}}

    paths = {}
    for name, verb in VERBS.items():
        codes = [code for code in _REFUSALS if code != "409" or verb.nature == "sends"]
        responses = {code: {"$ref": f"#/components/responses/{code}"} for code in codes}
        operation: dict[str, Any] = {"operationId": name, "summary": verb.summary}
        if verb.method == "GET":
            keys = shared["$defs"][verb.request.__name__]["properties"]
            operation["parameters"] = [{"name": key, "in": "query", "schema": keys[key]} for key in keys]
        else:
            operation["requestBody"] = content(name)
        operation["responses"] = {
            "200": {"description": "Done.", **content(verb.answer.__name__)}
        } | responses
        paths[f"/{name}"] = {verb.method.lower(): operation}
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "flexbus test exchange",
            "version": "1",
            "description": "Drives the exchange of `flexbus up --exchange`. A call returns once "
            "consumers can see its effect on Kafka.",
        },
        "security": [{"token": []}],
        "paths": paths,
        "components": {
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
            "responses": {
                code: {"description": text, **content("Refusal")} for code, text in _REFUSALS.items()
            },
            "schemas": shared["$defs"],
        },
    }


if __name__ == "__main__":
    print(json.dumps(openapi(), indent=1))
