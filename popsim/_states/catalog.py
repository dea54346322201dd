"""Which states exist, what they are called, and which are sources."""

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

_LISTING_LIMIT = 1 << 20


class Named(NamedTuple):
    """A named state: the bits that the name fixes, and their value."""

    name: Hashable
    mask: int
    value: int

    def fits(self, codes: Codes) -> Flags:
        """For each of these states, whether it has the field values that the name fixes."""
        return codes & np.uint32(self.mask) == self.value

    def is_same_state(self, other: "Named") -> bool:
        return (self.mask, self.value) == (other.mask, other.value)


ANY_STATE = Named(None, 0, 0)


class Catalog:
    def __init__(
        self,
        space: Space,
        names: Mapping[Hashable, Mapping[str, Any]],
        allows: StateFunction[bool],
        is_source: StateFunction[bool],
    ) -> None:
        self.space = space
        self.allows, self.is_source = allows, is_source
        self.named: dict[Hashable, Named] = {}
        self._spellings: dict[str, set[Named]] = defaultdict(set)
        self.named_mask = 0
        for name, values in names.items():
            mask = space.mask_of(values)
            named = self.named[name] = Named(name, mask, space.changed(space.default, values) & mask)
            self._spellings[fold(name)].add(named)
            self.named_mask |= mask
        # Every state is one of `bound` with any values in the `free` slots. None if not listable.
        self.bound, self.free = self._list()

    def _list(self) -> tuple[Codes | None, list[Slot]]:
        if self.space.open_slot is not None:
            return None, []
        while True:
            mask = self.allows.mask | self.is_source.mask
            slots = [slot for slot in self.space.physical if slot.mask & mask]
            if math.prod(len(slot.values) for slot in slots) > _LISTING_LIMIT:
                return None, []
            codes = self.space.product(np.array([self.space.default], np.uint32), slots)
            codes = codes[self.allows.over(codes)]
            self.is_source.over(codes)
            if mask == self.allows.mask | self.is_source.mask:
                return codes, [slot for slot in self.space.physical if not slot.mask & mask]

    @property
    def size(self) -> int | None:
        """The number of states, if it is known."""
        if self.bound is None:
            return None
        return len(self.bound) * math.prod(len(slot.values) for slot in self.free)

    def representatives(self, mask: int, limit: int) -> Codes | None:
        """A state for each combination of the masked fields, in their order; None above `limit`."""
        if self.bound is None:
            return None
        codes = self.bound[np.unique(self.bound & np.uint32(mask), return_index=True)[1]]
        slots = [slot for slot in self.free if slot.mask & mask]
        if len(codes) * math.prod(len(slot.values) for slot in slots) > limit:
            return None
        codes = self.space.product(codes, slots)
        return codes[np.argsort(codes & np.uint32(mask))]

    def find(self, name: Hashable) -> Named:
        """The state of this name, forgiving case and underscores where that leaves no doubt."""
        if name in self.named:
            return self.named[name]
        matches = self._spellings.get(fold(name), set())
        if len({(each.mask, each.value) for each in matches}) == 1:
            return min(matches, key=lambda each: str(each.name))
        if matches:
            raise ValueError(f"{name!r} could be {' or '.join(sorted(repr(each.name) for each in matches))}")
        raise ValueError(unknown("state", name, self.named))

    def code_of(self, named: Named) -> int:
        """The named state, with defaults in the fields that the name leaves open."""
        return self.moved(self.space.default, named)

    def moved(self, code: int, to: Named) -> int:
        """An agent put in a named state. Its other fields stay, unless they rule that state out."""
        kept = code & ~to.mask | to.value
        return kept if self.allows(kept) else self.space.default & ~to.mask | to.value
