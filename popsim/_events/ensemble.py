"""Counts that are not known for certain, as the solvers give them to an event."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from popsim._arrays import Ints


class Ensemble(ABC):
    """A table with a row for each case and a column for each state.

    The exact solver has a row for each configuration, and the mean field has one row of means. While an
    action is under way, it may keep agents and amounts in further columns.
    """

    rows: NDArray[Any]  # [case, column]

    def new_columns(self, count: int) -> Ints:
        """Append so many columns of zeros, and return their indexes."""
        self.rows = np.pad(self.rows, ((0, 0), (0, count)))
        return np.arange(self.rows.shape[1] - count, self.rows.shape[1])

    def total(self, columns: Ints) -> NDArray[Any]:
        """For each case, the sum of these columns."""
        return self.rows[:, columns].sum(axis=1)

    def keep(self, states: int) -> None:
        """Drop all columns but those of the states."""
        self.rows = self.rows[:, :states]

    def add_at_random(self, agents: int, targets: Ints) -> None:
        """Add so many agents, each to a uniformly random one of the target columns."""
        if agents:
            (pool,) = self.new_columns(1)
            self.rows[:, pool] = agents
            self.spread(pool, targets)
            self.keep(pool)

    @abstractmethod
    def draw(self, origins: Ints, targets: Ints | None, amounts: Any) -> None:
        """In each case, draw so many agents uniformly from the `origins`.

        Each goes to the target of its origin. Without targets, they leave.
        """

    @abstractmethod
    def spread(self, origin: int, targets: Ints) -> None:
        """Move each agent of the origin to a uniformly random one of the targets."""
