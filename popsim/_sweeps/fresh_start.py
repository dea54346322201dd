"""Has every trial begin with the user's objects and modules as they were when the sweep began."""

import importlib
import sys
import uuid
from collections.abc import Iterable, Mapping
from typing import Any

from popsim._config.document import key_in
from popsim._config.modules import is_users_own
from popsim._reflection.copying import Copier, put_only
from popsim._reflection.fingerprint import attributes

_MOST_ITEMS = 1000  # of a container that is sent as a module's setting

PROCESS = uuid.uuid4().hex  # tells this process from its workers, also from those on other machines

ModuleSettings = dict[str, dict[str, Any]]  # by module, the values of its plain globals


class BorrowedPlugins:
    """The plugins that a scenario has as objects.

    Their set-up and hooks work on copies of their attributes.
    """

    def __init__(self, scenario: Mapping[Any, Any]) -> None:
        self._held = [(plugin, attributes(plugin)) for plugin in _plugin_objects(scenario)]
        copier = Copier([plugin for plugin, _ in self._held])
        for plugin, held in self._held:
            put_only(plugin, copier.values(held))

    def give_back(self) -> None:
        """Leave the objects as they were."""
        for plugin, held in self._held:
            put_only(plugin, held)


def _plugin_objects(scenario: Mapping[Any, Any]) -> list[object]:
    entries: list[Any] = []
    for key in ("protocol", "plugins", "scheduler"):
        written = scenario.get(key_in(scenario, key))
        entries += written if isinstance(written, list | tuple) else [written]
    uses = [each.get(key_in(each, "use")) if isinstance(each, Mapping) else each for each in entries]
    return [use for use in uses if any(hasattr(member, "popsim_impl") for member in _members_of(type(use)))]


def _members_of(kind: type) -> Iterable[object]:
    return (member for owner in kind.__mro__ for member in vars(owner).values())


def settings_of_modules(names: Iterable[str]) -> ModuleSettings:
    """The numbers, texts and small containers of these in the user's own modules, which may have been set
    anew.
    """
    return {
        name: {
            key: value
            for key, value in vars(sys.modules[name]).items()
            if key[:2] != "__" and _is_plain(value)
        }
        for name in names
        if name in sys.modules and is_users_own(name)
    }


def adopt_settings(settings: ModuleSettings) -> None:
    """A worker has imported the modules from their files, and lacks what the user's program has set."""
    for name, values in settings.items():
        try:
            namespace = vars(importlib.import_module(name))
        except ImportError:  # preparing the scenario says so, with its line
            continue
        namespace.update(
            {key: value for key, value in values.items() if not _is_same(namespace.get(key), value)}
        )


def _is_same(own: Any, sent: Any) -> bool:
    return _is_plain(own) and own == sent


def _is_plain(value: Any, depth: int = 3) -> bool:
    if type(value) in (list, tuple, dict):
        items = [*value, *value.values()] if isinstance(value, dict) else value
        return depth > 0 and len(value) <= _MOST_ITEMS and all(_is_plain(item, depth - 1) for item in items)
    return type(value) in (bool, int, float, str, type(None))
