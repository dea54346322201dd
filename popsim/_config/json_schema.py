"""The JSON Schema that editors use to complete and check scenario files."""

import inspect
import re
import typing
from typing import Any, Literal

from popsim._config.code import installed_plugins
from popsim._config.document import NETWORK_ENDINGS
from popsim._config.plugin_entries import options_of, takes_any_option
from popsim._config.schema import NUMBER, Scenario


def _option_schema(parameter: inspect.Parameter) -> dict[str, Any]:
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


def _plugin_schema(name: str, factory: Any) -> dict[str, Any]:
    """The schema of a mapping that names this installed plugin and gives its options."""
    options = options_of(factory) if inspect.isclass(factory) else {}
    naming_keys = ["use"]
    if name in options:  # {rules: [...]} is short for {use: rules, rules: [...]}
        naming_keys.append(name)
    return {
        "type": "object",
        "description": (inspect.getdoc(factory) or "").partition("\n")[0],
        "properties": {"use": {"const": name}} | {key: _option_schema(each) for key, each in options.items()},
        "anyOf": [{"required": [key]} for key in naming_keys],
        "additionalProperties": callable(factory) and takes_any_option(factory),
    }


def json_schema(shipped_only: bool = False) -> dict[str, Any]:
    """The schema of a scenario, with the options of all installed plugins or of just the shipped ones."""
    plugins = {
        name: point
        for name, point in sorted(installed_plugins().items())
        if not shipped_only or point.module.startswith("popsim.")
    }
    reference = {"type": "string", "pattern": ":"}
    plugin_forms = [
        *(_plugin_schema(name, point.load()) for name, point in plugins.items()),
        {"enum": list(plugins)},
        reference,
        {"type": "object", "properties": {"use": reference}, "required": ["use"]},
    ]
    schema = Scenario.model_json_schema()
    schema["$defs"]["Plugin"] = {"anyOf": plugin_forms}
    for key in ("protocol", "scheduler"):
        schema["properties"][key]["$ref"] = "#/$defs/Plugin"
    schema["required"].remove("n")  # a scheduler or a reaction network may give it
    network_file = {"type": "string", "pattern": f"({'|'.join(map(re.escape, NETWORK_ENDINGS))})$"}
    file_with_options = {"type": "object", "properties": {"file": network_file}, "required": ["file"]}
    protocol = schema["properties"]["protocol"]
    protocol["anyOf"] = [{"$ref": protocol.pop("$ref")}, network_file, file_with_options]
    schema["properties"]["plugins"]["items"] = {"$ref": "#/$defs/Plugin"}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}
