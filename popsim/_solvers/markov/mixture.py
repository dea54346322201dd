"""A law over configurations, in the form in which events change it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from popsim import _limits
from popsim._arrays import Floats, Ints
from popsim._events.ensemble import Ensemble
from popsim._solvers.deadline import Deadline
from popsim._solvers.reachability import TooManyConfigurations


class Mixture(Ensemble):
    """Configurations with their probabilities."""

    def __init__(self, configurations: NDArray[np.integer], law: Floats, deadline: Deadline) -> None:
        self.rows, self.law, self.deadline = configurations[law > 0].astype(np.int64), law[law > 0], deadline

    def keep(self, states: int) -> None:
        super().keep(states)
        self._merge()

    def _merge(self) -> None:
        rows = np.ascontiguousarray(self.rows)
        _, firsts, places = np.unique(rows.view(f"V{rows[0].nbytes}").ravel(), True, True)
        self.rows, self.law = rows[firsts], np.bincount(places, self.law).astype(np.float64)
        self.deadline.tick(len(self.law))

    def _branch(self, least: Ints, most: Ints, chance: Callable[[Ints, Ints], Floats]) -> Ints:
        """Each case becomes one for each number from `least` to `most`. Returns the new cases' numbers."""
        sizes = most - least + 1
        if sizes.sum() > 10 * _limits.CONFIGURATIONS or _limits.memory_shortage(
            sizes.sum() * self.rows[0].nbytes * 5, ""
        ):
            raise TooManyConfigurations(
                f"an event or the start has {sizes.sum():,} outcomes, which are too many",
                int(sizes.sum() ** 0.5),
            )
        cases = np.repeat(np.arange(len(sizes)), sizes)
        numbers = np.arange(len(cases)) - np.repeat(np.cumsum(sizes) - sizes - least, sizes)
        self.rows, self.law = self.rows[cases], self.law[cases] * chance(cases, numbers)
        return numbers

    def draw(self, origins: Ints, targets: Ints | None, amounts: Any) -> None:
        (left,) = self.new_columns(1)
        self.rows[:, left] = amounts
        for place in np.flatnonzero(self.rows[:, origins].any(axis=0)):
            here, rest, wanted = (
                self.rows[:, origins[place]],
                self.total(origins[place + 1 :]),
                self.rows[:, left],
            )
            drawn = self._branch(
                np.maximum(wanted - rest, 0),
                np.minimum(wanted, here),
                partial(_hypergeometric, here, rest, wanted),
            )
            self.rows[:, [origins[place], left]] -= drawn[:, None]
            if targets is not None:
                self.rows[:, targets[place]] += drawn
            self._merge()
        self.rows = self.rows[:, :left]

    def spread(self, origin: int, targets: Ints) -> None:
        for place, target in enumerate(targets):
            left, p = self.rows[:, origin], 1 / (len(targets) - place)
            drawn = self._branch(left * (p == 1), left, partial(_binomial, left, p))
            self.rows[:, origin] -= drawn
            self.rows[:, target] += drawn
            self._merge()


def _binomial(trials: Ints, p: float, cases: Ints, successes: Ints) -> Floats:
    return stats.binom.pmf(successes, trials[cases], p)


def _hypergeometric(good: Ints, bad: Ints, drawn: Ints, cases: Ints, successes: Ints) -> Floats:
    """By binomial probabilities, which keep their digits, and are far quicker than SciPy's own."""
    good, bad, drawn = good[cases], bad[cases], drawn[cases]
    p = drawn / np.maximum(good + bad, 1)
    both = stats.binom.pmf(successes, good, p) * stats.binom.pmf(drawn - successes, bad, p)
    return both / stats.binom.pmf(drawn, good + bad, p)
