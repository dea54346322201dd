"""Moves a *law*, which is a probability for each of a chain's configurations, forward in time."""

import functools

import numpy as np
from scipy import linalg, stats

from popsim._arrays import Floats
from popsim._jit.compiling import kernel
from popsim._solvers.deadline import Deadline
from popsim._solvers.reachability import Indexes, MarkovChain

_EPSILON = float(np.finfo(float).eps)
_NEGLIGIBLE = 1e-40  # a probability below it is dropped
_MOVES_PER_TICK = 2e7  # the work between two looks at the deadline
_LARGEST_DENSE_CHAIN = 2000  # in configurations
_DENSE_OVERHEAD = 1e6  # the fixed work of squaring a dense matrix, in moves
_POISSON_TAIL = 1e-15  # a bound on the probability that `_poisson` cuts off at either end


class Evolution:
    """Takes a law through the steps of a chain in discrete time.

    In parallel time, a step is an interaction. In continuous time it uses uniformization: steps come as a
    Poisson process at the largest total rate of any configuration, and some of them change nothing.
    """

    def __init__(self, chain: MarkovChain, steps_per_time: int | None, deadline: Deadline) -> None:
        """`steps_per_time` is n in parallel time, and None in continuous time."""
        self._rates = chain.rates
        self._deadline = deadline
        self._is_discrete = steps_per_time is not None
        totals = chain.rates.sum(axis=1)
        self._steps_per_time = float(steps_per_time or totals.max() or 1)
        self._stay_probabilities = np.maximum(1 - totals / self._steps_per_time, 0)  # [configuration]
        self._cached_transition_matrix = functools.lru_cache(maxsize=4)(self._transition_matrix)
        self.error = 0.0  # a bound on the numerical error of all calls so far

    def after(self, law: Floats, duration: float, now: float, end: float) -> Floats:
        """The law after the time `duration`. The times `now` and `end` serve only to show the progress."""
        steps = duration * self._steps_per_time  # in continuous time, their mean
        if self._is_discrete:
            steps = round(steps)
        if not steps:
            return law
        size = len(law)
        work_per_step = self._rates.nnz + size

        # With many steps and few configurations, it is quicker to square a dense matrix.
        if size <= _LARGEST_DENSE_CHAIN and steps * work_per_step > size**3 + _DENSE_OVERHEAD:
            self._deadline.tick(now, end)
            rounded_steps = float(f"{steps:.14g}")  # so that evenly spaced records share one matrix
            law = np.maximum(law @ self._cached_transition_matrix(rounded_steps), 0)
            self.error += abs(law.sum() - 1) + size * _EPSILON
            return law / law.sum()

        # The result is a weighted sum of the laws after `fewest_steps` steps, one more, and so on.
        if self._is_discrete:
            fewest_steps = int(steps)
            weights = np.ones(1)
        else:
            fewest_steps, weights = _poisson(steps)
        all_steps = fewest_steps + len(weights)
        weighted_sum = np.zeros(size)
        law = law.copy()
        done = 0
        while done < all_steps:
            batch_end = min(done + 1 + int(_MOVES_PER_TICK / work_per_step), all_steps)
            law = _take_steps(
                self._rates.indptr,
                self._rates.indices,
                self._rates.data,
                self._stay_probabilities,
                1 / self._steps_per_time,
                law,
                weighted_sum,
                weights,
                done - fewest_steps,
                batch_end - fewest_steps,
            )
            done = batch_end
            self._deadline.tick(now + duration * done / all_steps, end)
        self.error += 2 * _POISSON_TAIL + 4 * all_steps * _EPSILON
        return weighted_sum

    def _transition_matrix(self, steps: float) -> Floats:
        """The dense matrix of the probabilities [from, to] over a number of `steps`."""
        rates = self._rates.toarray()
        if self._is_discrete:
            one_step = rates / self._steps_per_time + np.diag(self._stay_probabilities)
            return np.linalg.matrix_power(one_step, int(steps))
        generator = rates - np.diag(self._rates.sum(axis=1))
        return linalg.expm(generator * (steps / self._steps_per_time))


@functools.lru_cache(maxsize=16)
def _poisson(mean: float) -> tuple[int, Floats]:
    """A Poisson distribution without its tails: the smallest value kept, and the probabilities from it on."""
    half_width = 9 * mean**0.5 + 20  # nine standard deviations, and a margin for the skew of a small mean
    smallest = max(int(mean - half_width), 0)
    weights = stats.poisson.pmf(np.arange(smallest, mean + half_width), mean)
    return smallest, weights / weights.sum()


@kernel(allocates=True)
def _take_steps(
    move_starts: Indexes,
    targets: Indexes,
    rates: Floats,
    stay_probabilities: Floats,
    step_duration: float,
    law: Floats,
    weighted_sum: Floats,
    weights: Floats,
    first: int,
    end: int,
) -> Floats:
    """The law after the steps numbered from `first` up to `end`. The given law is overwritten.

    Before each step k >= 0, the law times `weights[k]` is added to `weighted_sum`. The first three arguments
    are the rate matrix in CSR form.
    """
    following = np.empty_like(law)
    for step in range(first, end):
        for origin in range(len(law)):
            if step >= 0:
                weighted_sum[origin] += weights[step] * law[origin]
            following[origin] = stay_probabilities[origin] * law[origin] if law[origin] > _NEGLIGIBLE else 0
        for origin in range(len(law)):
            if law[origin] > _NEGLIGIBLE:
                for move in range(move_starts[origin], move_starts[origin + 1]):
                    following[targets[move]] += law[origin] * step_duration * rates[move]
        law, following = following, law
    return law
