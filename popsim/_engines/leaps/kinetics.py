"""A reaction network in the form that the kernels of the engine `leaps` take, and their other arguments.

A *fence* has bounds on how many molecules pass each of some *tests*. Inside it, the kernels may fire many
reactions in one *round*, but only the last reaction of a round may leave it (see `Fence`).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from popsim._arrays import Flags, Floats, Ints
from popsim._jit.compiling import helper
from popsim._tables.network import NO_REACTANT, Network

Indices = NDArray[np.uint32]  # unsigned, so that a kernel need not check for negative ones

FAN_OUT = 8  # how many children a node has in the tree of propensities
_MOST_DENSE_AMOUNTS = 16  # the most amounts of a *small* network, which has at most FAN_OUT reactions


class IndexLists(NamedTuple):
    """Many lists of indices in two arrays. List k is `items[starts[k] : starts[k + 1]]`."""

    starts: Indices
    items: Indices


_NO_LISTS = IndexLists(np.zeros(0, np.uint32), np.zeros(0, np.uint32))


class Kinetics(NamedTuple):
    """The reactions, in terms of the array of *amounts* that the kernels keep.

    That array has the count of each state, then the count of each test of the fence, and last a 1, which
    stands in for a missing reactant. Amounts are doubles, which hold any count exactly.

    A network that is not small has a tree of propensities, in which each node is the sum of its children.
    Node k has the children from FAN_OUT * k + 1 on. The inner nodes come first, and then a leaf for each
    reaction.
    """

    states: int  # how many there are
    first: Indices  # [reaction]: the amount that is its first reactant
    second: Indices  # [reaction]: the amount that is its second reactant
    same_reactants: Floats  # [reaction]: 1 if both reactants are the same state, and else 0
    rates: Floats  # [reaction]: its rate constant for a unit of time, or in discrete time for an interaction
    is_discrete: bool  # whether time goes in whole interactions, each of which has at most one reaction
    changed: IndexLists  # [reaction]: the amounts that it changes
    changes: Floats  # [item of `changed`]: by how much that amount changes
    dense_changes: Floats  # [reaction, amount]: the change. It has no rows unless the network is small.
    dependents: IndexLists  # [amount]: the reactions that have it as a reactant. Empty in a small network.
    ancestors: IndexLists  # [amount]: the nodes above those reactions, bottom up. Empty in a small network.
    inner_nodes: int  # how many the tree has, or 0 in a small network


class ReactionLimits(NamedTuple):
    """How far one call of `run_reactions` is to go. Times count from the start of the call."""

    # Ascending times that no leap may cross. The call ends at the last, and notes the counts at the others.
    breakpoints: Floats
    most_reactions: int
    to_silence: bool  # whether to return as soon as no reaction can fire
    lowest: Floats  # [test]: the fence's lower bound
    highest: Floats  # [test]: the fence's upper bound
    halts: bool  # whether to return after a round that ends outside the fence


class ReactionTrace(NamedTuple):
    """What one call of `run_reactions` fills in. Times and reactions count from the start of the call."""

    breakpoint_counts: Ints  # [breakpoint but the last, state]
    breakpoint_reactions: Ints  # [breakpoint but the last]: how many reactions had fired by then
    round_times: Floats  # [round]: the time at its end. The call returns when this array is full.
    round_reactions: Ints  # [round]: how many reactions had fired at its end
    round_passing: Ints  # [test, round]: the test's count at its end

    def first_rounds(self, rounds: int) -> "ReactionTrace":
        """The trace with its last three arrays cut to the length `rounds`."""
        return ReactionTrace(
            self.breakpoint_counts,
            self.breakpoint_reactions,
            self.round_times[:rounds],
            self.round_reactions[:rounds],
            self.round_passing[:, :rounds],
        )


class Partition(NamedTuple):
    """A split of the reactions into *common* ones, which may fire in the middle of a leap, and *rare* ones.

    A rare reaction can only be the last of a leap. `leaping.py` explains the method.
    """

    is_common: Flags  # [reaction]
    max_fall: Floats  # [amount]: the most that one common reaction takes from it
    max_rise: Floats  # [amount]: the most that one common reaction adds to it
    propensities: Floats  # [reaction]: scratch space for the propensities, or for their lower bounds
    running_sums: Floats  # [reaction]: scratch space for the running sums of the lower bounds


@helper
def propensity(kinetics: Kinetics, reaction: int, amounts: Floats) -> float:
    """The rate at which the reaction fires with these amounts."""
    # A molecule cannot react with itself. Subtracting 0 or 1 avoids a branch.
    partners = amounts[kinetics.second[reaction]] - kinetics.same_reactants[reaction]
    return kinetics.rates[reaction] * amounts[kinetics.first[reaction]] * partners


@helper
def fire(kinetics: Kinetics, reaction: int, times: float, amounts: Floats) -> None:
    """Change the amounts as the reaction does when it fires `times` times."""
    for entry in range(kinetics.changed.starts[reaction], kinetics.changed.starts[reaction + 1]):
        amounts[kinetics.changed.items[entry]] += times * kinetics.changes[entry]


@helper
def is_inside_fence(kinetics: Kinetics, limits: ReactionLimits, amounts: Floats) -> bool:
    inside = True
    for test in range(len(limits.lowest)):
        inside &= limits.lowest[test] <= amounts[kinetics.states + test] <= limits.highest[test]
    return inside


def _index_lists(owners: Ints, items: Ints, count: int) -> IndexLists:
    """Make `count` lists, with each item in the list that `owners` gives for it. The owners must ascend."""
    return IndexLists(owners.searchsorted(np.arange(count + 1)).astype(np.uint32), items.astype(np.uint32))


def _changes_of_amounts(network: Network, tests: Ints) -> tuple[Ints, Ints, Floats]:
    """All changes to the counts of states and tests, as three columns: reaction, amount, and change.

    The rows are sorted by reaction.
    """
    # Each reaction gets a row for each of the network's entries for its effect.
    lengths = np.diff(network.starts)[network.effects]
    reactions = np.repeat(np.arange(len(lengths)), lengths)
    first_rows = lengths.cumsum() - lengths
    offsets = network.starts[network.effects] - first_rows  # [reaction]: from its rows to its entries
    entries = np.arange(len(reactions)) + offsets[reactions]
    states = network.states[entries]
    changes = network.changes[entries].astype(np.float64)

    parts = [(reactions, states, changes)]
    for test, passes in enumerate(tests):
        net_changes = np.bincount(reactions, changes * passes[states], len(lengths))
        changing = net_changes.nonzero()[0]
        parts.append((changing, np.full(len(changing), network.size + test), net_changes[changing]))
    reactions, amounts, changes = map(np.concatenate, zip(*parts, strict=True))
    order = reactions.argsort(kind="stable")
    return reactions[order], amounts[order], changes[order]


def _tree_structure(network: Network, amounts: int) -> tuple[IndexLists, IndexLists, int]:
    """The fields `dependents`, `ancestors` and `inner_nodes` of `Kinetics`, for this number of amounts."""
    reactions = len(network.rates)
    inner_nodes = 1
    leaves = FAN_OUT
    while leaves < reactions:
        inner_nodes += leaves
        leaves *= FAN_OUT

    # Rows of (reactant, reaction).
    uses = np.column_stack([np.append(network.first, network.second), np.tile(np.arange(reactions), 2)])
    uses = np.unique(uses[uses[:, 0] != NO_REACTANT], axis=0)

    # Rows of (reactant, node), level by level from the leaves' parents up to the root.
    level = uses + [0, inner_nodes]
    levels = [uses[:0]]  # an empty one, for a network without any reactant
    while level[:, 1].any():
        parents = (level[:, 1] - 1) // FAN_OUT
        level = np.unique(np.column_stack([level[:, 0], parents]), axis=0)
        levels.append(level)
    above = np.concatenate(levels)
    above = above[above[:, 0].argsort(kind="stable")]

    dependents = _index_lists(uses[:, 0], uses[:, 1], amounts)
    ancestors = _index_lists(above[:, 0], above[:, 1], amounts)
    return dependents, ancestors, inner_nodes


def kinetics_of(network: Network, pace: float | None, tests: Ints) -> Kinetics:
    """The network in the kernels' form.

    `pace` is the number of interactions in a unit of time if time is discrete, and else None.
    `tests[test, state]` is 1 if the state passes that test of the fence, and else 0.
    """
    reaction_count = len(network.rates)
    amount_count = network.size + len(tests) + 1
    reactions, amounts, changes = _changes_of_amounts(network, tests)
    if reaction_count <= FAN_OUT and amount_count <= _MOST_DENSE_AMOUNTS:
        dense_changes = np.zeros((reaction_count, amount_count))
        dense_changes[reactions, amounts] = changes
        dependents = ancestors = _NO_LISTS
        inner_nodes = 0
    else:
        dense_changes = np.zeros((0, amount_count))
        dependents, ancestors, inner_nodes = _tree_structure(network, amount_count)
    the_one = amount_count - 1  # the amount that is always 1
    return Kinetics(
        states=network.size,
        first=np.where(network.first == NO_REACTANT, the_one, network.first).astype(np.uint32),
        second=np.where(network.second == NO_REACTANT, the_one, network.second).astype(np.uint32),
        same_reactants=((network.first == network.second) & (network.first != NO_REACTANT)).astype(
            np.float64
        ),
        rates=network.rates / (pace or 1),
        is_discrete=pace is not None,
        changed=_index_lists(reactions, amounts, reaction_count),
        changes=changes,
        dense_changes=dense_changes,
        dependents=dependents,
        ancestors=ancestors,
        inner_nodes=inner_nodes,
    )


def new_partition(kinetics: Kinetics) -> Partition:
    """Arrays for `choose_partition` to fill in."""
    reactions = len(kinetics.rates)
    amounts = kinetics.dense_changes.shape[1]
    return Partition(
        np.zeros(reactions, bool),
        np.zeros(amounts),
        np.zeros(amounts),
        np.zeros(reactions),
        np.zeros(reactions),
    )


def new_propensity_tree(kinetics: Kinetics) -> Floats:
    """Room for the tree of propensities. A small network keeps their running sums in it instead."""
    return np.zeros(FAN_OUT * max(kinetics.inner_nodes, 1) + 1)
