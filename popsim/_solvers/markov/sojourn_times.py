"""Solves for the expected time that a chain spends in each configuration of a set before it leaves.

These *sojourn times* x balance the flows: x_i * (rate out of i) = inflow_i + the sum of x_j * (rate from j to
i). What is left of that equation, summed up, bounds the error in the probability of any way out. To bound the
error in the times, it is weighted by how long the chain *lingers* from each configuration on. A residual of
10^-20 matters if it leads into a trap that holds for 10^20 moves.
"""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gcrotmk, splu

from popsim import _limits
from popsim._arrays import Floats, Ints
from popsim._jit.compiling import kernel
from popsim._solvers.deadline import Deadline
from popsim._solvers.markov import banded
from popsim._solvers.markov.dissection import dissected
from popsim._solvers.reachability import Configurations, Places

_EPSILON = float(np.finfo(float).eps)
_WANTED, _GOOD_ENOUGH = 1e-10, 1e-9  # residuals, as parts of the inflow
_ROUGH_REFINEMENTS = 4
_BYTES_TO_FACTORIZE = 1500  # for each configuration

Sweep = Callable[[Floats], Floats]


class Balance(NamedTuple):
    rates: sparse.csr_array  # [from, to], within the set
    exits: Floats  # the rate at which each leaves the set
    inflow: Floats
    totals: Floats  # the rate at which each is left

    def residual(self, times: Floats) -> Floats:
        return self.inflow + times @ self.rates - times * self.totals

    def bounds(self, lingering: Floats) -> bool:
        """Whether the chain leaves the set within twice these times, on average."""
        left = lingering * self.totals * (1 - _EPSILON) - self.rates @ lingering
        return bool((left >= 0.5).all() and (lingering > 0).all())

    def error(self, times: Floats, lingering: Floats) -> float:
        """That in the probabilities, or if it is larger, the relative one in the times, times the inflow."""
        doubt = np.abs(self.residual(times)) + _EPSILON * np.abs(times) * self.totals
        error = max(doubt.sum(), 2 * doubt @ lingering / abs(times.sum()) * self.inflow.sum())
        return float(error) if np.isfinite(error) and self.bounds(lingering) else np.inf


def sojourn_times(
    balance: Balance, points: Configurations | None, reach: Ints, deadline: Deadline
) -> tuple[Floats, float]:
    """And their error. Without `points`, the configurations are in a good order for elimination already."""
    size, scale = len(balance.inflow), balance.inflow.sum()
    if not scale:
        return np.zeros(size), 0.0
    order, cost = (
        (np.arange(size), 0) if points is None else deadline.wait_for(lambda: dissected(points, reach), 0)
    )
    # Lattices of one or two dimensions are cheap to factorize, and slow to iterate on. With more, it is the
    # reverse.
    if cost <= max(1e9, 5000 * size) and not _limits.memory_shortage(size * _BYTES_TO_FACTORIZE, ""):
        times, error = deadline.wait_for(lambda: _factorized(balance, order), 0)
    else:
        times, error = _iterated(balance, deadline)
    if error > _GOOD_ENOUGH * scale and (careful := banded.sojourn_times(*balance[:3], deadline)) is not None:
        return careful, max(size * _EPSILON * scale, abs(careful @ balance.exits - scale))
    return np.maximum(times, 0), error


def _factorized(balance: Balance, order: Ints) -> tuple[Floats, float]:
    """Single precision takes less memory and time, and refinement mostly brings all the digits back."""
    times, error = _refined(balance, order, np.float32)
    return (times, error) if error <= _WANTED * balance.inflow.sum() else _refined(balance, order, np.float64)


def _refined(balance: Balance, order: Ints, precision: type[np.floating]) -> tuple[Floats, float]:
    """It solves for the flows x * totals, whose matrix has a diagonal of ones that dominates: no pivots."""
    totals, size = balance.totals, len(order)
    shares = sparse.csr_array(sparse.diags_array(1 / totals) @ balance.rates, dtype=precision)
    matrix = sparse.csr_array(sparse.eye_array(size, dtype=precision) - shares)[order][:, order].T
    times, before = np.zeros(size), np.inf
    try:
        factors = splu(matrix, "NATURAL", diag_pivot_thresh=0, panel_size=3, options={"SymmetricMode": True})
    except RuntimeError:  # singular, to the last digit
        return times, np.inf
    while 0 < (left := np.abs(residual := balance.residual(times)).sum()) < before / 4:
        flows = factors.solve((residual[order] / left).astype(precision))
        times[order] += flows / totals[order] * left
        before = left
    lingering = np.zeros(size)
    for _ in range(_ROUGH_REFINEMENTS):
        missing = (1 + balance.rates @ lingering) / totals - lingering
        largest = np.abs(missing).max()
        lingering[order] += factors.solve((missing[order] / largest).astype(precision), "T") * largest
        if balance.bounds(lingering):
            break
    return times, balance.error(times, lingering)


def _iterated(balance: Balance, deadline: Deadline) -> tuple[Floats, float]:
    """The unknowns are the flows x * totals. How long it lingers comes from the transposed equations."""
    totals, scale, rounds = balance.totals, balance.inflow.sum(), itertools.count()
    moves = balance.rates.indptr, balance.rates.indices, balance.rates.data
    forward, backward = (_triangle(*moves, totals, is_forward) for is_forward in (True, False))

    def tick() -> None:
        deadline.tick(next(rounds))

    for shares in _guesses(partial(_swept, forward), partial(_swept, backward), balance.inflow / scale, tick):
        times = shares * scale / totals
        if not np.abs(balance.residual(times)).sum() > scale * max(
            _WANTED, 20 * _EPSILON * np.abs(shares).sum()
        ):
            break
    most_rounds = _ROUGH_REFINEMENTS * next(rounds) + 1000  # a trap would hold this up for ever
    usual = times.sum() / scale  # most configurations linger about as long as the inflow does
    missing = (1 - usual * balance.exits) / totals
    for correction in _guesses(partial(_gathered, backward), partial(_gathered, forward), missing, tick):
        lingering = usual + correction
        if balance.bounds(lingering) or next(rounds) > most_rounds:
            break
    return times, balance.error(times, lingering)


def _guesses(first: Sweep, second: Sweep, wanted: Floats, tick: Callable[[], None]) -> Iterator[Floats]:
    """Better and better solutions, by a Krylov method with symmetric Gauss-Seidel as its preconditioner.

    The matrix is I - L - U, and the sweeps apply (I - L)^-1 and (I - U)^-1. By Eisenstat's trick,
    (I - L)^-1 (I - L - U) (I - U)^-1 takes just one of each.
    """

    def applied(values: Floats) -> Floats:
        tick()
        back = second(values.ravel())
        return back + first(values.ravel() - back)

    operator = LinearOperator((len(wanted), len(wanted)), applied, dtype=float)
    wanted, guess, recycled = first(wanted), np.zeros(len(wanted)), list[object]()
    while True:
        guess, _ = gcrotmk(operator, wanted, guess, rtol=1e-16, maxiter=1, m=15, k=5, CU=recycled)
        yield second(guess)


class _Triangle(NamedTuple):
    """The moves that go to later configurations, or those to earlier ones, as the rows of a sparse matrix."""

    is_forward: bool
    starts: Ints  # [configuration]
    targets: NDArray[np.uint32]  # [move]
    shares: Floats  # [move]: of all that leaves its configuration


@kernel(allocates=True)
def _triangle(rows: Places, targets: Places, rates: Floats, totals: Floats, is_forward: bool) -> _Triangle:
    """Room that is never written to takes no memory."""
    starts, kept = np.zeros(len(rows), np.int64), 0
    triangle = _Triangle(is_forward, starts, np.empty(len(rates), np.uint32), np.empty(len(rates)))
    for origin in range(len(totals)):
        for move in range(rows[origin], rows[origin + 1]):
            triangle.targets[kept], triangle.shares[kept] = targets[move], rates[move] / totals[origin]
            kept += (targets[move] > origin) == is_forward
        starts[origin + 1] = kept
    return triangle


@kernel(allocates=True)
def _swept(triangle: _Triangle, inflow: Floats) -> Floats:
    """The flows if each configuration in turn passes on all that it has got, along these moves."""
    flows, size = inflow.copy(), len(inflow)
    for step in range(size):
        origin = step if triangle.is_forward else size - 1 - step
        flow = flows[origin]
        for move in range(np.uint64(triangle.starts[origin]), np.uint64(triangle.starts[origin + 1])):
            flows[triangle.targets[move]] += flow * triangle.shares[move]
    return flows


@kernel(allocates=True)
def _gathered(triangle: _Triangle, own: Floats) -> Floats:
    """The transpose: each configuration in turn adds the mean of what those have that these moves lead to."""
    sums, size = own.copy(), len(own)
    for step in range(size):
        origin = size - 1 - step if triangle.is_forward else step
        total = sums[origin]
        for move in range(np.uint64(triangle.starts[origin]), np.uint64(triangle.starts[origin + 1])):
            total += sums[triangle.targets[move]] * triangle.shares[move]
        sums[origin] = total
    return sums
