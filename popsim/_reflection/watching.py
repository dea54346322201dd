"""Sees which attributes of plugins are read, by whatever code and along whatever path."""

from collections.abc import Sequence
from typing import Any

EVERYTHING = "__dict__"  # the name that `vars(plugin)` reads, after which all attributes count as read

Reads = list[set[str]]  # for each plugin, the names that were looked up on it


class _Quiet:
    """As a subclass's first base, it keeps the `__init_subclass__` of a plugin's class from being called."""

    def __init_subclass__(cls) -> None:
        pass


class ReadWatch:
    """Between `start` and `stop`, each plugin's class is replaced by a subclass that notes look-ups."""

    def __init__(self, plugins: Sequence[object]) -> None:
        self._reads: list[Reads] = []  # a stack, as watches can be nested; only the innermost is filled
        self._classes: list[tuple[object, type, type]] = []  # a plugin, its own class, and the subclass
        self.unwatched: list[int] = []  # the indexes of plugins whose class cannot be replaced
        for index, plugin in enumerate(plugins):
            own = type(plugin)
            try:
                object.__setattr__(plugin, "__class__", self._noting_subclass(index, own))
            except TypeError:
                self.unwatched.append(index)
                continue
            self._classes.append((plugin, own, type(plugin)))
            object.__setattr__(plugin, "__class__", own)

    def start(self, reads: Reads) -> None:
        """From now on, add each name that is looked up on a plugin to its set in `reads`."""
        self._reads.append(reads)
        for plugin, _, noting in self._classes:
            object.__setattr__(plugin, "__class__", noting)

    def stop(self) -> None:
        self._reads.pop()
        if not self._reads:
            for plugin, own, _ in self._classes:
                object.__setattr__(plugin, "__class__", own)

    def _noting_subclass(self, index: int, kind: Any) -> type:
        """A subclass of the class `kind` that notes each look-up as one on the plugin with this index."""
        reads = self._reads
        look_up = kind.__getattribute__

        def __getattribute__(plugin: object, name: str) -> object:
            reads[-1][index].add(name)
            return look_up(plugin, name)

        members = {"__slots__": (), "__module__": kind.__module__, "__getattribute__": __getattribute__}
        has_subclass_hook = any("__init_subclass__" in vars(each) for each in kind.__mro__[:-1])
        bases = (_Quiet, kind) if has_subclass_hook else (kind,)
        return type.__new__(
            type(kind), kind.__name__, bases, members
        )  # this bypasses the code of any metaclass
