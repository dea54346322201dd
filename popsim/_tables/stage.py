"""A *stage* is one plugin's transition hook. This module calls it on one pair, and notes what it does.

A pair is a 64-bit *word* that holds the two agents' state codes, with the initiator's in the low half.
`before` is the pair as it met, and `after` is the pair as the earlier stages of the interaction left it.
"""

import copy
import hashlib
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

from popsim._errors import PluginError, describe
from popsim._states.space import LOW, Space
from popsim._states.views import State

ARGUMENTS = ("before", "after", "chance")  # those that a transition hook may ask for

# A hook's `chance(p)`, which is true with probability p. Each call of it is a *flip*.
Chance = Callable[[float], bool]


class Effect(NamedTuple):
    """What one call of a hook read and wrote. The first three fields are bit masks over the pair's word."""

    read_before: int  # the bits that it read of `before`
    read_after: int  # the bits that it read of `after`
    written: int  # the bits of `after` that it wrote
    value: int  # what it wrote to those, with 0 in all other bits

    def applied(self, word: int) -> int:
        """The pair's word after this write."""
        return (word & ~self.written) | self.value


class _WritablePair(list[State]):
    """A hook's argument `after`. `after[0] = state` gives that agent all the fields of another state."""

    __slots__ = ()

    def __setitem__(self, role: Any, value: Any) -> None:
        if isinstance(role, slice):
            for index, state in zip(range(2)[role], list(value), strict=True):
                self[index] = state
            return
        if not isinstance(value, State) or value._fields != self[role]._fields:
            example = f"after[{role}].{self[role]._fields[0]} = {value!r}"
            raise TypeError(
                f"an agent can be given a whole state, such as before[0]; for one field write {example}"
            )
        # The old view is replaced and not changed, because a swap assigns it to the other agent next.
        # Copying the value marks all its fields as read.
        view = type(self[role])(copy.copy(value)._code)
        view._written = view._all
        super().__setitem__(role, view)


class Stage:
    """One plugin's transition hook.

    `name` is the plugin's name for messages, and `arguments` are the names that the hook takes. `identity`
    names the hook in the same way in every copy of the scenario, and the randomness of its flips depends on
    it.
    """

    def __init__(
        self,
        space: Space,
        name: str,
        plugin: object,
        hook: Callable[..., Any],
        arguments: tuple[str, ...],
        identity: str,
    ) -> None:
        self.space = space
        self.name = name
        self.plugin = plugin
        self.hook = hook
        # The plugin's `popsim_tabulate`, if it has one that does the work of this hook for many pairs.
        self.bulk_hook: Callable[[list[Any], list[Any]], Any] | None = None
        # The least probability above 0 that the hook passed to `chance` while it was tabulated.
        self.least_chance = 1.0
        # `before` and `after` in the latest call that raised, and whether that call had read from `after`.
        self.failed_on: tuple[int, int] | None = None
        self.failure_read_after = False
        self._identity = identity
        self._salts: list[int] = []
        self._argument_indices = [ARGUMENTS.index(each) for each in arguments]

    def salt(self, ordinal: int) -> int:
        """The number that selects the random sequence for the hook's `ordinal`-th flip in an interaction.

        It depends on this hook alone, so adding another plugin does not change these flips.
        """
        while len(self._salts) <= ordinal:
            digest = hashlib.blake2b(f"{self._identity}/{len(self._salts)}".encode(), digest_size=8)
            self._salts.append(int.from_bytes(digest.digest(), "little"))
        return self._salts[ordinal]

    def run(self, before: int, after: int, chance: Chance) -> Effect:
        """Call the hook on one pair. Raises PluginError if it fails or misuses its arguments."""
        read_only, writable = self.space.state, self.space.writable
        before_views = read_only(before & LOW), read_only(before >> 32)
        after_views = writable(after & LOW), writable(after >> 32)
        result = _WritablePair(after_views)
        offered = before_views, result, chance  # in the order of ARGUMENTS
        try:
            returned = self.hook(*map(offered.__getitem__, self._argument_indices))
        except Exception as error:
            self.failed_on = before, after
            self.failure_read_after = bool(after_views[0]._read | after_views[1]._read)
            raise self.failure(before, describe(error)) from error
        if returned is not None:
            raise self.failure(before, "the hook returned a value; it must write to `after` instead")
        if len(result) != 2:
            raise self.failure(before, "`after` must stay a pair")
        initiator, responder = result
        read_before = before_views[0]._read | (before_views[1]._read << 32)
        read_after = after_views[0]._read | (after_views[1]._read << 32)
        written = initiator._written | (responder._written << 32)
        value = (initiator._code | (responder._code << 32)) & written
        return Effect(read_before, read_after, written, value)

    def failure(self, before: int, reason: str) -> PluginError:
        """The error that blames this stage's plugin, and names the pair."""
        first, second = self.space.pair(before)
        return PluginError(f"plugin {self.name} failed on the pair {first!r}, {second!r}: {reason}")


def threshold(p: float) -> int:
    """The probability p on the scale of 2^64. A flip is true when 64 random bits are below this number."""
    is_number = type(p) is float or isinstance(p, numbers.Real)  # the first test is only for speed
    if not is_number or not 0 <= p <= 1:
        raise ValueError(f"chance() takes a probability from 0 to 1, not {p!r}")
    return int(float(p) * 2.0**64)
