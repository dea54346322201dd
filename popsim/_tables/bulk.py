"""Tabulates many pairs in one call of a plugin's `popsim_tabulate`.

That hook gets the bare values of the first field of the states. For each pair it returns two new values, or
None to write nothing, or a function that takes `chance` and returns either of these.

A pair is a 64-bit *word* with two state codes, and a *node* is what a table stores for it (see
`flip_trees.py`).
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, compress, count, groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from popsim._arrays import Words
from popsim._states.fields import Slot
from popsim._tables.flip_trees import FlipTrees
from popsim._tables.stage import Chance, Effect, Stage

# The hook may copy each value that it gets, and many copies at a time would set off the garbage collector.
_PAIRS_PER_CALL = 100


def bulk_mask(stage: Stage) -> int:
    """The bits of a pair that `popsim_tabulate` reads and writes: the first field of both agents."""
    mask = stage.space.field_slots[0].mask
    return mask | (mask << 32)


def explore_in_bulk(stage: Stage, trees: FlipTrees, before: Words) -> tuple[NDArray[np.int32], bool]:
    """The node for each of these pairs, and whether the hook writes to any of them."""
    field = stage.space.field_slots[0]
    mask = bulk_mask(stage)
    nodes = np.full(len(before), trees.leaf(0, 0), np.int32)  # the leaf that writes nothing
    any_random_writes = False
    certain: list[int] = []  # the indices of the pairs whose result is two values
    value_indices: list[int] = []  # for each such pair, the indices of these two among the field's values
    # The results are taken in order, because an open field numbers its values as it first sees them.
    for start, is_random, results in _runs_of_results(stage, field, before):
        if is_random:
            for index, result in enumerate(results, start):
                call = partial(_effect_of_random_result, field, mask, result)
                nodes[index], _, _, written = trees.explore_call(stage, call)
                any_random_writes = any_random_writes or bool(written)
        else:
            new_pairs = list(filter(None, results))
            if not set(map(len, new_pairs)) <= {2}:
                raise ValueError("each result must be two values, None, or a function of `chance`")
            certain += compress(count(start), results)  # the indices of the results that are not None
            value_indices += field.indices_of(list(chain.from_iterable(new_pairs)))
    new_codes = np.array(value_indices, np.uint32) << field.shift
    nodes[certain] = trees.leaves_of(mask, new_codes.view(np.uint64))
    return nodes, any_random_writes or bool(certain)


def _runs_of_results(stage: Stage, field: Slot, before: Words) -> Iterator[tuple[int, bool, list[Any]]]:
    """Call the hook on all pairs, and split its results into runs that are all functions or have none.

    For each run it yields the index of its first pair, whether its results are functions, and the results.
    """
    assert stage.bulk_hook is not None
    value_indices = ((before.view(np.uint32) & np.uint32(field.mask)) >> field.shift).tolist()
    values = list(map(field.values.__getitem__, value_indices))
    initiators, responders = values[::2], values[1::2]
    start = 0
    while start < len(before):
        end = min(start + _PAIRS_PER_CALL, len(before))
        results = stage.bulk_hook(initiators[start:end], responders[start:end])
        if len(results) != end - start:
            raise ValueError(f"it was given {end - start} pairs, and returned {len(results)} results")
        for is_random, group in groupby(results, callable):
            run = list(group)
            yield start, is_random, run
            start += len(run)


def _effect_of_random_result(
    field: Slot, mask: int, result: Callable[[Chance], Any], chance: Chance
) -> Effect:
    """Call a result that is a function of `chance`, as if it were the transition hook."""
    new_values = result(chance)
    if new_values is None:
        return Effect(mask, 0, 0, 0)
    first, second = new_values
    return Effect(mask, 0, mask, field.encode(first) | (field.encode(second) << 32))
