"""Turns what `popsim_reactions` gives into a `Network`."""

import math
from collections.abc import Callable
from numbers import Real

import numpy as np

from popsim._errors import PluginError
from popsim._hooks.hookset import Hook
from popsim._hooks.plugin_set import PluginSet
from popsim._states.catalog import Catalog
from popsim._tables.network import NO_REACTANT, Chemistry, Network, network_of


def network_reader(
    catalog: Catalog, chemistry: Chemistry, plugins: Callable[[], PluginSet]
) -> Callable[[], Network]:
    """A function that reads the protocol's reactions, from the objects that `plugins` gives at that time."""

    def read() -> Network:
        from scipy.sparse import csr_array

        assert chemistry.codes is not None
        number_of = {code: number for number, code in enumerate(chemistry.codes.tolist())}
        hook = plugins().hooks["reactions"][0]
        pairs = []  # [reaction]: its two reactants, with NONE for each that it lacks
        rates = []
        # The changes of the counts, as a sparse matrix with a row for each reaction.
        states: list[int] = []
        changes: list[int] = []
        starts = [0]
        for reaction in hook.listed():
            left, right, rate = _checked(hook, catalog, reaction)
            reactants = [number_of[code] for code in left]
            products = [number_of[code] for code in right]
            pairs.append(reactants + [NO_REACTANT] * (2 - len(reactants)))
            rates.append(rate)
            states += reactants + products
            changes += [-1] * len(reactants) + [1] * len(products)
            starts.append(len(states))
        table = csr_array((changes, states, starts), shape=(len(rates), len(number_of)), dtype=np.int64)
        first, second = np.array(pairs, np.int64).reshape(-1, 2).T
        return network_of(first, second, np.array(rates, np.float64), table)

    return read


def _checked(hook: Hook, catalog: Catalog, reaction: object) -> tuple[list[int], list[int], float]:
    """The codes of a reaction's reactants, those of its products, and its rate."""
    try:
        match reaction:
            case ([*left], [*right], Real() as rate) if len(left) <= 2 and 0 <= float(rate) < math.inf:
                code_of = {
                    name: catalog.moved(catalog.space.default, catalog.find(name)) for name in {*left, *right}
                }
                return [code_of[name] for name in left], [code_of[name] for name in right], float(rate)
        raise ValueError(
            f"expected a list of up to two reactants, a list of products and a rate, not {reaction!r}"
        )
    except ValueError as error:
        raise PluginError(f"plugin {hook.plugin_name}: in popsim_reactions, {error}") from None
