"""Sees which attributes of plugins are read, by whatever code and along whatever path."""

import abc
from collections.abc import Sequence
from typing import Any

EVERYTHING = "__dict__"  # the name that `vars(plugin)` reads

Reads = list[set[str]]  # for each plugin, the names that were looked up on it


class ReadWatch:
    """Between `start` and `stop`, each plugin's class is replaced by a subclass that notes look-ups."""

    def __init__(self, plugins: Sequence[object]) -> None:
        self._plugins = plugins
        self._reads: list[Reads] = []  # one watch may begin inside another, and then the last one counts
        self._classes: list[tuple[type, type | None]] = []

    def start(self, reads: Reads) -> None:
        self._reads.append(reads)
        if not self._classes:
            self._classes = [
                (type(each), self._noting(place, each)) for place, each in enumerate(self._plugins)
            ]
        for plugin, (_, noting), names in zip(self._plugins, self._classes, reads, strict=True):
            if noting is None:
                names.add(EVERYTHING)
            else:
                object.__setattr__(plugin, "__class__", noting)

    def stop(self) -> None:
        self._reads.pop()
        if not self._reads:
            for plugin, (own, noting) in zip(self._plugins, self._classes, strict=True):
                if noting is not None:
                    object.__setattr__(plugin, "__class__", own)

    def _noting(self, place: int, plugin: object) -> type | None:
        """None for a class that cannot have a subclass, or that would notice one."""
        kind: Any = type(plugin)
        notices = any(
            "__init_subclass__" in vars(each) for each in kind.__mro__[:-1] if each.__module__ != "typing"
        )
        if notices or type(kind) not in (type, abc.ABCMeta):
            return None
        reads, look_up = self._reads, kind.__getattribute__

        def __getattribute__(plugin: object, name: str) -> object:
            reads[-1][place].add(name)
            return look_up(plugin, name)

        members = {"__slots__": (), "__module__": kind.__module__, "__getattribute__": __getattribute__}
        try:
            noting = type(kind)(kind.__name__, (kind,), members)
            object.__setattr__(plugin, "__class__", noting)
        except TypeError:
            return None
        object.__setattr__(plugin, "__class__", kind)
        return noting
