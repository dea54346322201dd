"""A network in the form that the kernels of `leaps` take, and what those kernels are asked."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from popsim._arrays import Flags, Floats, Ints
from popsim._jit.compiling import helper
from popsim._tables.network import NONE, Network

Indices = NDArray[np.uint32]  # unsigned, so that a kernel need not look for negative ones

FAN = 8  # children of a node in the tree of propensities
_MOST_DENSE_AMOUNTS = 16


class Lists(NamedTuple):
    """List k is `items[starts[k] : starts[k + 1]]`."""

    starts: Indices
    items: Indices


class Kinetics(NamedTuple):
    """The kernels keep *amounts*: the count of each state, then of each test of a fence, and last a 1.

    They are doubles, which hold any count exactly. The 1 stands in for a missing reactant.
    """

    states: int
    first: Indices  # [reaction]: the amount that is its first reactant
    second: Indices  # [reaction]
    alike: Floats  # [reaction]: 1 if these are one state, and else 0
    rates: Floats  # [reaction]: for a unit of time, or if it is paced, for an interaction
    is_paced: bool  # whether time goes in whole interactions, of which each has at most one reaction
    changed: Lists  # [reaction]: the amounts that it changes
    changes: Floats  # by how much, for each item of `changed`
    # A small network has the first of these, and a larger one the other three.
    dense: Floats  # [reaction, amount]: the change
    readers: Lists  # [amount]: the reactions that have it as a reactant
    ancestors: Lists  # [amount]: the nodes above its readers, each after its children
    inner_nodes: int  # node k has the children from FAN * k + 1 on, and the reactions follow the inner nodes


class Course(NamedTuple):
    """Where a call is to go. Times count from its start."""

    rests: Floats  # [rest]: ascending, with the end last. No leap goes across one.
    most_reactions: int
    to_silence: bool
    lowest: Floats  # [test]: as in a `Fence`
    highest: Floats  # [test]
    halts: bool


class Notes(NamedTuple):
    """What a call fills in."""

    rest_counts: Ints  # [rest but the last, state]
    rest_reactions: Ints  # [rest but the last]: how many had fired in this call
    round_times: Floats  # [round]: the call returns when all are filled
    round_reactions: Ints  # [round]
    round_passing: Ints  # [test, round]


class Plan(NamedTuple):
    """Which reactions may fire in the middle of a leap, and what that can do to each amount."""

    is_common: Flags  # [reaction]: the others are *rare*, and end a leap
    falls: Floats  # [amount]: the most that one common reaction takes from it
    rises: Floats  # [amount]: and adds to it
    propensities: Floats  # [reaction]: room for them, or for their lower bounds
    sums: Floats  # [reaction]: room for the running sums of those


@helper
def propensity(kinetics: Kinetics, reaction: int, amounts: Floats) -> float:
    second = amounts[kinetics.second[reaction]] - kinetics.alike[reaction]
    return kinetics.rates[reaction] * amounts[kinetics.first[reaction]] * second


@helper
def fire(kinetics: Kinetics, reaction: int, times: float, amounts: Floats) -> None:
    for entry in range(kinetics.changed.starts[reaction], kinetics.changed.starts[reaction + 1]):
        amounts[kinetics.changed.items[entry]] += times * kinetics.changes[entry]


@helper
def is_inside(kinetics: Kinetics, course: Course, amounts: Floats) -> bool:
    inside = True
    for test in range(len(course.lowest)):
        inside &= course.lowest[test] <= amounts[kinetics.states + test] <= course.highest[test]
    return inside


def _lists(owners: Ints, items: Ints, count: int) -> Lists:
    """`owners` are ascending."""
    return Lists(owners.searchsorted(np.arange(count + 1)).astype(np.uint32), items.astype(np.uint32))


def _changes_with_tests(network: Network, tests: Ints) -> tuple[Ints, Ints, Floats]:
    """Entries in the order of the reactions: the reaction, the amount, and the change."""
    lengths = np.diff(network.starts)[network.effects]
    reactions = np.repeat(np.arange(len(lengths)), lengths)
    entries = (
        np.arange(len(reactions)) + (network.starts[network.effects] - lengths.cumsum() + lengths)[reactions]
    )
    states, changes = network.states[entries], network.changes[entries].astype(np.float64)
    parts = [(reactions, states, changes)]
    for test, passes in enumerate(tests):
        sums = np.bincount(reactions, changes * passes[states], len(lengths))
        parts.append(
            (changing := sums.nonzero()[0], np.full(len(changing), network.size + test), sums[changing])
        )
    reactions, amounts, changes = map(np.concatenate, zip(*parts, strict=True))
    order = reactions.argsort(kind="stable")
    return reactions[order], amounts[order], changes[order]


def _tree(network: Network, size: int) -> tuple[Lists, Lists, int]:
    """`readers`, `ancestors` and `inner_nodes`."""
    count, inner, leaves = len(network.rates), 1, FAN
    while leaves < count:
        inner, leaves = inner + leaves, FAN * leaves
    read = np.column_stack([np.append(network.first, network.second), np.tile(np.arange(count), 2)])
    read = np.unique(read[read[:, 0] != NONE], axis=0)
    above, levels = read + [0, inner], [read[:0]]
    while above[:, 1].any():
        above = np.unique(np.column_stack([above[:, 0], (above[:, 1] - 1) // FAN]), axis=0)
        levels.append(above)
    above = np.concatenate(levels)
    above = above[above[:, 0].argsort(kind="stable")]
    return _lists(read[:, 0], read[:, 1], size), _lists(above[:, 0], above[:, 1], size), inner


_NO_LISTS = Lists(np.zeros(0, np.uint32), np.zeros(0, np.uint32))


def kinetics_of(network: Network, pace: float | None, tests: Ints) -> Kinetics:
    """`pace` is the number of interactions in a unit of time, and `tests` has a row of 0s and 1s for each."""
    count, size = len(network.rates), network.size + len(tests) + 1
    reactions, amounts, changes = _changes_with_tests(network, tests)
    is_small = count <= FAN and size <= _MOST_DENSE_AMOUNTS
    dense = np.zeros((count * is_small, size))
    if is_small:
        dense[reactions, amounts] = changes
    return Kinetics(
        network.size,
        (network.first % size).astype(np.uint32),
        (network.second % size).astype(np.uint32),
        1.0 * ((network.first == network.second) & (network.first != NONE)),
        network.rates / (pace or 1),
        pace is not None,
        _lists(reactions, amounts, count),
        changes,
        dense,
        *((_NO_LISTS, _NO_LISTS, 0) if is_small else _tree(network, size)),
    )


def new_plan(kinetics: Kinetics) -> Plan:
    count, size = len(kinetics.rates), kinetics.dense.shape[1]
    return Plan(np.zeros(count, bool), np.zeros(size), np.zeros(size), np.zeros(count), np.zeros(count))


def new_tree(kinetics: Kinetics) -> Floats:
    """[node]: the sum of the propensities below it."""
    return np.zeros(FAN * max(kinetics.inner_nodes, 1) + 1)
