"""Sees which attributes of plugins are read, by whatever code and along whatever path."""

from collections.abc import Sequence
from typing import Any

EVERYTHING = "__dict__"  # the name that `vars(plugin)` reads

Reads = list[set[str]]  # for each plugin, the names that were looked up on it


class _Quiet:
    """As a first base, it keeps a plugin's class from hearing of the subclass."""

    def __init_subclass__(cls) -> None:
        pass


class ReadWatch:
    """Between `start` and `stop`, each plugin's class is replaced by a subclass that notes look-ups."""

    def __init__(self, plugins: Sequence[object]) -> None:
        self._reads: list[Reads] = []  # one watch may begin inside another, and then the last one counts
        self._classes: list[tuple[object, type, type]] = []  # a plugin, its own class, and the subclass
        self.unwatched: list[int] = []  # the places of objects whose class cannot be replaced
        for place, plugin in enumerate(plugins):
            own = type(plugin)
            try:
                object.__setattr__(plugin, "__class__", self._noting(place, own))
            except TypeError:
                self.unwatched.append(place)
                continue
            self._classes.append((plugin, own, type(plugin)))
            object.__setattr__(plugin, "__class__", own)

    def start(self, reads: Reads) -> None:
        self._reads.append(reads)
        for plugin, _, noting in self._classes:
            object.__setattr__(plugin, "__class__", noting)

    def stop(self) -> None:
        self._reads.pop()
        if not self._reads:
            for plugin, own, _ in self._classes:
                object.__setattr__(plugin, "__class__", own)

    def _noting(self, place: int, kind: Any) -> type:
        reads, look_up = self._reads, kind.__getattribute__

        def __getattribute__(plugin: object, name: str) -> object:
            reads[-1][place].add(name)
            return look_up(plugin, name)

        members = {"__slots__": (), "__module__": kind.__module__, "__getattribute__": __getattribute__}
        would_hear = any("__init_subclass__" in vars(each) for each in kind.__mro__[:-1])
        bases = (_Quiet, kind) if would_hear else (kind,)
        return type.__new__(type(kind), kind.__name__, bases, members)  # no metaclass has a say
