"""A scenario's plugins, registered with pluggy, and their hooks in calling order."""

import types
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pluggy

from popsim._config.document import Document, KeyPath
from popsim._config.plugin_entries import PluginEntry
from popsim._errors import EngineError, NoSingleAgents, PluginError, PopsimError, describe, unknown
from popsim._hooks import hookspecs

PROTOCOL = 0  # the protocol's index among a scenario's plugins

_NAMES = [name for name in vars(hookspecs) if name.startswith("popsim_")]


@dataclass(frozen=True)
class Hook:
    """One plugin's implementation of a hook."""

    plugin: object
    plugin_index: int  # the plugin's index in the scenario; the protocol has 0
    plugin_name: str
    path: KeyPath  # the plugin's key in the scenario, for messages
    attribute: str  # the name under which the plugin has the function
    function: Callable[..., Any]
    arguments: tuple[str, ...]  # the names of those arguments of the hook that the function takes
    # The seed of the hook's coin flips. It holds nothing that a copy of the scenario could change.
    identity: str

    def raw(self, **available: object) -> Any:
        """Call the function with those of the arguments that it takes. Its errors pass unchanged."""
        return self.function(*(available[name] for name in self.arguments))

    def __call__(self, **available: object) -> Any:
        """As `raw`, but an error is turned into one that names the plugin."""
        try:
            return self.raw(**available)
        except NoSingleAgents as error:
            raise EngineError(
                f"plugin {self.plugin_name} asks for single agents in {self.function.__name__}, but {error}. "
                "The plugin can see to that with setup.require_agents"
            ) from None
        except PopsimError:
            raise
        except Exception as error:
            raise self.failure(error, available.get("state")) from error

    def consulted(self, document: Document, **available: object) -> Any:
        """Call a hook that may refuse the scenario with a ValueError, which then names the plugin's line."""
        with document.at(*self.path):
            try:
                answer = self.raw(**available)
                return list(answer) if isinstance(answer, Iterator) else answer
            except (ValueError, PopsimError):
                raise
            except Exception as error:
                raise self.failure(error) from error

    def listed(self, **available: object) -> list[Any]:
        """The items that the hook returns or yields."""
        answer = self(**available)
        try:
            return list(answer or ())
        except Exception as error:
            raise self.failure(error) from error

    def failure(self, error: Exception, state: object = None) -> PluginError:
        """The error to raise if the plugin's code has raised this one, perhaps on an agent's state."""
        where = self.function.__name__
        if state is not None:
            where += f" on {state!r}"
        return PluginError(f"plugin {self.plugin_name} failed in {where}: {describe(error)}")

    def bound_to(self, plugin: object) -> "Hook":
        """The same hook on another object of the plugin's class."""
        function = self.function
        if isinstance(function, types.MethodType) and function.__self__ is self.plugin:
            function = types.MethodType(function.__func__, plugin)
        return replace(self, plugin=plugin, function=function)


class HookSet:
    """The hooks by their names without `popsim_`, each in calling order."""

    def __init__(self, hooks: Mapping[str, Sequence[Hook]]) -> None:
        self._hooks = hooks

    def __getitem__(self, name: str) -> Sequence[Hook]:
        return self._hooks[name]

    def all(self) -> list[Hook]:
        return [hook for hooks in self._hooks.values() for hook in hooks]

    def plugins_with(self, *names: str) -> set[int]:
        """The indexes of the plugins that have any of these hooks."""
        return {hook.plugin_index for name in names for hook in self[name]}

    def in_bulk(self, transition: Hook) -> Hook | None:
        """The protocol's `popsim_tabulate`, if it stands for this transition."""
        if transition.plugin_index == PROTOCOL and transition.attribute == "popsim_transition":
            return next(iter(self["tabulate"]), None)
        return None

    def bound_to(self, plugins: Sequence[object]) -> "HookSet":
        """The same hooks on other objects of the same classes."""
        return HookSet(
            {name: [hook.bound_to(plugins[hook.plugin_index]) for hook in self[name]] for name in self._hooks}
        )

    def answers(self, name: str, **available: object) -> Iterator[Any]:
        """What the hooks of this name return, other than None. Each is called only when its turn comes."""
        for hook in self[name]:
            answer = hook(**available)
            if answer is not None:
                yield answer

    def consult(self, document: Document, name: str, **available: object) -> list[tuple[Hook, Any]]:
        """Call hooks that may refuse the scenario. Returns each that does not give None, with its answer."""
        answers = [(hook, hook.consulted(document, **available)) for hook in self[name]]
        return [(hook, answer) for hook, answer in answers if answer is not None]


def register(document: Document, entries: Sequence[PluginEntry]) -> HookSet:
    """Check the plugins' hooks against their specifications, and put them in calling order."""
    manager = pluggy.PluginManager("popsim")
    manager.add_hookspecs(hookspecs)
    plugins = []
    seen = Counter[str]()
    for index, entry in enumerate(entries):
        with document.at(*entry.path):
            hook_attributes = _register(manager, index, entry)
        class_name = getattr(entry.plugin, "__name__", type(entry.plugin).__name__)
        plugins.append(_Registered(entry, hook_attributes, identity=f"{class_name}/{seen[class_name]}"))
        seen[class_name] += 1
    found = {name.removeprefix("popsim_"): _hooks_named(name, manager, plugins) for name in _NAMES}
    found["tabulate"] = [hook for hook in found["tabulate"] if _is_up_to_date(document, hook)]
    return HookSet(found)


class _Registered(NamedTuple):
    """A plugin that pluggy has accepted."""

    entry: PluginEntry
    hook_attributes: list[str]  # the names of its hooks, in the order in which they are written
    identity: str  # the name of its class, and how many earlier plugins have that name


def _hooks_named(name: str, manager: pluggy.PluginManager, plugins: Sequence[_Registered]) -> list[Hook]:
    """The implementations of one hook, in calling order.

    Those with `tryfirst` are first, and those with `trylast` last. Otherwise the order is that of the plugins
    in the scenario, and within a plugin that of its source.
    """
    ranked = []
    for impl in getattr(manager.hook, name).get_hookimpls():
        index = int(impl.plugin_name)
        plugin = plugins[index]
        position = next(
            position
            for position, attribute in enumerate(plugin.hook_attributes)
            if getattr(plugin.entry.plugin, attribute) == impl.function
        )
        ranked.append(((impl.trylast - impl.tryfirst, index, position), impl))
    hooks: list[Hook] = []
    for (_, index, position), impl in sorted(ranked, key=lambda each: each[0]):
        entry, hook_attributes, plugin_identity = plugins[index]
        attribute = hook_attributes[position]
        identity = f"{plugin_identity}/{impl.function.__name__}"
        # Two hooks may have one name, as lambdas do, and must not share their coin flips.
        if any(hook.identity == identity for hook in hooks):
            identity += f"/{attribute}"
        hooks.append(
            Hook(
                entry.plugin, index, entry.name, entry.path, attribute, impl.function, impl.argnames, identity
            )
        )
    return hooks


def _is_up_to_date(document: Document, bulk: Hook) -> bool:
    """Whether a `popsim_tabulate` still stands for the protocol's transition.

    It does not if it is inherited, and a subclass has replaced the transition.
    """
    if bulk.plugin_index != PROTOCOL or bulk.arguments != ("initiators", "responders"):
        message = "only a protocol can have popsim_tabulate, and it takes `initiators` and `responders`"
        raise document.error(bulk.path, f"plugin {bulk.plugin_name}: {message}")
    for owner in (bulk.plugin, *type(bulk.plugin).__mro__):
        names = getattr(owner, "__dict__", {})
        if bulk.attribute in names or "popsim_transition" in names:
            return bulk.attribute in names
    return False


def _written_order(plugin: object) -> list[str]:
    """The names of a plugin's attributes in the order of its source, with those of base classes first.

    Line numbers would not do, as a decorated function has those of its wrapper.
    """
    namespaces = [*map(vars, reversed(type(plugin).__mro__)), getattr(plugin, "__dict__", {})]
    names = [name for namespace in namespaces for name in namespace]
    # Of a name that is overridden, only the last occurrence is kept.
    return list(reversed(dict.fromkeys(reversed(names))))


def _register(manager: pluggy.PluginManager, index: int, entry: PluginEntry) -> list[str]:
    """Give a plugin to pluggy under its index, and return the names of its hooks in written order.

    A hook that is misspelt or lacks its decorator is refused here, as pluggy would pass over it.
    """
    marked = []
    for name in dict.fromkeys([*_written_order(entry.plugin), *dir(entry.plugin)]):
        member = getattr(type(entry.plugin), name, None) or getattr(entry.plugin, name, None)
        options = getattr(member, "popsim_impl", None)
        if not isinstance(options, dict):
            if name.startswith("popsim_") and callable(member):
                raise ValueError(f"plugin {entry.name}: {name} needs the decorator @hookimpl")
            continue
        marked.append(name)
        hook = options["specname"] or name
        if hook not in _NAMES and not options["optionalhook"]:
            raise ValueError(f"plugin {entry.name}: {unknown('hook', hook, _NAMES)}")
        if options["wrapper"] or options["hookwrapper"]:
            raise ValueError(f"plugin {entry.name}: {name} is a wrapper; use tryfirst or trylast instead")
    if not marked:
        raise ValueError(f"{entry.name} is not a plugin: it has no method marked with @hookimpl")
    try:
        manager.register(entry.plugin, str(index))
    except pluggy.PluginValidationError as error:
        problem = " ".join(str(error).replace(repr(str(index)), entry.name).split())
        raise ValueError(problem) from None
    return marked
