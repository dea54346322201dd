"""Which agents are in the population, and where their engine keeps them.

An agent has a *number*, which it keeps for life and by which users know it. It also has a *slot*, which is
its index in the engine's array of states. That array has no gaps, so slots shift when agents leave.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from popsim._arrays import Codes, Flags, Ints, Words


class Roster(NamedTuple):
    """The map between agents' numbers and slots. Slots are in the order of the numbers.

    A roster and its array never change, so snapshots can share them.
    """

    n: int
    numbers: Codes | None  # [slot]: the agent's number. None as long as each agent's number equals its slot.
    issued: int  # the number that the next agent to join will get
    changes: int = 0  # how many times agents have joined or left
    since: int = 0  # how many interactions were done when agents last joined or left

    @classmethod
    def of(cls, n: int, numbers: Codes | None = None) -> "Roster":
        """The roster at the start of a run: n agents with these ascending numbers, or else 0 to n - 1."""
        if numbers is None or int(numbers[-1]) == n - 1:
            return cls(n, None, n)
        return cls(n, numbers, int(numbers[-1]) + 1)

    @property
    def all_numbers(self) -> Codes:
        """The number in each slot, as an array even where `numbers` is None."""
        return np.arange(self.n, dtype=np.uint32) if self.numbers is None else self.numbers

    def number_in(self, slot: int) -> int:
        """The number of the agent in this slot."""
        return slot if self.numbers is None else self.numbers.item(slot)

    def slot_of(self, agent: int) -> int:
        """The slot of the agent with this number, or -1 if it is not in the population."""
        if self.numbers is None:
            return agent if 0 <= agent < self.n else -1
        if not 0 <= agent < self.issued:
            return -1
        slot = int(self.numbers.searchsorted(np.uint32(agent)))
        return slot if slot < self.n and self.numbers[slot] == agent else -1

    def slots_of(self, agents: ArrayLike) -> Ints:
        """The slot for each of these agents' numbers, with -1 for those that are not in the population."""
        wanted = np.asarray(agents)
        if self.numbers is None:
            return np.where(wanted < self.n, wanted.astype(np.int64), -1)
        slots = np.minimum(self.numbers.searchsorted(wanted.astype(np.uint32)), self.n - 1)
        return np.where(self.numbers[slots] == wanted, slots, -1)

    def numbered(self, pairs: Words) -> Words:
        """Turn pairs of slots into pairs of agents' numbers. Each pair is packed into one 64-bit word."""
        if self.numbers is None:
            return pairs
        return self.numbers[pairs.view(np.uint32)].view(np.uint64)

    def changed(self, staying: Flags | None, newcomers: int, position: int) -> "Roster":
        """The roster after some agents have left and `newcomers` have joined, at `position` interactions.

        `staying` has a flag for each slot, or is None if all agents stay.
        """
        numbers = self.numbers if staying is None else self.all_numbers[staying]
        if numbers is not None and newcomers:
            new_numbers = np.arange(newcomers, dtype=np.uint32) + np.uint32(self.issued)
            numbers = np.concatenate([numbers, new_numbers])
        n = self.n + newcomers if numbers is None else len(numbers)
        return Roster(n, numbers, self.issued + newcomers, self.changes + 1, position)

    def is_same_as(self, other: "Roster") -> bool:
        """Whether both rosters have the same agents, and have had them since the same interaction."""
        if self is other:
            return True
        if self.n != other.n or self.since != other.since:
            return False
        return self.numbers is other.numbers or np.array_equal(self.all_numbers, other.all_numbers)

    def absence_message(self, agent: int) -> str:
        """The error message for a number that no agent of the population has."""
        if self.numbers is None:
            return f"there is no agent {agent}; they are numbered 0 to {self.n - 1}"
        if self.changes:
            cause = "it may have left, or be yet to come"
        else:
            cause = "agents have the numbers of their nodes"
        gaps = ", with gaps" if np.ptp(self.numbers) >= self.n else ""
        return (
            f"there is no agent {agent}: {cause}. The {self.n:,} agents have numbers from {self.numbers[0]} "
            f"to {self.numbers[-1]}{gaps}"
        )
