"""What events do to counts that are not known for certain.

One description of each event serves an exact `Mixture` of configurations and the mean field's `Average`.
Both have a column for each state. Agents on their way are in further columns, and so are amounts to move.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from popsim import _limits
from popsim._arrays import Flags, Floats, Ints
from popsim._blueprint.planned_events import NOWHERE_TO_GO, PlannedEvent, arriving, too_few
from popsim._errors import EngineError
from popsim._solvers.count_model import CountModel
from popsim._solvers.deadline import Deadline
from popsim._solvers.reachability import TooManyConfigurations
from popsim._states.catalog import Named


class Population(ABC):
    rows: NDArray[Any]  # [case, column]

    def new_columns(self, count: int) -> Ints:
        self.rows = np.pad(self.rows, ((0, 0), (0, count)))
        return np.arange(self.rows.shape[1] - count, self.rows.shape[1])

    def total(self, columns: Ints) -> NDArray[Any]:
        return self.rows[:, columns].sum(axis=1)

    def keep(self, states: int) -> None:
        self.rows = self.rows[:, :states]

    @abstractmethod
    def draw(self, origins: Ints, targets: Ints | None, amounts: Any) -> None:
        """In each case, so many agents are drawn from the `origins`.

        Each goes to its origin's target, or away.
        """

    @abstractmethod
    def spread(self, origin: int, targets: Ints) -> None:
        """Each agent of the origin goes to a uniformly random one of the targets."""


class Average(Population):
    """It has one case, with the expected counts in the limit of large n."""

    def __init__(self, counts: Floats) -> None:
        self.rows = counts[None].astype(np.float64)

    def draw(self, origins: Ints, targets: Ints | None, amounts: Any) -> None:
        drawn = self.rows[0, origins] * np.minimum(amounts / np.maximum(self.total(origins), 1e-300), 1)
        self.rows[0, origins] -= drawn
        if targets is not None:
            np.add.at(self.rows[0], targets, drawn)

    def spread(self, origin: int, targets: Ints) -> None:
        self.rows[0, targets] += self.rows[0, origin] / len(targets)
        self.rows[0, origin] = 0


class Mixture(Population):
    """Configurations with their probabilities."""

    def __init__(self, configurations: NDArray[np.integer], law: Floats, deadline: Deadline) -> None:
        self.rows, self.law, self.deadline = configurations[law > 0].astype(np.int64), law[law > 0], deadline

    def keep(self, states: int) -> None:
        super().keep(states)
        self._merge()

    def _merge(self) -> None:
        rows = np.ascontiguousarray(self.rows)
        _, firsts, places = np.unique(rows.view(f"V{rows[0].nbytes}").ravel(), True, True)
        self.rows, self.law = rows[firsts], np.bincount(places, self.law).astype(np.float64)
        self.deadline.tick(len(self.law))

    def _branch(self, least: Ints, most: Ints, chance: Callable[[Ints, Ints], Floats]) -> Ints:
        """Each case becomes one for each number from `least` to `most`. Returns the new cases' numbers."""
        sizes = most - least + 1
        if sizes.sum() > 10 * _limits.CONFIGURATIONS or _limits.memory_shortage(
            sizes.sum() * self.rows[0].nbytes * 5, ""
        ):
            raise TooManyConfigurations(
                f"an event or the start has {sizes.sum():,} outcomes, which are too many",
                int(sizes.sum() ** 0.5),
            )
        cases = np.repeat(np.arange(len(sizes)), sizes)
        numbers = np.arange(len(cases)) - np.repeat(np.cumsum(sizes) - sizes - least, sizes)
        self.rows, self.law = self.rows[cases], self.law[cases] * chance(cases, numbers)
        return numbers

    def draw(self, origins: Ints, targets: Ints | None, amounts: Any) -> None:
        (left,) = self.new_columns(1)
        self.rows[:, left] = amounts
        for place in np.flatnonzero(self.rows[:, origins].any(axis=0)):
            here, rest, wanted = (
                self.rows[:, origins[place]],
                self.total(origins[place + 1 :]),
                self.rows[:, left],
            )
            drawn = self._branch(
                np.maximum(wanted - rest, 0),
                np.minimum(wanted, here),
                partial(_hypergeometric, here, rest, wanted),
            )
            self.rows[:, [origins[place], left]] -= drawn[:, None]
            if targets is not None:
                self.rows[:, targets[place]] += drawn
            self._merge()
        self.rows = self.rows[:, :left]

    def spread(self, origin: int, targets: Ints) -> None:
        for place, target in enumerate(targets):
            left, p = self.rows[:, origin], 1 / (len(targets) - place)
            drawn = self._branch(left * (p == 1), left, partial(_binomial, left, p))
            self.rows[:, origin] -= drawn
            self.rows[:, target] += drawn
            self._merge()


def _binomial(trials: Ints, p: float, cases: Ints, successes: Ints) -> Floats:
    return stats.binom.pmf(successes, trials[cases], p)


def _hypergeometric(good: Ints, bad: Ints, drawn: Ints, cases: Ints, successes: Ints) -> Floats:
    """By binomial probabilities, which keep their digits, and are far quicker than SciPy's own."""
    good, bad, drawn = good[cases], bad[cases], drawn[cases]
    p = drawn / np.maximum(good + bad, 1)
    both = stats.binom.pmf(successes, good, p) * stats.binom.pmf(drawn - successes, bad, p)
    return both / stats.binom.pmf(drawn, good + bad, p)


def add_at_random(population: Population, subject: CountModel, agents: int) -> None:
    if agents:
        (pool,) = population.new_columns(1)
        population.rows[:, pool] = agents
        population.spread(pool, np.flatnonzero(~subject.are_sources))
        population.keep(subject.size)


def carry_out(population: Population, subject: CountModel, event: PlannedEvent, repeat: int) -> None:
    """As `_simulation/events.py` does to one run, apart from options."""
    unnamed = np.ones(subject.size, bool)
    needs_two = event.removed and not subject.blueprint.keeps_time
    if needs_two and (left := round(population.rows[0].sum()) + event.growth) < 2:
        raise EngineError(event.origin + too_few(left))
    for named, count in event.removed.items():
        origins = np.flatnonzero(subject.fitting(named) & unnamed)
        _check(
            event,
            population.total(origins) >= count - 0.5,
            f"there may be fewer than {count:,} agents to remove",
        )
        population.draw(origins, None, count)
        unnamed[origins] = False
    for code, agents in arriving(event, repeat):
        if code is None:
            add_at_random(population, subject, agents)
        else:
            population.rows[:, subject.number_of(code)] += agents
    if event.scrambled:
        origins, (pool,) = np.flatnonzero(~subject.are_sources), population.new_columns(1)
        amounts = population.total(origins)
        amounts = amounts if event.scrambled is True else np.minimum(amounts, event.scrambled)
        population.draw(origins, np.full(len(origins), pool), amounts)
        population.spread(pool, origins)
        population.keep(subject.size)
    if subject.blueprint.is_open:
        for named, count in event.targets.items():
            population.rows[:, subject.fitting(named)] = count
    elif event.targets:
        _set(population, subject, event)
    population.keep(subject.size)


def _set(population: Population, subject: CountModel, event: PlannedEvent) -> None:
    """Those in surplus wait in a column for each state, as they keep the fields that a name leaves open."""
    blueprint, unnamed = subject.blueprint, np.ones(subject.size, bool)
    surplus, short = population.new_columns(subject.size), population.new_columns(len(event.targets))
    for (named, wanted), missing in zip(event.targets.items(), short, strict=True):
        members = np.flatnonzero(subject.fitting(named) & unnamed)
        population.rows[:, missing] = np.maximum(wanted - population.total(members), 0)
        population.draw(members, surplus[members], np.maximum(population.total(members) - wanted, 0))
        unnamed[members] = False
    others = np.flatnonzero(unnamed & ~subject.are_sources)
    is_enough = population.total(short) < population.total(surplus) + population.total(others) + 0.5
    _check(
        event, is_enough, "there may be too few agents that are neither sources nor in a state that it names"
    )
    for named, missing in zip(event.targets, short, strict=True):
        for origins, targets in ((surplus, subject.moved(named)), (others, subject.moved(named)[others])):
            amounts = np.minimum(population.rows[:, missing], population.total(origins))
            population.rows[:, missing] -= amounts
            population.draw(origins, targets, amounts)
    mask = next(iter(event.targets)).mask
    default = Named("default", mask, blueprint.space.default & mask)
    has_room = blueprint.has_rest and all(named[1:] != default[1:] for named in event.targets)
    _check(event, (population.total(surplus) < 0.5) | has_room, NOWHERE_TO_GO)
    population.draw(surplus, subject.moved(default), population.total(surplus))


def _check(event: PlannedEvent, is_possible: Flags, problem: str) -> None:
    if not is_possible.all():
        raise EngineError(event.origin + problem)
