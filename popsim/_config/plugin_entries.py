"""From a `protocol` or `plugins` entry to a plugin object with its options."""

import inspect
import keyword
import types
import typing
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from popsim._config.code import CodeLoader, installed_name, installed_plugins, name_of_data
from popsim._config.data_files import DataFile
from popsim._config.document import Document, KeyPath, key_in
from popsim._config.keys import is_reference
from popsim._config.schema import Scenario
from popsim._config.values import Converter, known_keys, within
from popsim._errors import OptionError, describe, unknown
from popsim._expressions.arithmetic import shown

_KEYWORD_KINDS = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)


@dataclass(frozen=True, eq=False)
class PluginEntry:
    """A plugin object of a scenario, with how it was written."""

    name: str
    plugin: Any
    path: KeyPath  # where the scenario has it
    use: Any  # its name or reference as a saved scenario gives it, or else the class or object itself
    options: dict[str, Any]  # as a saved scenario gives them
    arguments: Mapping[str, Any] | None = None  # as its class got them; None if it was given as an object

    def made_with(self, arguments: Mapping[str, Any]) -> object:
        """Another object of the plugin's class, made with these arguments."""
        return _instantiate(type(self.plugin), self.name, arguments)

    def with_settled_options(self) -> "PluginEntry":
        """A copy in which each option that is `auto` has the value that the plugin chose for it."""
        options = dict(self.options)
        for name, value in self.options.items():
            chosen = getattr(self.plugin, name, None)
            if isinstance(value, str) and value == "auto" and isinstance(chosen, int | float | str):
                options[name] = chosen
        return replace(self, options=options)


def _hints_of(function: Any) -> dict[str, Any]:
    """A function's type hints, without those that name something imported for type checking only."""
    hints: dict[str, Any] = {}
    scope = getattr(inspect.unwrap(function), "__globals__", {})
    for name, hint in getattr(function, "__annotations__", {}).items():
        with suppress(NameError, TypeError, AttributeError):
            holder = types.SimpleNamespace(__annotations__={name: hint})
            hints |= typing.get_type_hints(holder, scope, include_extras=True)
    return hints


def options_of(factory: Any) -> dict[str, inspect.Parameter]:
    """A plugin's options with their types, by the names that a scenario uses: `from` for `from_`."""
    hints = _hints_of(factory.__init__)
    options = {}
    for name, parameter in inspect.signature(factory).parameters.items():
        if parameter.kind in _KEYWORD_KINDS:
            # Without a hint, the default gives the type. Not so an int: a default of 1 may well allow 0.5.
            default_type = type(parameter.default) if type(parameter.default) in (bool, float, str) else Any
            written = name[:-1] if keyword.iskeyword(name[:-1]) and name.endswith("_") else name
            options[written] = parameter.replace(annotation=hints.get(name, default_type))
    return options


def takes_any_option(factory: Any) -> bool:
    """Whether a plugin's class has a parameter such as `**options`."""
    return any(each.kind is each.VAR_KEYWORD for each in inspect.signature(factory).parameters.values())


def names_a_plugin(value: object) -> bool:
    """Whether a value given as `scheduler` is a plugin, and not the address of Dask's scheduler."""
    if isinstance(value, str):
        return bool(installed_name(value)) or is_reference(value) or value.startswith("{")
    return isinstance(value, Mapping) or _is_networkx_graph(value) or hasattr(value, "popsim_schedule")


def with_a_copy_of_its_graph(document: Document) -> Document:
    """A model is saved and copied with its scenario, so the user's later changes to a graph must not reach
    that.
    """
    scheduler = document.get("scheduler")
    values = scheduler.values() if isinstance(scheduler, Mapping) else [scheduler]
    copies = {id(value): value.copy() for value in values if _is_networkx_graph(value)}
    return document.detached(copies) if copies else document


def _is_networkx_graph(value: object) -> bool:
    """The test goes by names, as NetworkX is slow to import."""
    return any(kind.__module__ == "networkx.classes.graph" for kind in type(value).__mro__)


def split(written: Any) -> tuple[Any, Mapping[Any, Any]]:
    """The plugin that an entry names, and its options, for the long form with `use` and all short forms."""
    if inspect.isfunction(written):
        return "function", {"function": written}
    if _is_networkx_graph(written):
        return "graph", {"graph": written}
    if not isinstance(written, Mapping):
        if written is None or isinstance(written, list | int | float):
            raise ValueError(f"expected a name, or a mapping with `use`, not {shown(written)}")
        return written, {}
    use_key = key_in(written, "use")
    if use_key is not None:
        use, _ = split(written[use_key])
        return use, {name: value for name, value in written.items() if name is not use_key}
    if written and all(isinstance(name, tuple) for name in written):
        return "rules", {"rules": written}
    for name, value in written.items():
        plugin_name = installed_name(name)
        if plugin_name is None:
            continue
        options = options_of(installed_plugins()[plugin_name].load())
        holds_options = isinstance(value, Mapping) and value and all(key_in(options, key) for key in value)
        if key_in(options, name) is not None and not holds_options:
            return name, written  # {rules: [...]} is short for {use: rules, rules: [...]}
        if len(written) == 1 and isinstance(value, Mapping | None):
            return name, value or {}  # {boosting: {bound: 5}} is short for {use: boosting, bound: 5}
    if not written:
        raise ValueError("expected a mapping with `use`, not an empty one")
    first = next(iter(written))
    raise OptionError(
        (first,), f"`use` is missing, and: {unknown('key', first, ['use', *installed_plugins()])}"
    )


def build_all(
    document: Document, scenario: Scenario, loader: CodeLoader, scheduler: PluginEntry | None
) -> list[PluginEntry]:
    """The protocol, the other plugins, and the scheduler, which may have been built already."""
    written: list[tuple[KeyPath, Any]] = [(("protocol",), scenario.protocol)]
    written += [(("plugins", index), entry) for index, entry in enumerate(scenario.plugins)]
    if not scheduler and scenario.scheduler is not None:
        written.append((("scheduler",), scenario.scheduler))
    entries = [build(document, path, entry, scenario.n, loader) for path, entry in written]
    return [*entries, scheduler] if scheduler else entries


def build(document: Document, path: KeyPath, written: Any, n: int | None, loader: CodeLoader) -> PluginEntry:
    """Load the plugin that the scenario has `written` at `path`, and make its object."""
    with document.at(*path):
        use, given = split(written)
    has_use_key = isinstance(written, Mapping) and key_in(written, "use")
    use_path = (*path, "use") if has_use_key else path
    with document.at(*use_path):
        is_unknown_name = isinstance(use, str) and not installed_name(use)
        if path == ("scheduler",) and is_unknown_name and use in _kinds_of_graph():
            raise ValueError(f"{use} is a kind of graph; write {{use: graph, kind: {use}}}")
        factory = loader.load(use) if isinstance(use, str) else use
        if inspect.isroutine(factory):
            raise ValueError(f"expected a plugin class; for a transition function write {{function: {use}}}")
    if isinstance(use, str):
        use = loader.portable.get(use, str(use))
    own_name = getattr(factory, "__name__", type(factory).__name__)
    name = use if isinstance(use, str) and ":" not in use else own_name
    with document.at(*path):
        if not inspect.isclass(factory):
            known_keys(given, (), "option")
            return PluginEntry(name, factory, path, use, {})
        arguments, saved = _arguments(factory, given, n, loader)
        return PluginEntry(name, _instantiate(factory, name, arguments), path, use, saved, arguments)


def _kinds_of_graph() -> tuple[str, ...]:
    """The values of the graph plugin's option `kind`, whose hint is `Literal[...] | None`."""
    hint = options_of(installed_plugins()["graph"].load())["kind"].annotation
    return typing.get_args(typing.get_args(hint)[0])


def _instantiate(factory: Any, name: str, arguments: Mapping[str, Any]) -> object:
    try:
        return factory(**arguments)
    except ValueError:
        raise
    except Exception as error:
        raise ValueError(f"plugin {name} failed to start: {describe(error)}") from error


def _spelled_options(factory: Any, given: Mapping[Any, Any]) -> dict[str, Any]:
    """The given options, under the names that the plugin has for them. Unknown ones are refused."""
    return known_keys(given, options_of(factory), "option", others=takes_any_option(factory))


def _arguments(
    factory: Any, given: Mapping[Any, Any], n: int | None, loader: CodeLoader
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arguments for a plugin's class, and its options as a saved scenario has them, with defaults."""
    values = _spelled_options(factory, given)
    arguments = {}
    saved = {}
    for name, option in options_of(factory).items():
        if name not in values and option.default is option.empty:
            raise ValueError(f"the option {name!r} is required")
        if name not in values and isinstance(option.default, bool | int | float | str):
            saved[name] = option.default
    for name, value in values.items():
        argument, result, saved[name] = within(name, converted_option, factory, name, value, n, loader)
        arguments[argument] = result
    return arguments, saved


def spelled_option(factory: Any, name: str) -> str:
    """The plugin's own spelling of an option's name. Raises ValueError if it has no such option."""
    return next(iter(_spelled_options(factory, {name: None})))


def converted_option(
    factory: Any, name: str, value: Any, n: int | None, loader: CodeLoader
) -> tuple[str, Any, Any]:
    """The name of the argument, its value, and that value as a saved scenario gives it."""
    option = options_of(factory).get(name)
    result = saved = Converter(n, loader)(value, option.annotation if option else Any)
    if isinstance(result, DataFile):
        saved = loader.data_copies[name_of_data(value)]
    elif isinstance(value, str) and callable(result):
        saved = loader.portable.get(value, str(value))
    return option.name if option else name, result, saved
