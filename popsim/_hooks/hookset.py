"""A scenario's plugins, registered with pluggy, and their hooks in calling order."""

import types
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pluggy

from popsim._config.document import Document, KeyPath
from popsim._config.plugin_entries import Entry
from popsim._errors import EngineError, NoSingleAgents, PluginError, PopsimError, describe, unknown
from popsim._hooks import hookspecs

_NAMES = [name for name in vars(hookspecs) if name.startswith("popsim_")]


@dataclass(frozen=True)
class Hook:
    """One plugin's implementation of a hook."""

    plugin: object
    place: int  # the plugin's, in the scenario; the protocol has 0
    plugin_name: str
    path: KeyPath  # the plugin's key, for messages
    attribute: str
    function: Callable[..., Any]
    arguments: tuple[str, ...]
    identity: str  # seeds its flips, so it holds nothing that a copy of the scenario could change

    def raw(self, **available: object) -> Any:
        return self.function(*(available[name] for name in self.arguments))

    def __call__(self, **available: object) -> Any:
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
        """For a hook that may refuse the scenario with a ValueError."""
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
        where = self.function.__name__ + (f" on {state!r}" if state is not None else "")
        return PluginError(f"plugin {self.plugin_name} failed in {where}: {describe(error)}")

    def bound_to(self, plugin: object) -> "Hook":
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

    def places(self, *names: str) -> set[int]:
        """Of the plugins that have any of these hooks."""
        return {hook.place for name in names for hook in self[name]}

    def in_bulk(self, transition: Hook) -> Hook | None:
        """The protocol's `popsim_tabulate`, if it stands for this transition."""
        is_its = transition.place == 0 and transition.attribute == "popsim_transition"
        return next(iter(self["tabulate"]), None) if is_its else None

    def bound_to(self, plugins: Sequence[object]) -> "HookSet":
        """The same hooks on other objects of the same classes."""
        return HookSet(
            {name: [hook.bound_to(plugins[hook.place]) for hook in self[name]] for name in self._hooks}
        )

    def answers(self, name: str, **available: object) -> Iterator[Any]:
        """What the hooks of this name return, less the Nones."""
        return (answer for hook in self[name] if (answer := hook(**available)) is not None)

    def consult(self, document: Document, name: str, **available: object) -> list[tuple[Hook, Any]]:
        """Call hooks that may refuse the scenario with a ValueError. Returns those that answer, and what."""
        answers = [(hook, hook.consulted(document, **available)) for hook in self[name]]
        return [(hook, answer) for hook, answer in answers if answer is not None]


def register(document: Document, entries: Sequence[Entry]) -> HookSet:
    manager = pluggy.PluginManager("popsim")
    manager.add_hookspecs(hookspecs)
    identities, seen = [], Counter[str]()
    marked = []
    for place, entry in enumerate(entries):
        with document.at(*entry.path):
            marked.append(_register(manager, place, entry))
        kind = getattr(entry.plugin, "__name__", type(entry.plugin).__name__)
        identities.append(f"{kind}/{seen[kind]}")
        seen[kind] += 1

    def hooks_of(name: str) -> list[Hook]:
        ranked = []
        for impl in getattr(manager.hook, name).get_hookimpls():
            place = int(impl.plugin_name)
            written = next(
                at
                for at, each in enumerate(marked[place])
                if getattr(entries[place].plugin, each) == impl.function
            )
            ranked.append(((impl.trylast - impl.tryfirst, place, written), impl))
        hooks: list[Hook] = []
        for (_, place, written), impl in sorted(ranked, key=lambda each: each[0]):
            entry, attribute = entries[place], marked[place][written]
            identity = f"{identities[place]}/{impl.function.__name__}"
            # Two hooks may have one name, as lambdas do, and must not share flips.
            if any(hook.identity == identity for hook in hooks):
                identity += f"/{attribute}"
            hooks.append(
                Hook(
                    entry.plugin,
                    place,
                    entry.name,
                    entry.path,
                    attribute,
                    impl.function,
                    impl.argnames,
                    identity,
                )
            )
        return hooks

    found = {name.removeprefix("popsim_"): hooks_of(name) for name in _NAMES}
    found["tabulate"] = [hook for hook in found["tabulate"] if _is_up_to_date(document, hook)]
    return HookSet(found)


def _is_up_to_date(document: Document, bulk: Hook) -> bool:
    """False if it is inherited, and the transition that it stands for has been replaced since."""
    if bulk.place or bulk.arguments != ("initiators", "responders"):
        message = "only a protocol can have popsim_tabulate, and it takes `initiators` and `responders`"
        raise document.error(bulk.path, f"plugin {bulk.plugin_name}: {message}")
    for owner in (bulk.plugin, *type(bulk.plugin).__mro__):
        names = getattr(owner, "__dict__", {})
        if bulk.attribute in names or "popsim_transition" in names:
            return bulk.attribute in names
    return False


def _written_order(plugin: object) -> list[str]:
    """Its attributes, those of base classes first. Line numbers would be those of a decorator's wrapper."""
    namespaces = [*map(vars, reversed(type(plugin).__mro__)), getattr(plugin, "__dict__", {})]
    names = [name for namespace in namespaces for name in namespace]
    return list(reversed(dict.fromkeys(reversed(names))))  # one that is overridden counts where that is done


def _register(manager: pluggy.PluginManager, place: int, entry: Entry) -> list[str]:
    """Returns its hooks' names, as written. pluggy would pass over a misspelt or unmarked one."""
    marked = []
    for name in dict.fromkeys([*_written_order(entry.plugin), *dir(entry.plugin)]):
        member = getattr(type(entry.plugin), name, None) or getattr(entry.plugin, name, None)
        options = getattr(member, "popsim_impl", None)
        if not isinstance(options, dict):
            if name.startswith("popsim_") and callable(member):
                raise ValueError(f"plugin {entry.name}: {name} needs the decorator @hookimpl")
            continue
        marked.append(name)
        if (hook := options["specname"] or name) not in _NAMES and not options["optionalhook"]:
            raise ValueError(f"plugin {entry.name}: {unknown('hook', hook, _NAMES)}")
        if options["wrapper"] or options["hookwrapper"]:
            raise ValueError(f"plugin {entry.name}: {name} is a wrapper; use tryfirst or trylast instead")
    if not marked:
        raise ValueError(f"{entry.name} is not a plugin: it has no method marked with @hookimpl")
    try:
        manager.register(entry.plugin, str(place))
    except pluggy.PluginValidationError as error:
        problem = " ".join(str(error).replace(repr(str(place)), entry.name).split())
        raise ValueError(problem) from None
    return marked
