"""A probability distribution over configurations, in the form in which events change it."""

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

_MOST_OUTCOMES = 10 * _limits.CONFIGURATIONS  # of one draw, before equal ones are merged
_COPIES_TO_MERGE = 5  # of the table of cases, that are in memory at once


class Mixture(Ensemble):
    """An ensemble whose cases are configurations. `law[case]` is the probability of `rows[case]`."""

    def __init__(self, configurations: NDArray[np.integer], law: Floats, deadline: Deadline) -> None:
        are_possible = law > 0
        self.rows = configurations[are_possible].astype(np.int64)
        self.law = law[are_possible]
        self.deadline = deadline

    def keep(self, states: int) -> None:
        super().keep(states)
        self._merge_equal_cases()

    def _merge_equal_cases(self) -> None:
        rows = np.ascontiguousarray(self.rows)
        rows_as_bytes = rows.view(f"V{rows[0].nbytes}").ravel()
        _, first_cases, merged_cases = np.unique(rows_as_bytes, return_index=True, return_inverse=True)
        self.rows = rows[first_cases]
        self.law = np.bincount(merged_cases, self.law).astype(np.float64)
        self.deadline.tick(len(self.law))

    def _branch(self, least: Ints, most: Ints, probability: Callable[[Ints, Ints], Floats]) -> Ints:
        """Split each case by the outcome of a random number, which is from `least[case]` to `most[case]`.

        `probability(cases, outcomes)` is that of each outcome in its case. Returns each new case's outcome.
        """
        branches = most - least + 1  # [case]
        total = branches.sum()
        needed_bytes = total * self.rows[0].nbytes * _COPIES_TO_MERGE
        if total > _MOST_OUTCOMES or _limits.memory_shortage(needed_bytes, purpose="the outcomes"):
            raise TooManyConfigurations(
                f"an event or the start has {total:,} outcomes, which are too many",
                affordable=int(total**0.5),
            )
        cases = np.repeat(np.arange(len(branches)), branches)  # [new case]: the case that it comes from
        first_branches = np.cumsum(branches) - branches
        outcomes = np.arange(total) - np.repeat(first_branches - least, branches)
        self.rows = self.rows[cases]
        self.law = self.law[cases] * probability(cases, outcomes)
        return outcomes

    def draw(self, origins: Ints, targets: Ints | None, amounts: Any) -> None:
        """A multivariate hypergeometric draw, which takes from one origin after the other."""
        (still_to_draw,) = self.new_columns(1)
        self.rows[:, still_to_draw] = amounts
        for index in np.flatnonzero(self.rows[:, origins].any(axis=0)):
            here = self.rows[:, origins[index]]
            in_later_origins = self.total(origins[index + 1 :])
            wanted = self.rows[:, still_to_draw]
            drawn = self._branch(
                least=np.maximum(wanted - in_later_origins, 0),
                most=np.minimum(wanted, here),
                probability=partial(_hypergeometric, here, in_later_origins, wanted),
            )
            self.rows[:, [origins[index], still_to_draw]] -= drawn[:, None]
            if targets is not None:
                self.rows[:, targets[index]] += drawn
            self._merge_equal_cases()
        self.rows = self.rows[:, :still_to_draw]

    def spread(self, origin: int, targets: Ints) -> None:
        """A multinomial draw, in which each target in turn gets a binomial share of the agents left."""
        for index, target in enumerate(targets):
            agents = self.rows[:, origin]
            targets_left = len(targets) - index
            least = agents if targets_left == 1 else np.zeros_like(agents)
            drawn = self._branch(least, agents, partial(_binomial, agents, 1 / targets_left))
            self.rows[:, origin] -= drawn
            self.rows[:, target] += drawn
            self._merge_equal_cases()


def _binomial(trials: Ints, p: float, cases: Ints, successes: Ints) -> Floats:
    """The probability of `successes[i]` in `trials[cases[i]]` trials, for each i."""
    return stats.binom.pmf(successes, trials[cases], p)


def _hypergeometric(good: Ints, bad: Ints, drawn: Ints, cases: Ints, successes: Ints) -> Floats:
    """The probability that `successes[i]` of the drawn agents are good ones, in the case `cases[i]`.

    It is a ratio of binomial probabilities, which keep their digits and are far quicker than SciPy's own.
    """
    good, bad, drawn = good[cases], bad[cases], drawn[cases]
    p = drawn / np.maximum(good + bad, 1)  # any p cancels out, and this one avoids an underflow
    both = stats.binom.pmf(successes, good, p) * stats.binom.pmf(drawn - successes, bad, p)
    return both / stats.binom.pmf(drawn, good + bad, p)
