"""Tabulates many pairs in one call of `popsim_tabulate`, which sees bare values and no views of states."""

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

_AT_ONCE = 100  # the hook may copy each value, and many live copies set off the garbage collector


def mask_in_bulk(stage: Stage) -> int:
    """The bits of a pair that `popsim_tabulate` reads and writes: the first field of both agents."""
    return stage.space.physical[0].mask * (1 + (1 << 32))


def explore_in_bulk(stage: Stage, nodes: FlipTrees, before: Words) -> tuple[NDArray[np.int32], bool]:
    """Each pair's node, and whether any of them writes."""
    slot, mask = stage.space.physical[0], mask_in_bulk(stage)
    found, writes = np.full(len(before), nodes.leaf(0, 0), np.int32), False
    certain: list[int] = []  # the places of the results that are two values
    new_places: list[int] = []  # those of these values in the field
    # In their order, since that gives the new values of an open field their codes.
    for start, is_drawn, stretch in _stretches_of_results(stage, slot, before):
        if is_drawn:
            for place, draw in enumerate(stretch, start):
                found[place], _, _, written = nodes.tree(stage, partial(_drawn, slot, mask, draw))
                writes = writes or bool(written)
            continue
        pairs = list(filter(None, stretch))
        if not set(map(len, pairs)) <= {2}:
            raise ValueError("each result must be two values, None, or a function of `chance`")
        certain += compress(count(start), stretch)
        new_places += slot.places_of(list(chain.from_iterable(pairs)))
    found[certain] = nodes.leaves_of(mask, (np.array(new_places, np.uint32) << slot.shift).view(np.uint64))
    return found, writes or bool(certain)


def _stretches_of_results(stage: Stage, slot: Slot, before: Words) -> Iterator[tuple[int, bool, list[Any]]]:
    """Where each stretch begins, whether its results are functions of `chance`, and the results."""
    assert stage.bulk_hook is not None
    places = ((before.view(np.uint32) & np.uint32(slot.mask)) >> slot.shift).tolist()
    values = list(map(slot.values.__getitem__, places))
    initiators, responders, start = values[::2], values[1::2], 0
    while start < len(before):
        end = min(start + _AT_ONCE, len(before))
        results = stage.bulk_hook(initiators[start:end], responders[start:end])
        if len(results) != end - start:
            raise ValueError(f"it was given {end - start} pairs, and returned {len(results)} results")
        for is_drawn, some in groupby(results, callable):
            yield start, is_drawn, (stretch := list(some))
            start += len(stretch)


def _drawn(slot: Slot, mask: int, draw: Callable[[Chance], Any], chance: Chance) -> Effect:
    if (result := draw(chance)) is None:
        return Effect(mask, 0, 0, 0)
    first, second = result
    return Effect(mask, 0, mask, slot.encode(first) | slot.encode(second) << 32)
