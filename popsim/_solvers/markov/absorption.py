"""Where a chain ends up, how long it takes to get there, and how it spends its time from then on.

A *component* is a strongly connected set of configurations. A *bottom* component is one that no move leaves.
The chain is *absorbed* when it enters a bottom component, which it does with probability 1.
"""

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

_SMALL_COMPONENT = 64  # the most configurations in a component that shares its batch with others
_BATCH_SIZE = 1 << 17  # in configurations, roughly
_TOLERATED_ERROR = 1e-6
_POWER_STEPS = 15  # of the power iteration that looks for an often visited configuration


class Components(NamedTuple):
    """A chain's strongly connected components. A move from one to another leads to a lower label."""

    labels: Ints  # [configuration]: its component
    are_bottom: Flags  # [component]: whether no move leaves it


def components_of(rates: csr_array) -> Components:
    count, labels = connected_components(rates, connection="strong")
    origins = np.repeat(labels, np.diff(rates.indptr))  # [move]: the component that it starts in
    targets = labels[rates.indices]  # [move]: the component that it leads to
    assert (origins >= targets).all(), "SciPy numbers them as Tarjan's search finishes them"
    are_bottom = np.ones(count, bool)
    are_bottom[origins[origins != targets]] = False
    return Components(labels, are_bottom)


class Absorption(NamedTuple):
    """Where and when a chain enters a bottom component."""

    components: Components
    arrivals: Floats  # [configuration]: the probability that the chain is absorbed just there
    time: float  # the expected time until absorption
    error: float  # a bound on the numerical error


def absorption_of(chain: MarkovChain, start: Floats, largest_changes: Ints, deadline: Deadline) -> Absorption:
    """Let the probabilities in `start` flow through the components, from the highest label down.

    `largest_changes` has, for each state, the most by which one move changes its count.
    """
    components = components_of(chain.rates)
    arrivals = np.pad(start, (0, len(chain.configurations) - len(start)))
    time = 0.0
    error = 0.0
    for members, is_large in _batches(components):
        moves = chain.rates[members]
        balance = _balance(moves, members, arrivals[members])
        points = chain.configurations[members] if is_large else None
        times, batch_error = sojourn_times(balance, points, largest_changes, deadline)
        arrivals += times @ moves
        arrivals[members] = 0
        time += times.sum()
        error += batch_error
    if not np.isfinite(time):
        error = np.inf
    return Absorption(components, arrivals, float(time), _checked(error))


def _checked(error: float) -> float:
    """The error itself, if it is small enough for an answer to be given."""
    if not error <= _TOLERATED_ERROR:
        raise EngineError(
            "the chain's equations cannot be solved to 6 digits, as it lingers too long in some of its "
            "configurations. Try a smaller n, or a run to a time"
        )
    return error


def _batches(components: Components) -> Iterator[tuple[Ints, bool]]:
    """The configurations outside the bottom components, in batches. No move leads to an earlier batch.

    A batch is one large component or several small ones. With each comes whether it is a large one.
    """
    transient = np.flatnonzero(~components.are_bottom[components.labels])
    order = transient[np.argsort(-components.labels[transient], kind="stable")]
    # The arrays below have an entry for each component. `starts` are positions in `order`.
    starts = np.flatnonzero(np.diff(components.labels[order], prepend=-1))
    are_large = np.diff(starts, append=len(order)) > _SMALL_COMPONENT
    follow_a_large_one = np.roll(are_large, 1)
    follow_a_full_batch = np.diff(starts // _BATCH_SIZE, prepend=-1) > 0
    begin_a_batch = are_large | follow_a_large_one | follow_a_full_batch
    batches = np.split(order, starts[begin_a_batch][1:])
    yield from zip(batches, are_large[begin_a_batch].tolist(), strict=False)


def _balance(moves: csr_array, members: Ints, inflow: Floats) -> Balance:
    """The balance equations of the configurations `members`, whose rows of the rate matrix are `moves`."""
    is_outside = np.ones(moves.shape[1])
    is_outside[members] = 0
    exits = moves @ is_outside  # subtracting the inner rates from the totals would lose rare exits
    return Balance(moves[:, members], exits, inflow, totals=moves.sum(axis=1))


def long_run_of(
    chain: MarkovChain, absorption: Absorption, largest_changes: Ints, deadline: Deadline
) -> tuple[Floats, float]:
    """The share of time in each configuration as time goes to infinity, and a bound on the error.

    The probability that arrives in a bottom component spreads over it by its stationary law.
    """
    labels = absorption.components.labels
    probabilities = np.bincount(labels, absorption.arrivals)  # [component]
    sizes = np.bincount(labels)  # [component]
    by_component = np.argsort(labels, kind="stable")
    ends = np.cumsum(sizes)  # [component]: where its members end in `by_component`
    shares = absorption.arrivals.copy()
    error = absorption.error
    for label in np.flatnonzero((probabilities > 0) & (sizes > 1)):
        members = by_component[ends[label] - sizes[label] : ends[label]]
        law, law_error = _stationary_law(chain, members, largest_changes, deadline)
        shares[members] = probabilities[label] * law
        error += probabilities[label] * law_error
    return shares, _checked(error)


def _stationary_law(
    chain: MarkovChain, members: Ints, largest_changes: Ints, deadline: Deadline
) -> tuple[Floats, float]:
    """The stationary law of a bottom component, and a bound on its error.

    It is proportional to the sojourn times of one excursion from a configuration, `home`, back to it.
    """
    is_whole_chain = len(members) == len(chain.configurations)
    rates = chain.rates if is_whole_chain else chain.rates[members][:, members]
    totals = rates.sum(axis=1)
    home = _often_visited(rates, totals, deadline)  # short excursions keep the equations well conditioned
    at_home = np.zeros(len(members))
    at_home[home] = 1
    rates_elsewhere = np.where(rates.indices == home, 0, rates.data)
    excursion = Balance(
        rates=csr_array((rates_elsewhere, rates.indices, rates.indptr), shape=rates.shape),
        exits=rates @ at_home,
        inflow=at_home,
        totals=totals,
    )
    times, error = sojourn_times(excursion, chain.configurations[members], largest_changes, deadline)
    law = times / times.sum()
    if not np.isfinite(law).all():
        return law, np.inf
    return law, 2 * error


def _often_visited(rates: csr_array, totals: Floats, deadline: Deadline) -> int:
    """A guess at the configuration that is entered most often, by a few steps of power iteration."""
    flows = np.ones(len(totals))
    for step in range(_POWER_STEPS):
        flows = (flows / totals) @ rates + flows / 4  # the part that stays damps a periodic chain
        deadline.tick(step)
    return int(flows.argmax())
