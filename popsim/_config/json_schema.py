"""The JSON Schema that editors use to complete and check scenario files."""

import inspect
import re
import typing
from typing import Any, Literal

from popsim._config.code import installed_plugins
from popsim._config.document import NETWORK_ENDINGS
from popsim._config.plugin_entries import options_of
from popsim._config.schema import NUMBER, Scenario


def _option(parameter: inspect.Parameter) -> dict[str, Any]:
    hint = parameter.annotation
    schema: dict[str, Any] = {}
    if typing.get_origin(hint) is Literal:
        schema = {"enum": list(typing.get_args(hint))}
    elif hint is bool:
        schema = {"type": "boolean"}
    elif hint in (int, float):
        schema = dict(NUMBER)
    if isinstance(parameter.default, bool | int | float | str):
        schema["default"] = parameter.default
    return schema


def json_schema(shipped_only: bool = False) -> dict[str, Any]:
    forms: list[dict[str, Any]] = []
    names = []
    for name, point in sorted(installed_plugins().items()):
        if shipped_only and not point.module.startswith("popsim."):
            continue
        factory = point.load()
        options = options_of(factory) if inspect.isclass(factory) else {}
        names.append(name)
        forms.append(
            {
                "type": "object",
                "description": (inspect.getdoc(factory) or "").partition("\n")[0],
                "properties": {"use": {"const": name}}
                | {key: _option(each) for key, each in options.items()},
                "anyOf": [{"required": [key]} for key in ("use", *{name} & options.keys())],
                "additionalProperties": callable(factory)
                and any(
                    each.kind is each.VAR_KEYWORD for each in inspect.signature(factory).parameters.values()
                ),
            }
        )
    code = {"type": "string", "pattern": ":"}
    forms += [{"enum": names}, code, {"type": "object", "properties": {"use": code}, "required": ["use"]}]
    schema = Scenario.model_json_schema()
    schema["$defs"]["Plugin"] = {"anyOf": forms}
    for key in ("protocol", "scheduler"):
        schema["properties"][key]["$ref"] = "#/$defs/Plugin"
    schema["required"].remove("n")  # a scheduler or a reaction network may give it
    file = {"type": "string", "pattern": f"({'|'.join(map(re.escape, NETWORK_ENDINGS))})$"}
    in_a_mapping = {"type": "object", "properties": {"file": file}, "required": ["file"]}
    protocol = schema["properties"]["protocol"]
    protocol["anyOf"] = [{"$ref": protocol.pop("$ref")}, file, in_a_mapping]
    schema["properties"]["plugins"]["items"] = {"$ref": "#/$defs/Plugin"}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
