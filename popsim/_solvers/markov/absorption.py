"""Where a chain ends up, and how long it takes to get there."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from popsim._arrays import Flags, Floats, Ints
from popsim._errors import EngineError
from popsim._solvers.deadline import Deadline
from popsim._solvers.markov.sojourn_times import Balance, sojourn_times
from popsim._solvers.reachability import MarkovChain

_SMALL = 64  # components of up to so many configurations are solved together
_MOST_TOGETHER = 1 << 17
_TOLERATED = 1e-6
_WARMING_STEPS = 15


class Components(NamedTuple):
    """The strongly connected ones. A move from one to another leads to a lower number."""

    labels: Ints  # [configuration]
    are_bottom: Flags  # [component]: whether no move leaves it


def components_of(rates: csr_array) -> Components:
    count, labels = connected_components(rates, connection="strong")
    origins, targets = np.repeat(labels, np.diff(rates.indptr)), labels[rates.indices]
    assert (origins >= targets).all(), "SciPy numbers them as Tarjan's search finishes them"
    are_bottom = np.ones(count, bool)
    are_bottom[origins[origins != targets]] = False
    return Components(labels, are_bottom)


class Absorption(NamedTuple):
    components: Components
    arrivals: (
        Floats  # [configuration]: the probability that it is the first one reached in a bottom component
    )
    time: float  # until then, on average
    error: float


def absorption_of(chain: MarkovChain, start: Floats, reach: Ints, deadline: Deadline) -> Absorption:
    """The probability flows through the components, from the highest number down."""
    components = components_of(chain.rates)
    flow, time, error = np.pad(start, (0, len(chain.are_stops) - len(start))), 0.0, 0.0
    for members, is_one in _batches(components):
        rows = chain.rates[members]
        balance = _balance(rows, members, flow[members])
        times, own_error = sojourn_times(
            balance, chain.configurations[members] if is_one else None, reach, deadline
        )
        flow += times @ rows
        flow[members] = 0
        time, error = time + times.sum(), error + own_error
    return Absorption(components, flow, float(time), _checked(error if np.isfinite(time) else np.inf))


def _checked(error: float) -> float:
    if not error <= _TOLERATED:
        raise EngineError(
            "the chain's equations cannot be solved to 6 digits, as it lingers too long in some of its "
            "configurations. Try a smaller n, or a run to a time"
        )
    return error


def _batches(components: Components) -> Iterator[tuple[Ints, bool]]:
    """Each large component on its own, and small ones together, with whether it is a large one."""
    passing = np.flatnonzero(~components.are_bottom[components.labels])
    order = passing[np.argsort(-components.labels[passing], kind="stable")]
    starts = np.flatnonzero(np.diff(components.labels[order], prepend=-1))
    are_large = np.diff(starts, append=len(order)) > _SMALL
    are_first = are_large | np.roll(are_large, 1) | (np.diff(starts // _MOST_TOGETHER, prepend=-1) > 0)
    yield from zip(np.split(order, starts[are_first][1:]), are_large[are_first].tolist(), strict=False)


def _balance(rows: csr_array, members: Ints, inflow: Floats) -> Balance:
    """The exits are added up, and not found by a subtraction, which would lose rare ones."""
    is_outside = np.ones(rows.shape[1])
    is_outside[members] = 0
    return Balance(rows[:, members], rows @ is_outside, inflow, rows.sum(axis=1))


def long_run_of(
    chain: MarkovChain, fate: Absorption, reach: Ints, deadline: Deadline
) -> tuple[Floats, float]:
    """The share of time in each configuration as time goes to infinity, and the error."""
    labels, shares, error = fate.components.labels, fate.arrivals.copy(), fate.error
    masses, order = np.bincount(labels, fate.arrivals), np.argsort(labels, kind="stable")
    ends = np.cumsum(sizes := np.bincount(labels))
    for label in np.flatnonzero((masses > 0) & (sizes > 1)):
        members = order[ends[label] - sizes[label] : ends[label]]
        law, own_error = _stationary(chain, members, reach, deadline)
        shares[members], error = masses[label] * law, error + masses[label] * own_error
    return shares, _checked(error)


def _stationary(chain: MarkovChain, members: Ints, reach: Ints, deadline: Deadline) -> tuple[Floats, float]:
    """From the times in an excursion from one configuration, which should be a common one."""
    rates = chain.rates if len(members) == len(chain.are_stops) else chain.rates[members][:, members]
    totals, flows = rates.sum(axis=1), np.ones(len(members))
    for step in range(_WARMING_STEPS):
        flows = (flows / totals) @ rates + flows / 4
        deadline.tick(step)
    home = int(flows.argmax())
    # An excursion begins at home, and a move back there is its exit.
    leads_home, at_home = rates.indices == home, np.zeros(len(members))
    at_home[home] = 1
    away = csr_array((np.where(leads_home, 0, rates.data), rates.indices, rates.indptr), shape=rates.shape)
    balance = Balance(away, rates @ at_home, at_home, totals)
    times, error = sojourn_times(balance, chain.configurations[members], reach, deadline)
    law = times / times.sum()
    return law, 2 * error if np.isfinite(law).all() else np.inf
