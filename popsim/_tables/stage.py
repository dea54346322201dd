"""One transition hook, and what it does to one pair."""

import hashlib
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

from popsim._errors import PluginError, describe
from popsim._states.space import LOW, Space

ARGUMENTS = ("before", "after", "chance")


class Effect(NamedTuple):
    """Bit masks over the pair's word, and the bits written."""

    read_before: int
    read_after: int
    written: int
    value: int

    def applied(self, word: int) -> int:
        return word & ~self.written | self.value


class Stage:
    def __init__(
        self,
        space: Space,
        name: str,
        plugin: object,
        hook: Callable[..., Any],
        arguments: tuple[str, ...],
        identity: str,
    ) -> None:
        self.space, self.name, self.plugin, self.hook = space, name, plugin, hook
        self.failed_on_after = False  # whether its latest failure may be due to what `after` held
        self._identity = identity
        self._salts: list[int] = []
        self._picks = [ARGUMENTS.index(each) for each in arguments]

    def salt(self, ordinal: int) -> int:
        """Names the stream of this hook's `ordinal`-th flip. Other plugins have no say in it."""
        while len(self._salts) <= ordinal:
            digest = hashlib.blake2b(f"{self._identity}/{len(self._salts)}".encode(), digest_size=8)
            self._salts.append(int.from_bytes(digest.digest(), "little"))
        return self._salts[ordinal]

    def run(self, before: int, after: int, chance: Callable[[float], bool]) -> Effect:
        state, writable = self.space.state, self.space.writable
        old = state(before & LOW), state(before >> 32)
        new = writable(after & LOW), writable(after >> 32)
        try:
            returned = self.hook(*map((old, new, chance).__getitem__, self._picks))
        except Exception as error:
            self.failed_on_after = bool(new[0]._read | new[1]._read)
            raise self.failure(before, describe(error)) from error
        if returned is not None:
            raise self.failure(before, "the hook returned a value; it must write to `after` instead")
        written = new[0]._written | new[1]._written << 32
        return Effect(
            old[0]._read | old[1]._read << 32,
            new[0]._read | new[1]._read << 32,
            written,
            (new[0]._code | new[1]._code << 32) & written,
        )

    def failure(self, before: int, reason: str) -> PluginError:
        first, second = self.space.pair(before)
        return PluginError(f"plugin {self.name} failed on the pair {first!r}, {second!r}: {reason}")


def threshold(p: float) -> int:
    """A flip is true when 64 random bits are below this."""
    if not (type(p) is float or isinstance(p, numbers.Real)) or not 0 <= p <= 1:
        raise ValueError(f"chance() takes a probability from 0 to 1, not {p!r}")
    return int(float(p) * 2.0**64)
