"""What agents are called, when they are the named nodes of a graph or of a list of contacts."""

import operator
import re
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np

from popsim import _limits
from popsim._arrays import Codes, Ints
from popsim._errors import unknown

Name = int | str
_NUMERAL = re.compile("0|[1-9][0-9]{0,9}")


class NodeNames:
    """The map between nodes' names and agents' numbers.

    A name that is a whole number becomes its agent's number, so that a number never means two agents. The
    other agents get the lowest numbers that are left.

    `numbers` has the agents' numbers in ascending order, and is None if the nodes have no names. `labels`
    maps each number to its name as text, and is None if all names are numbers.
    """

    def __init__(self, numbers: Codes | None = None, labels: Mapping[int, str] | None = None) -> None:
        self.numbers = numbers
        self.labels = labels

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # the names never change, so copies can share them

    @classmethod
    def named(cls, names: Any) -> tuple["NodeNames", Ints | None]:
        """Number the nodes that have these names.

        Agents are kept in the order of their numbers. The second result has the indices that sort `names`
        into that order, or is None if they are in it already.
        """
        numbers = _numbers_for(names)
        labels = None
        unnumbered = numbers < 0
        if unnumbered.any():
            unused = np.setdiff1d(np.arange(len(numbers)), numbers)
            numbers[unnumbered] = unused[: unnumbered.sum()]
            labels = dict(zip(numbers.tolist(), map(str, names), strict=True))
        order = None
        if not (numbers[1:] > numbers[:-1]).all():
            order = np.argsort(numbers)
            numbers = numbers[order]
        repeats_a_number = (numbers[1:] == numbers[:-1]).any()
        repeats_a_label = labels is not None and len(set(labels.values())) < len(labels)
        if repeats_a_number or repeats_a_label:
            raise ValueError("two nodes have the same name")
        return cls(numbers.astype(np.uint32), labels), order

    @property
    def count(self) -> int | None:
        """How many nodes there are, or None if they have no names."""
        return None if self.numbers is None else len(self.numbers)

    def name_of(self, agent: int) -> Name:
        """The label of the agent with this number, or the number itself if there are no labels."""
        return agent if self.labels is None else self.labels[agent]

    @cached_property
    def _number_by_label(self) -> dict[str, int]:
        return {label: number for number, label in (self.labels or {}).items()}

    def is_label(self, name: object) -> bool:
        return str(name) in self._number_by_label

    def number_of(self, who: Hashable) -> int:
        """The number of the agent that a user means: by its number, its label, or its number as text."""
        if isinstance(who, int | np.integer) and (not self.labels or who in self.labels):
            return operator.index(who)
        if self.is_label(who):
            return self._number_by_label[str(who)]
        if self.labels:
            raise IndexError(unknown("node", who, self.labels.values()))
        if isinstance(who, str) and who.removeprefix("-").isdecimal():
            return int(who)
        error_type = ValueError if isinstance(who, str) else TypeError
        raise error_type(f"expected an agent's number, not {who!r}")


UNNAMED = NodeNames()


def _numbers_for(names: Any) -> Ints:
    """Each name as an agent's number, or -1 if it is not a whole number in the range of those."""
    is_integer_array = isinstance(names, np.ndarray) and names.dtype.kind in "iu"
    if not is_integer_array:
        numbers = [int(text) if _NUMERAL.fullmatch(text) else -1 for text in map(str, names)]
        names = np.array(numbers, np.int64)
    return np.where((names >= 0) & (names < _limits.EXPLICIT_AGENTS), names.astype(np.int64), -1)
