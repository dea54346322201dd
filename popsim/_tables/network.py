"""A reaction network with mass-action rates: all that can happen to the counts, as a list of reactions.

It comes from a protocol that is written as reactions, or from any protocol's table of pairs.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from popsim._arrays import Codes, Floats, Ints
from popsim._tables.complete import CompleteTable, changes_counts
from popsim._tables.table import pair_words

if TYPE_CHECKING:
    from scipy.sparse import csr_array

NO_REACTANT = -1  # stands for a missing reactant, in a reaction that has fewer than two


class Network(NamedTuple):
    """Reactions of up to two reactants, sorted by their `first`. States are numbered from 0.

    With a agents in its first state and b in its second, a reaction's propensity is `rates` * a * b, or
    `rates` * a * (a - 1) if these are one state. An *effect* is a vector of changes to the counts, which
    several reactions may share. The last three arrays hold the effects as the rows of a sparse matrix.
    """

    size: int  # how many states there are
    first: Ints  # [reaction]: its first reactant, which is NONE only if `second` is too
    second: Ints  # [reaction]: its second reactant, or NONE
    rates: Floats  # [reaction]: its rate constant
    effects: Ints  # [reaction]: its effect
    starts: Ints  # [effect]: where its entries begin. A last item has the number of entries.
    states: Ints  # [entry]: a state whose count the effect changes
    changes: Ints  # [entry]: by how much that count changes


class Chemistry(NamedTuple):
    """Whether a scenario can be run as a reaction network, because its reactions are all that happens."""

    obstacle: str | None  # the reason why it cannot, or None if it can
    codes: Codes | None  # if it can: the codes of all states, ascending, which is how the network orders them
    pace: float | None  # if meetings of pairs can carry out the reactions too: interactions per unit of time


def network_of(first: Ints, second: Ints, rates: Floats, changes: "csr_array") -> Network:
    """The network of these reactions. `changes` has a row for each, and a column for each state.

    Reactions with the rate 0 or without any change are left out. Those with the same reactants and the same
    effect become one.
    """
    changes.sum_duplicates()
    changes.eliminate_zeros()
    kept = np.flatnonzero((np.diff(changes.indptr) > 0) & (rates > 0))

    # Equal rows of `changes` get the same effect.
    entries = np.column_stack([changes.indices, changes.data])
    spans = zip(changes.indptr[kept].tolist(), changes.indptr[kept + 1].tolist(), strict=True)
    known: dict[bytes, int] = {}
    effects = np.array(
        [known.setdefault(entries[start:end].tobytes(), len(known)) for start, end in spans], np.int64
    )
    _, examples = np.unique(effects, return_index=True)
    effect_rows = changes[kept[examples]]

    keys = np.column_stack([np.maximum(first, second)[kept], np.minimum(first, second)[kept], effects])
    keys, key_indices = np.unique(keys, axis=0, return_inverse=True)
    first, second, effects = keys.T.astype(np.int64, order="C")
    return Network(
        size=changes.shape[1],
        first=first,
        second=second,
        rates=np.bincount(key_indices.ravel(), rates[kept], len(keys)).astype(np.float64),
        effects=effects,
        starts=effect_rows.indptr.astype(np.int64),
        states=effect_rows.indices.astype(np.int64),
        changes=effect_rows.data.astype(np.int64),
    )


def network_of_pairs(table: CompleteTable, rate: float) -> Network:
    """The network of a table of pairs, if each ordered pair of agents meets at this rate.

    The table's states must lead to no others.
    """
    from scipy.sparse import csr_array

    size = len(table.codes)
    before = pair_words(table.codes, table.codes)[table.branches.pair]
    reactions = table.branches.take(np.flatnonzero(changes_counts(before, table.branches.after)))
    first, second = np.divmod(reactions.pair.astype(np.int64), size)
    products = table.codes.searchsorted(reactions.after.view(np.uint32)).reshape(-1, 2)
    # Each reaction has four entries: -1 for each reactant, and +1 for each product.
    states = np.column_stack([first, second, products])
    signs = np.tile([-1, -1, 1, 1], len(states))
    row_starts = np.arange(0, states.size + 1, 4)
    changes = csr_array((signs, states.ravel(), row_starts), shape=(len(states), size))
    return network_of(first, second, reactions.probability * rate, changes)


def stoichiometry(network: Network) -> "csr_array":
    """The stoichiometry as a matrix [reaction, state]: by how much each reaction changes each count."""
    from scipy.sparse import csr_array

    shape = len(network.starts) - 1, network.size
    return csr_array((network.changes, network.states, network.starts), shape=shape)[network.effects]


def propensities(network: Network, counts: Floats | Ints) -> Floats:
    """The rate at which each reaction fires, with these counts of the states."""
    padded = np.append(counts, 1.0)  # NONE indexes the last item, so a missing reactant is a factor of 1
    is_one_state_twice = (network.first == network.second) & (network.first != NO_REACTANT)
    partners = padded[network.second] - is_one_state_twice  # an agent cannot be its own partner
    return network.rates * padded[network.first] * partners
