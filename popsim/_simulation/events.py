"""A scenario's events, checked against its states and carried out on either engine."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from popsim._engines.population import Counts, Move
from popsim._engines.samplers import hypergeometric
from popsim._errors import EngineError
from popsim._states.catalog import Catalog, Named


@dataclass(frozen=True)
class PlannedEvent:
    time: float
    targets: dict[Named, int]  # empty for a scramble
    place: str  # where the scenario has it

    @property
    def description(self) -> str:
        counts = ", ".join(f"{named.name} = {count:,}" for named, count in self.targets.items())
        return f"set {counts}" if counts else "scramble"

    def apply(self, engine: Any, catalog: Catalog, stream: np.ndarray) -> None:
        if self.targets:
            engine.move(self._moves(catalog, engine.counts(), stream), stream)
        else:
            engine.scramble(stream)

    def _moves(self, catalog: Catalog, counts: Counts, stream: np.ndarray) -> list[Move]:
        order = catalog.space.canonical_order(counts.codes)
        codes, numbers = counts.codes[order], counts.numbers[order]
        unnamed = np.ones(len(codes), bool)
        surplus, short = np.zeros_like(numbers), {}
        for named, wanted in self.targets.items():
            inside = (codes & np.uint32(named.mask) == named.value) & unnamed
            unnamed &= ~inside
            excess = int(numbers[inside].sum()) - wanted
            surplus += _sample(numbers * inside, max(excess, 0), stream)
            short[named] = max(-excess, 0)
        others = numbers * (unnamed & ~catalog.is_source.over(codes))
        missing = sum(short.values()) - int(surplus.sum())
        if missing > others.sum():
            raise EngineError(
                f"{self.place}it needs {missing:,} more agents, but only {others.sum():,} are "
                "neither sources nor in a state that it names"
            )
        moves = []

        def take(pool: np.ndarray, count: int, to: Named) -> None:
            taken = _sample(pool, count, stream)
            pool -= taken
            for index in taken.nonzero()[0]:
                code = int(codes[index])
                moves.append(Move(code, catalog.moved(code, to), int(taken[index])))

        for named, count in short.items():
            from_surplus = min(count, int(surplus.sum()))
            take(surplus, from_surplus, named)
            take(others, count - from_surplus, named)
        fixed = next(iter(self.targets)).mask
        default = Named("default", fixed, catalog.space.default & fixed)
        for named in self.targets if surplus.any() else ():
            if named[1:] == default[1:]:
                raise EngineError(
                    f"{self.place}{surplus.sum():,} agents in surplus would go to {named.name}, whose "
                    "count it fixes; name a state for them"
                )
        take(surplus, int(surplus.sum()), default)
        return moves


def _sample(pool: np.ndarray, count: int, stream: np.ndarray) -> np.ndarray:
    """How many of `count` agents, drawn without replacement, come from each part of the pool."""
    taken, left = np.zeros_like(pool), int(pool.sum())
    for index in pool.nonzero()[0] if count else ():
        taken[index] = hypergeometric(stream, pool[index], left, count)
        count -= int(taken[index])
        left -= int(pool[index])
    return taken
