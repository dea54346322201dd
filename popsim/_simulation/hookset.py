"""A scenario's plugins, registered with pluggy, and their hooks in calling order."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pluggy

from popsim import _hooks
from popsim._config.document import Document
from popsim._config.plugins import Entry
from popsim._errors import PluginError, PopsimError, describe, unknown

_NAMES = [name for name in vars(_hooks) if name.startswith("popsim_")]


@dataclass(frozen=True)
class Hook:
    entry: Entry
    function: Callable[..., Any]
    arguments: tuple[str, ...]
    identity: str  # seeds its flips, so it holds nothing that a copy of the scenario could change

    def raw(self, **available: Any) -> Any:
        return self.function(*(available[name] for name in self.arguments))

    def __call__(self, **available: Any) -> Any:
        try:
            return self.raw(**available)
        except PopsimError:
            raise
        except Exception as error:
            raise self.failure(error, available.get("state")) from error

    def listed(self, **available: Any) -> list[Any]:
        """The items that the hook returns or yields."""
        answer = self(**available)
        try:
            return list(answer or ())
        except Exception as error:
            raise self.failure(error) from error

    def failure(self, error: Exception, state: object = None) -> PluginError:
        where = self.function.__name__ + (f" on {state!r}" if state is not None else "")
        return PluginError(f"plugin {self.entry.name} failed in {where}: {describe(error)}")


class HookSet:
    def __init__(self, document: Document, entries: Sequence[Entry]) -> None:
        manager = pluggy.PluginManager("popsim")
        manager.add_hookspecs(_hooks)
        identities, seen = [], Counter[str]()
        for position, entry in enumerate(entries):
            with document.at(*entry.path):
                _register(manager, position, entry)
            kind = getattr(entry.plugin, "__name__", type(entry.plugin).__name__)
            identities.append(f"{kind}/{seen[kind]}")
            seen[kind] += 1
        self._hooks: dict[str, list[Hook]] = {}
        for name in _NAMES:
            found = self._hooks[name.removeprefix("popsim_")] = []
            for each in sorted(getattr(manager.hook, name).get_hookimpls(), key=_calling_order):
                position = int(each.plugin_name)
                identity = f"{identities[position]}/{each.function.__name__}"
                found.append(Hook(entries[position], each.function, each.argnames, identity))

    def __getitem__(self, name: str) -> list[Hook]:
        return self._hooks[name]

    def answers(self, name: str, **available: Any) -> Iterator[Any]:
        """What the hooks of this name return, less the Nones."""
        return (answer for hook in self[name] if (answer := hook(**available)) is not None)

    def notify(self, name: str, **available: Any) -> None:
        for hook in self[name]:
            hook(**available)


def _calling_order(impl: Any) -> tuple[int, int, int]:
    code = getattr(impl.function, "__code__", None)
    return impl.trylast - impl.tryfirst, int(impl.plugin_name), code.co_firstlineno if code else 0


def _register(manager: pluggy.PluginManager, position: int, entry: Entry) -> None:
    """pluggy passes over a misspelt or unmarked hook, and the run would silently lack it."""
    marked = 0
    for name in dir(entry.plugin):
        member = getattr(type(entry.plugin), name, None) or getattr(entry.plugin, name, None)
        options = getattr(member, "popsim_impl", None)
        if not isinstance(options, dict):
            if name.startswith("popsim_") and callable(member):
                raise ValueError(f"plugin {entry.name}: {name} needs the decorator @hookimpl")
            continue
        marked += 1
        if (hook := options["specname"] or name) not in _NAMES:
            raise ValueError(f"plugin {entry.name}: {unknown('hook', hook, _NAMES)}")
        if options["wrapper"] or options["hookwrapper"]:
            raise ValueError(f"plugin {entry.name}: {name} is a wrapper; use tryfirst or trylast instead")
    if not marked:
        raise ValueError(f"{entry.name} is not a plugin: it has no method marked with @hookimpl")
    try:
        manager.register(entry.plugin, str(position))
    except pluggy.PluginValidationError as error:
        problem = " ".join(str(error).replace(repr(str(position)), entry.name).split())
        raise ValueError(problem) from None
