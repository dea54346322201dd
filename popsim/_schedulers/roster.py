"""Which agents are there. An agent keeps its *number* for life, and has a *slot* in its engine's array."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from popsim._arrays import Codes, Flags, Ints, Words


class Roster(NamedTuple):
    """Slots are in the order of the numbers. Its array is never written to, so snapshots share it."""

    n: int
    numbers: Codes | None  # [slot]; None while each agent's number is its slot
    issued: int  # the number of the next agent to come
    changes: int = 0  # how often agents have come or gone
    since: int = 0  # after how many interactions they last did

    @classmethod
    def of(cls, n: int, numbers: Codes | None = None) -> "Roster":
        issued = n if numbers is None else int(numbers[-1]) + 1
        return cls(n, None if issued == n else numbers, issued)

    @property
    def all_numbers(self) -> Codes:
        return np.arange(self.n, dtype=np.uint32) if self.numbers is None else self.numbers

    def number_in(self, slot: int) -> int:
        return slot if self.numbers is None else self.numbers.item(slot)

    def slot_of(self, agent: int) -> int:
        """-1 if it is not there."""
        if not 0 <= agent < self.issued or self.numbers is None:
            return agent if 0 <= agent < self.n else -1
        slot = int(self.numbers.searchsorted(np.uint32(agent)))
        return slot if slot < self.n and self.numbers[slot] == agent else -1

    def slots_of(self, agents: ArrayLike) -> Ints:
        wanted = np.asarray(agents)
        if self.numbers is None:
            return np.where(wanted < self.n, wanted.astype(np.int64), -1)
        slots = np.minimum(self.numbers.searchsorted(wanted.astype(np.uint32)), self.n - 1)
        return np.where(self.numbers[slots] == wanted, slots, -1)

    def numbered(self, pairs: Words) -> Words:
        """Pairs of slots, as pairs of numbers."""
        return pairs if self.numbers is None else self.numbers[pairs.view(np.uint32)].view(np.uint64)

    def changed(self, staying: Flags | None, newcomers: int, position: int) -> "Roster":
        numbers = self.numbers if staying is None else self.all_numbers[staying]
        if numbers is not None and newcomers:
            numbers = np.concatenate(
                [numbers, np.arange(newcomers, dtype=np.uint32) + np.uint32(self.issued)]
            )
        n = self.n + newcomers if numbers is None else len(numbers)
        return Roster(n, numbers, self.issued + newcomers, self.changes + 1, position)

    def is_same_as(self, other: "Roster") -> bool:
        if self is other or (self.n, self.since) != (other.n, other.since):
            return self is other
        return self.numbers is other.numbers or np.array_equal(self.all_numbers, other.all_numbers)

    def absence_of(self, agent: int) -> str:
        """For an agent that is not there."""
        if self.numbers is None:
            return f"there is no agent {agent}; they are numbered 0 to {self.n - 1}"
        cause = (
            "it may have left, or be yet to come"
            if self.changes
            else "agents have the numbers of their nodes"
        )
        return (
            f"there is no agent {agent}: {cause}. The {self.n:,} agents have numbers from {self.numbers[0]} "
            f"to {self.numbers[-1]}" + ", with gaps" * bool(np.ptp(self.numbers) >= self.n)
        )
