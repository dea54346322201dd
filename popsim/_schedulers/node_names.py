"""What agents are called, where a scheduler has names for them."""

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
    """A name that is a whole number becomes its agent's number, so that a number never means two agents.

    The other agents get the lowest numbers that are left. If there are any, all names are kept as `labels`.
    """

    def __init__(self, numbers: Codes | None = None, labels: Mapping[int, str] | None = None) -> None:
        self.numbers, self.labels = numbers, labels

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # it never changes

    @classmethod
    def named(cls, names: Any) -> tuple["NodeNames", Ints | None]:
        """Numbers must ascend. If they did not, it also gives the old places in their new order."""
        numbers, labels = _numbers_for(names), None
        if (have_none := numbers < 0).any():
            numbers[have_none] = np.setdiff1d(np.arange(len(numbers)), numbers)[: have_none.sum()]
            labels = dict(zip(numbers.tolist(), map(str, names), strict=True))
        order = None if (numbers[1:] > numbers[:-1]).all() else np.argsort(numbers)
        numbers = numbers if order is None else numbers[order]
        if (numbers[1:] == numbers[:-1]).any() or (labels and len(set(labels.values())) < len(labels)):
            raise ValueError("two nodes have the same name")
        return cls(numbers.astype(np.uint32), labels), order

    @property
    def count(self) -> int | None:
        return None if self.numbers is None else len(self.numbers)

    def name_of(self, agent: int) -> Name:
        return agent if self.labels is None else self.labels[agent]

    @cached_property
    def _by_label(self) -> dict[str, int]:
        return {label: number for number, label in (self.labels or {}).items()}

    def is_label(self, name: object) -> bool:
        return str(name) in self._by_label

    def number_of(self, who: Hashable) -> int:
        """From an agent's number, its name, or a numeral."""
        if isinstance(who, int | np.integer) and not (self.labels and who not in self.labels):
            return operator.index(who)
        if self.is_label(who):
            return self._by_label[str(who)]
        if self.labels:
            raise IndexError(unknown("node", who, self.labels.values()))
        if isinstance(who, str) and who.removeprefix("-").isdecimal():
            return int(who)
        raise (ValueError if isinstance(who, str) else TypeError)(f"expected an agent's number, not {who!r}")


UNNAMED = NodeNames()


def _numbers_for(names: Any) -> Ints:
    """With -1 for each name that cannot be a number."""
    if not (isinstance(names, np.ndarray) and names.dtype.kind in "iu"):
        names = np.array(
            [int(text) if _NUMERAL.fullmatch(text) else -1 for text in map(str, names)], np.int64
        )
    return np.where((names >= 0) & (names < _limits.EXPLICIT_AGENTS), names.astype(np.int64), -1)
