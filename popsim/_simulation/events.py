"""Carries out a scenario's events, on any engine."""

import numpy as np

from popsim._arrays import Ints, Stream
from popsim._blueprint.placing import PlannedEvent
from popsim._engines.interface import Engine
from popsim._engines.population import Counts, Move
from popsim._engines.samplers import hypergeometric
from popsim._errors import EngineError
from popsim._states.catalog import Catalog, Named


def apply(event: PlannedEvent, engine: Engine, catalog: Catalog, stream: Stream) -> None:
    if event.targets:
        engine.move(_moves(event, catalog, engine.counts(), stream), stream)
    else:
        engine.scramble(stream)


def _moves(event: PlannedEvent, catalog: Catalog, counts: Counts, stream: Stream) -> list[Move]:
    order = catalog.space.canonical_order(counts.codes)
    codes, numbers = counts.codes[order], counts.numbers[order]
    unnamed = np.ones(len(codes), bool)
    surplus, short = np.zeros_like(numbers), {}
    for named, wanted in event.targets.items():
        inside = (codes & np.uint32(named.mask) == named.value) & unnamed
        unnamed &= ~inside
        excess = int(numbers[inside].sum()) - wanted
        surplus += _sample(numbers * inside, max(excess, 0), stream)
        short[named] = max(-excess, 0)
    others = numbers * (unnamed & ~catalog.is_source.over(codes))
    missing = sum(short.values()) - int(surplus.sum())
    if missing > others.sum():
        raise EngineError(
            f"{event.origin}it needs {missing:,} more agents, but only {others.sum():,} are "
            "neither sources nor in a state that it names"
        )
    moves = []

    def take(pool: Ints, count: int, to: Named) -> None:
        taken = _sample(pool, count, stream)
        pool -= taken
        for index in taken.nonzero()[0]:
            code = int(codes[index])
            moves.append(Move(code, catalog.moved(code, to), int(taken[index])))

    for named, count in short.items():
        from_surplus = min(count, int(surplus.sum()))
        take(surplus, from_surplus, named)
        take(others, count - from_surplus, named)
    fixed = next(iter(event.targets)).mask
    default = Named("default", fixed, catalog.space.default & fixed)
    for named in event.targets if surplus.any() else ():
        if named[1:] == default[1:]:
            raise EngineError(
                f"{event.origin}{surplus.sum():,} agents in surplus would go to {named.name}, whose "
                "count it fixes; name a state for them"
            )
    take(surplus, int(surplus.sum()), default)
    return moves


def _sample(pool: Ints, count: int, stream: Stream) -> Ints:
    """How many of `count` agents, drawn without replacement, come from each part of the pool."""
    taken, left = np.zeros_like(pool), int(pool.sum())
    for index in pool.nonzero()[0] if count else ():
        taken[index] = hypergeometric(stream, pool[index], left, count)
        count -= int(taken[index])
        left -= int(pool[index])
    return taken
