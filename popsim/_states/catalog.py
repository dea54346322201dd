"""Which states exist, what they are called, and which are sources.

A state's *code* is the integer into which its fields are packed, and a *slot* is the bits of one field. A
*source* is an input state that the protocol never changes. No agent is put into a source at random.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from popsim._arrays import Codes, Flags
from popsim._errors import fold, unknown
from popsim._states.fields import Slot
from popsim._states.functions import StateFunction
from popsim._states.space import Space

_MAX_LISTED_COMBINATIONS = 1 << 20  # the most combinations of field values that are tried


class NamedState(NamedTuple):
    """A named state: the bits that the name fixes, and their value."""

    name: Hashable
    mask: int
    value: int

    def fits(self, codes: Codes) -> Flags:
        """For each of these states, whether it has the field values that the name fixes."""
        return codes & np.uint32(self.mask) == self.value

    def is_same_state(self, other: "NamedState") -> bool:
        return (self.mask, self.value) == (other.mask, other.value)


ANY_STATE = NamedState(name=None, mask=0, value=0)


class Catalog:
    """The states of a scenario: their names, and a list of them all where that is possible."""

    def __init__(
        self,
        space: Space,
        names: Mapping[Hashable, Mapping[str, Any]],
        allows: StateFunction[bool],
        is_source: StateFunction[bool],
    ) -> None:
        """`names` has the field values that each name fixes. `allows` says whether a state can exist."""
        self.space = space
        self.allows = allows
        self.is_source = is_source
        self.named: dict[Hashable, NamedState] = {}
        self._spellings: dict[str, set[NamedState]] = defaultdict(set)  # by the name as `fold` spells it
        self.named_mask = 0  # the bits that any name fixes
        for name, values in names.items():
            mask = space.mask_of(values)
            named = NamedState(name, mask, space.changed(space.default, values) & mask)
            self.named[name] = named
            self._spellings[fold(name)].add(named)
            self.named_mask |= mask
        # Every state is one of the codes in `base_codes`, with any values in the `free_slots` slots.
        # `base_codes` is None if the states cannot be listed.
        self.base_codes, self.free_slots = self._list_states()

    def _list_states(self) -> tuple[Codes | None, list[Slot]]:
        """The allowed combinations of the fields that `allows` or `is_source` read, and the other slots."""
        if self.space.open_slot is not None:
            return None, []
        while True:  # the two functions may read further fields when they see new states
            mask = self.allows.mask | self.is_source.mask
            slots = [slot for slot in self.space.field_slots if slot.mask & mask]
            if math.prod(len(slot.values) for slot in slots) > _MAX_LISTED_COMBINATIONS:
                return None, []
            codes = self.space.product(np.array([self.space.default], np.uint32), slots)
            codes = codes[self.allows.over(codes)]
            self.is_source.over(codes)  # only to learn which fields it reads
            if mask == self.allows.mask | self.is_source.mask:
                return codes, [slot for slot in self.space.field_slots if not slot.mask & mask]

    @property
    def size(self) -> int | None:
        """The number of states, if it is known."""
        if self.base_codes is None:
            return None
        return len(self.base_codes) * math.prod(len(slot.values) for slot in self.free_slots)

    def representatives(self, mask: int, limit: int) -> Codes | None:
        """One state for each possible combination of the fields in `mask`, sorted by those fields.

        None if there are more than `limit`, or if the states cannot be listed.
        """
        if self.base_codes is None:
            return None
        codes = self.base_codes[np.unique(self.base_codes & np.uint32(mask), return_index=True)[1]]
        slots = [slot for slot in self.free_slots if slot.mask & mask]
        if len(codes) * math.prod(len(slot.values) for slot in slots) > limit:
            return None
        codes = self.space.product(codes, slots)
        return codes[np.argsort(codes & np.uint32(mask))]

    def find(self, name: Hashable) -> NamedState:
        """The state of this name, forgiving case and underscores where that leaves no doubt."""
        if name in self.named:
            return self.named[name]
        matches = self._spellings.get(fold(name), set())
        if len({(each.mask, each.value) for each in matches}) == 1:
            return min(matches, key=lambda each: str(each.name))
        if matches:
            raise ValueError(f"{name!r} could be {' or '.join(sorted(repr(each.name) for each in matches))}")
        raise ValueError(unknown("state", name, self.named))

    def code_of(self, named: NamedState) -> int:
        """The named state, with defaults in the fields that the name leaves open."""
        return self.moved(self.space.default, named)

    def moved(self, code: int, to: NamedState) -> int:
        """The code of an agent that is put in a named state.

        Its other fields stay as they are. If the result cannot exist, they go back to their defaults.
        """
        kept = code & ~to.mask | to.value
        return kept if self.allows(kept) else self.space.default & ~to.mask | to.value
