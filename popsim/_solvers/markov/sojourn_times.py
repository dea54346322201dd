"""Solves for the expected time that a chain spends in each configuration of a set before it leaves.

These *sojourn times* x solve the *balance equations*

    x_i * (rate out of i) = inflow_i + the sum over j of x_j * (rate from j to i).

The left side is the *flow* through i, which is the expected number of visits. There are three methods: a
sparse LU factorization, a Krylov iteration, and, if these lose too many digits, that of `banded.py`.

The sum of the residuals bounds the error in the probability of any way out. To bound the error in the times,
each residual is weighted by its configuration's *exit time*, the expected time to leave the set from there.
A residual of 10^-20 matters if it leads into a trap that holds the chain for 10^20 moves.
"""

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
from popsim._solvers.reachability import Configurations, Indexes

_EPSILON = float(np.finfo(float).eps)
_TARGET_ERROR = 1e-10  # at which a method stops, as a part of the inflow
_ACCEPTED_ERROR = 1e-9  # above which the banded method is tried, as a part of the inflow

# A factorization is cheap if its cost, as `dissected` estimates it, is within either of these limits.
_CHEAP_COST = 1e9
_CHEAP_COST_PER_CONFIGURATION = 5000
_BYTES_TO_FACTORIZE = 1500  # for each configuration
_PANEL_SIZE = 3  # the columns that SuperLU treats together; its workspace grows with their number
_LEAST_GAIN = 4  # the factor by which a refinement must shrink the residual for another one to follow
_EXIT_TIME_REFINEMENTS = 4  # the most that follow a factorization

# The exit times get a multiple of the iterations that the sojourn times took, and some to spare.
_EXIT_TIME_ITERATION_FACTOR = 4
_SPARE_ITERATIONS = 1000
_ROUNDING_PER_VISIT = 20 * _EPSILON  # the residual that rounding leaves, for each unit of flow
_INNER_ITERATIONS = 15  # of GCROT, between two restarts
_RECYCLED_VECTORS = 5  # that GCROT carries over a restart

Sweep = Callable[[Floats], Floats]  # solves a triangular system for this right-hand side


class Balance(NamedTuple):
    """The balance equations of a set of configurations."""

    rates: sparse.csr_array  # [from, to], within the set
    exits: Floats  # [configuration]: the rate of its moves out of the set
    inflow: Floats  # [configuration]: the probability that the chain enters the set there
    totals: Floats  # [configuration]: the rate of all its moves

    def residual(self, times: Floats) -> Floats:
        return self.inflow + times @ self.rates - times * self.totals

    def accepts_exit_times(self, exit_times: Floats) -> bool:
        """Whether the true exit times are sure to be at most twice these estimates."""
        left_sides = exit_times * self.totals * (1 - _EPSILON) - self.rates @ exit_times  # 1 if exact
        return bool((left_sides >= 0.5).all() and (exit_times > 0).all())

    def error(self, times: Floats, exit_times: Floats) -> float:
        """A bound on the error of these sojourn times. It is infinite if the exit times are too rough.

        It covers both the probabilities of the ways out, and the relative error of the total time, weighted
        by the inflow.
        """
        residuals = np.abs(self.residual(times)) + _EPSILON * np.abs(times) * self.totals
        probability_error = residuals.sum()
        time_error = 2 * residuals @ exit_times / abs(times.sum()) * self.inflow.sum()
        error = max(probability_error, time_error)
        return float(error) if np.isfinite(error) and self.accepts_exit_times(exit_times) else np.inf


def sojourn_times(
    balance: Balance, points: Configurations | None, largest_changes: Ints, deadline: Deadline
) -> tuple[Floats, float]:
    """The sojourn times, and a bound on their error.

    `points` are the set's configurations, or None if they are in a good order for elimination already.
    `largest_changes` has, for each state, the most by which one move changes its count.
    """
    size = len(balance.inflow)
    total_inflow = balance.inflow.sum()
    if not total_inflow:
        return np.zeros(size), 0.0
    if points is None:
        order = np.arange(size)
        cost = 0.0
    else:
        order, cost = deadline.wait_for(lambda: dissected(points, largest_changes))

    # A lattice of one or two dimensions is cheap to factorize and slow to iterate on. With more dimensions,
    # it is the other way round.
    is_cheap = cost <= max(_CHEAP_COST, _CHEAP_COST_PER_CONFIGURATION * size)
    if is_cheap and not _limits.memory_shortage(size * _BYTES_TO_FACTORIZE, purpose="the factorization"):
        times, error = deadline.wait_for(lambda: _by_factorization(balance, order))
    else:
        times, error = _by_iteration(balance, deadline)

    if error > _ACCEPTED_ERROR * total_inflow:
        accurate_times = banded.sojourn_times(balance.rates, balance.exits, balance.inflow, deadline)
        if accurate_times is not None:
            outflow = accurate_times @ balance.exits
            return accurate_times, max(size * _EPSILON * total_inflow, abs(outflow - total_inflow))
    return np.maximum(times, 0), error


def _by_factorization(balance: Balance, order: Ints) -> tuple[Floats, float]:
    """The sojourn times and their error, by an LU factorization that eliminates in this order."""
    # Single precision takes less memory and time, and refinement mostly brings all the digits back.
    times, error = _by_refined_lu(balance, order, np.float32)
    if error <= _TARGET_ERROR * balance.inflow.sum():
        return times, error
    return _by_refined_lu(balance, order, np.float64)


def _by_refined_lu(balance: Balance, order: Ints, precision: type[np.floating]) -> tuple[Floats, float]:
    """Factorize in this precision, and refine the solution in double precision while that helps.

    The unknowns are the flows. Their matrix has a dominant diagonal of ones, so it needs no pivoting.
    """
    totals = balance.totals
    size = len(order)
    jump_probabilities = sparse.csr_array(sparse.diags_array(1 / totals) @ balance.rates, dtype=precision)
    identity = sparse.eye_array(size, dtype=precision)
    # The flows f are a row vector with f (I - P) = inflow. SciPy solves for a column, hence the transpose.
    matrix = sparse.csr_array(identity - jump_probabilities)[order][:, order].T
    times = np.zeros(size)
    try:
        # These options make SuperLU keep the given order, and take each pivot from the diagonal.
        factors = splu(
            matrix,
            permc_spec="NATURAL",
            diag_pivot_thresh=0,
            panel_size=_PANEL_SIZE,
            options={"SymmetricMode": True},
        )
    except RuntimeError:  # the matrix is singular in this precision
        return times, np.inf

    # Each right-hand side is scaled to the order of 1, so that it does not underflow in single precision.
    previous_norm = np.inf
    while True:
        residual = balance.residual(times)
        norm = np.abs(residual).sum()
        if not 0 < norm < previous_norm / _LEAST_GAIN:
            break
        flows = factors.solve((residual[order] / norm).astype(precision))
        times[order] += flows / totals[order] * norm
        previous_norm = norm

    # The exit times t are a column with (I - P) t = 1 / totals, so their solves undo the transpose.
    exit_times = np.zeros(size)
    for _ in range(_EXIT_TIME_REFINEMENTS):
        residual = (1 + balance.rates @ exit_times) / totals - exit_times
        norm = np.abs(residual).max()
        exit_times[order] += factors.solve((residual[order] / norm).astype(precision), trans="T") * norm
        if balance.accepts_exit_times(exit_times):
            break
    return times, balance.error(times, exit_times)


def _by_iteration(balance: Balance, deadline: Deadline) -> tuple[Floats, float]:
    """The sojourn times and their error, by a Krylov method whose unknowns are the flows."""
    rates = balance.rates
    totals = balance.totals
    total_inflow = balance.inflow.sum()
    forward = _triangle(rates.indptr, rates.indices, rates.data, totals, is_forward=True)
    backward = _triangle(rates.indptr, rates.indices, rates.data, totals, is_forward=False)
    iterations = 0

    def count_iteration() -> None:
        nonlocal iterations
        iterations += 1
        deadline.tick(iterations)

    sweeps = partial(_push_along, forward), partial(_push_along, backward)
    for flows in _approximations(*sweeps, balance.inflow / total_inflow, count_iteration):
        times = flows * total_inflow / totals
        attainable_error = max(_TARGET_ERROR, _ROUNDING_PER_VISIT * np.abs(flows).sum())
        can_improve = np.abs(balance.residual(times)).sum() > total_inflow * attainable_error
        if not can_improve:
            break

    # Flows are pushed along the moves, and exit times are pulled back along them, so their equations are the
    # transposed ones. Most exit times are near the mean time in the set, and the unknowns are the differences
    # from that. With a trap they may never converge, hence the limit.
    max_iterations = _EXIT_TIME_ITERATION_FACTOR * iterations + _SPARE_ITERATIONS
    mean_time = times.sum() / total_inflow
    residual = (1 - mean_time * balance.exits) / totals
    transposed_sweeps = partial(_pull_along, backward), partial(_pull_along, forward)
    for correction in _approximations(*transposed_sweeps, residual, count_iteration):
        exit_times = mean_time + correction
        if balance.accepts_exit_times(exit_times) or iterations > max_iterations:
            break
    return times, balance.error(times, exit_times)


def _approximations(
    solve_lower: Sweep, solve_upper: Sweep, right_side: Floats, on_iteration: Callable[[], None]
) -> Iterator[Floats]:
    """Ever better solutions x of (I - L - U) x = `right_side`, where L and U are strictly triangular.

    The method is GCROT, with symmetric Gauss-Seidel as its preconditioner. The two sweeps apply (I - L)^-1
    and (I - U)^-1. By Eisenstat's trick, a product with (I - L)^-1 (I - L - U) (I - U)^-1 takes one of each.
    """

    def preconditioned_product(vector: Floats) -> Floats:
        on_iteration()
        swept = solve_upper(vector.ravel())
        return swept + solve_lower(vector.ravel() - swept)

    size = len(right_side)
    operator = LinearOperator((size, size), preconditioned_product, dtype=float)
    swept_right_side = solve_lower(right_side)
    guess = np.zeros(size)
    recycled_vectors: list[object] = []  # SciPy keeps its subspace here from one restart to the next
    while True:
        guess, _ = gcrotmk(
            operator,
            swept_right_side,
            guess,
            rtol=1e-16,  # out of reach, as the caller decides when to stop
            maxiter=1,
            m=_INNER_ITERATIONS,
            k=_RECYCLED_VECTORS,
            CU=recycled_vectors,
        )
        yield solve_upper(guess)


class _Triangle(NamedTuple):
    """A triangular half of the matrix of jump probabilities, in CSR form."""

    is_forward: bool  # whether it has the moves to later configurations, or else those to earlier ones
    move_starts: Ints  # [configuration]: where its moves begin
    targets: NDArray[np.uint32]  # [move]
    probabilities: Floats  # [move]: its rate, as a part of the total rate of its configuration


@kernel(allocates=True)
def _triangle(
    move_starts: Indexes, targets: Indexes, rates: Floats, totals: Floats, is_forward: bool
) -> _Triangle:
    """One half of the rate matrix that has these CSR arrays, with each row divided by its total."""
    # There is room for all moves, but pages that are never written to take no memory.
    triangle = _Triangle(
        is_forward,
        np.zeros(len(move_starts), np.int64),
        np.empty(len(rates), np.uint32),
        np.empty(len(rates)),
    )
    kept = 0
    for origin in range(len(totals)):
        for move in range(move_starts[origin], move_starts[origin + 1]):
            # A move that is not kept is overwritten by the next one.
            triangle.targets[kept] = targets[move]
            triangle.probabilities[kept] = rates[move] / totals[origin]
            if (targets[move] > origin) == is_forward:
                kept += 1
        triangle.move_starts[origin + 1] = kept
    return triangle


@kernel(allocates=True)
def _push_along(triangle: _Triangle, inflow: Floats) -> Floats:
    """Solve x = inflow + x P for the triangle P: each configuration in turn passes on what it has got."""
    flows = inflow.copy()
    size = len(inflow)
    starts = triangle.move_starts
    for step in range(size):
        origin = step if triangle.is_forward else size - 1 - step
        flow = flows[origin]
        # An unsigned index spares Numba the test for a negative one.
        for move in range(np.uint64(starts[origin]), np.uint64(starts[origin + 1])):
            flows[triangle.targets[move]] += flow * triangle.probabilities[move]
    return flows


@kernel(allocates=True)
def _pull_along(triangle: _Triangle, right_side: Floats) -> Floats:
    """Solve x = right_side + P x for the triangle P: each configuration in turn adds its targets' values."""
    sums = right_side.copy()
    size = len(right_side)
    starts = triangle.move_starts
    for step in range(size):
        origin = size - 1 - step if triangle.is_forward else step
        total = sums[origin]
        for move in range(np.uint64(starts[origin]), np.uint64(starts[origin + 1])):
            total += sums[triangle.targets[move]] * triangle.probabilities[move]
        sums[origin] = total
    return sums
