"""Moves a law over a chain's configurations forward in time."""

import functools

import numpy as np
from scipy import linalg, stats

from popsim._arrays import Floats
from popsim._jit.compiling import kernel
from popsim._solvers.deadline import Deadline
from popsim._solvers.reachability import MarkovChain, Places

_EPSILON = float(np.finfo(float).eps)
_NEGLIGIBLE = 1e-40  # a probability below it is dropped
_WORK_AT_ONCE = 2e7  # moves
_MOST_DENSE = 2000
_TAIL = 1e-15


class Evolution:
    """In continuous time it is by uniformization: steps at the fastest rate, in a Poisson number."""

    def __init__(self, chain: MarkovChain, n: int | None, deadline: Deadline) -> None:
        """With n, time is parallel time, and a step is an interaction."""
        self._rates, self._deadline, self._is_discrete = chain.rates, deadline, n is not None
        totals = chain.rates.sum(axis=1)
        self._pace = float(n or totals.max() or 1)
        self._stays = np.maximum(1 - totals / self._pace, 0)
        self._dense = functools.lru_cache(4)(self._dense_matrix)
        self.error = 0.0

    def after(self, law: Floats, duration: float, progress: tuple[float, float]) -> Floats:
        """`progress` is the time before, and the last one."""
        steps, size = round(duration * self._pace) if self._is_discrete else duration * self._pace, len(law)
        if not steps:
            return law
        if size <= _MOST_DENSE and steps * (self._rates.nnz + size) > size**3 + 1e6:
            self._deadline.tick(*progress)
            law = np.maximum(law @ self._dense(float(f"{steps:.14g}")), 0)
            self.error += abs(law.sum() - 1) + size * _EPSILON
            return law / law.sum()
        first, weights = (int(steps), np.ones(1)) if self._is_discrete else _poisson(steps)
        total, law, done, last = np.zeros(size), law.copy(), 0, first + len(weights)
        parts = self._rates.indptr, self._rates.indices, self._rates.data
        while done < last:
            end = min(done + 1 + int(_WORK_AT_ONCE / (self._rates.nnz + size)), last)
            law = _walk(*parts, self._stays, 1 / self._pace, law, total, weights, done - first, end - first)
            done = end
            self._deadline.tick(progress[0] + duration * done / last, progress[1])
        self.error += 2 * _TAIL + 4 * last * _EPSILON
        return total

    def _dense_matrix(self, steps: float) -> Floats:
        """Where steps are many and configurations few, squaring is quicker."""
        step = self._rates.toarray() / self._pace + np.diag(self._stays)
        if self._is_discrete:
            return np.linalg.matrix_power(step, int(steps))
        return linalg.expm((self._rates.toarray() - np.diag(self._rates.sum(axis=1))) * (steps / self._pace))


@functools.lru_cache(16)
def _poisson(mean: float) -> tuple[int, Floats]:
    """The first number that matters, and the probabilities from there on."""
    spread = 9 * mean**0.5 + 20
    weights = stats.poisson.pmf(np.arange(first := max(int(mean - spread), 0), mean + spread), mean)
    return first, weights / weights.sum()


@kernel(allocates=True)
def _walk(
    starts: Places,
    targets: Places,
    rates: Floats,
    stays: Floats,
    duration: float,
    law: Floats,
    total: Floats,
    weights: Floats,
    first: int,
    end: int,
) -> Floats:
    """Take the steps from `first` to `end`. Before step k >= 0, add the law to `total` with `weights[k]`."""
    following = np.empty_like(law)
    for step in range(first, end):
        for origin in range(len(law)):
            total[origin] += weights[step] * law[origin] if step >= 0 else 0
            following[origin] = stays[origin] * law[origin] if law[origin] > _NEGLIGIBLE else 0
        for origin in range(len(law)):
            if law[origin] > _NEGLIGIBLE:
                for move in range(starts[origin], starts[origin + 1]):
                    following[targets[move]] += law[origin] * duration * rates[move]
        law, following = following, law
    return law
