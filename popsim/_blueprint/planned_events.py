"""A scenario's events, checked against its states and plugins, and put in order."""

import heapq
import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from popsim import _limits
from popsim._blueprint import initial_population
from popsim._blueprint.option_changes import OptionChange, changes_of
from popsim._config.code import CodeLoader
from popsim._config.document import Document
from popsim._config.keys import above_n
from popsim._config.plugin_entries import Entry
from popsim._config.schema import Event, Scenario
from popsim._engines.population import Group
from popsim._errors import fold
from popsim._hooks.hookset import Hook
from popsim._states.catalog import Catalog, Named


class Arrivals(NamedTuple):
    name: Hashable  # None for those that go where `rest` does
    codes: Sequence[int | None]  # they are divided among these, as in a `Group`
    agents: int


class Call(NamedTuple):
    function: Callable[[Any], object]  # it is given the model
    written: Any  # as a saved scenario has it

    @property
    def name(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)


@dataclass(frozen=True)
class PlannedEvent:
    """What it does is done in the order of these fields."""

    written: Event
    place: int  # in the file
    origin: str  # where the scenario has it, as the start of a message
    removed: Mapping[Named | None, int]  # None stands for any state
    added: Sequence[Arrivals]
    scrambled: bool | int  # all that are not sources, or so many
    targets: Mapping[Named, int]
    options: Sequence[OptionChange]
    call: Call | None

    def time_of(self, number: int) -> float:
        """Of its first time for 0, and then of its repeats. Infinite if there is no such time."""
        first, every, last = self.written.first_time, self.written.every, self.written.until
        if first is None or not (number and every):
            return math.inf if first is None or number else first
        time = float(f"{first + number * every:.14g}")  # 3 * 0.1 is to be 0.3
        return time if last is None or time <= last else math.inf

    @property
    def growth(self) -> int:
        return sum(each.agents for each in self.added) - sum(self.removed.values())

    @property
    def descriptions(self) -> dict[str, str]:
        """Of what it does, by the keys."""
        removed = [_so_many(count, named and named.name) for named, count in self.removed.items()]
        parts = {
            "remove": removed,
            "add": [_so_many(count, name) for name, _, count in self.added],
            "scramble": []
            if self.scrambled is False
            else ["" if self.scrambled is True else _so_many(self.scrambled, None)],
            "set": [f"{named.name} = {count:,}" for named, count in self.targets.items()],
            "options": [
                f"{each.key} = {getattr(each.saved, '__name__', each.saved)}" for each in self.options
            ],
            "call": [self.call.name] if self.call else [],
        }
        return {key: f"{key} {', '.join(texts)}".strip() for key, texts in parts.items() if texts}

    @property
    def description(self) -> str:
        event, what = self.written, "; ".join(self.descriptions.values())
        return (
            f"when {event.when}: {what}"
            if event.when
            else f"every {event.every:g}: {what}"
            if event.every
            else what
        )

    def written_out(self) -> dict[str, object]:
        event = self.written
        removed = {named.name: count for named, count in self.removed.items() if named}
        added = {name: count for name, _, count in self.added}
        keys = {
            "at": event.first_time,
            "every": event.every,
            "until": event.until,
            "when": event.when,
            "once": event.once or None,
            "remove": self.removed.get(None, removed or None),
            "add": added.get(None, added or None),
            "scramble": None if self.scrambled is False else self.scrambled,
            "set": {named.name: count for named, count in self.targets.items()} or None,
            "options": {each.key: each.saved for each in self.options} or None,
            "call": self.call and self.call.written,
        }
        return {key: value for key, value in keys.items() if value is not None}


def _so_many(count: int, state: Hashable) -> str:
    return f"{count:,} {'agent' + 's' * (count != 1) if state is None else state}"


def in_order(document: Document, scenario: Scenario) -> tuple[list[tuple[int, Event]], list[str]]:
    """The events by time, and then those with a condition, each with its place in the file.

    It also gives a note on each that is left out.
    """
    end, kept, notes = scenario.run.horizon, [], []
    # Cutting a run short from outside is no mistake in the file.
    shortened = {"run", "run.until", "run.maxtime"} & set(document.overridden)
    moved = any(key.startswith("events") for key in document.overridden)
    for index, event in enumerate(scenario.events):
        if (time := event.first_time) is None or time <= end:
            kept.append((index, event))
        elif shortened and not moved:
            notes.append(f"the event at time {time:g} is left out, as the run now ends at {end:g}")
        else:
            message = f"the event at time {time:g} is after the end; expected a time up to {end:g}"
            raise document.error(("events", index, "every" if event.at is None else "at"), message)
    return sorted(kept, key=lambda each: math.inf if each[1].when else each[1].first_time or 0), notes


class Planner:
    """With `has_rest`, agents in surplus have a state to go to. In an open network, they need none."""

    def __init__(
        self,
        document: Document,
        scenario: Scenario,
        catalog: Catalog,
        entries: Sequence[Entry],
        loader: CodeLoader,
        has_rest: bool,
        is_open: bool,
    ) -> None:
        self._is_open = is_open
        self._document, self._scenario, self._catalog = document, scenario, catalog
        self._entries, self._loader, self._has_rest = entries, loader, has_rest

    def planned(self, index: int, event: Event, dividers: Sequence[Hook]) -> PlannedEvent:
        document, path = self._document, ("events", index)
        self._check_fit(index, event.set or {})
        targets = initial_population.named_counts(document, (*path, "set"), self._catalog, event.set or {})
        with document.at(*path):
            if event.scramble is not False:
                initial_population.check_random(self._catalog)
            leaves_some = (
                targets and sum(targets.values()) < self._scenario.n and not self._scenario.changes_n
            )
            if leaves_some and not (self._has_rest or self._is_open):
                raise ValueError(NOWHERE_TO_GO)
        removed: dict[Named | None, int] = {}
        if isinstance(event.remove, Mapping):
            removed.update(
                initial_population.named_counts(
                    document, (*path, "remove"), self._catalog, event.remove
                ).items()
            )
        elif event.remove is not None:
            removed[None] = event.remove
        return PlannedEvent(
            written=event,
            place=index,
            origin=document.located(path, ""),
            removed=removed,
            added=list(self._arrivals(index, event, dividers)),
            scrambled=event.scramble,
            targets=targets,
            options=changes_of(
                document, index, event.options or {}, self._entries, self._scenario.n, self._loader
            ),
            call=self._call(index, event),
        )

    def _check_fit(self, index: int, counts: Mapping[Hashable, int]) -> None:
        n, may_grow = self._scenario.n, any(each.add or each.call for each in self._scenario.events)
        for name, total in zip(counts, itertools.accumulate(counts.values()), strict=True):
            if total > _limits.POPULATION:
                raise self._document.error(
                    ("events", index, "set", name), f"the limit is {_limits.POPULATION:,} agents"
                )
            if total > n and not (may_grow or self._is_open):
                raise self._document.error(("events", index, "set", name), above_n(counts, n))

    def _arrivals(self, index: int, event: Event, dividers: Sequence[Hook]) -> Iterator[Arrivals]:
        document, catalog, path = self._document, self._catalog, ("events", index, "add")
        default, (_, rest) = catalog.space.default, self._scenario.initial
        if isinstance(event.add, Mapping):
            for named, count in initial_population.named_counts(document, path, catalog, event.add).items():
                codes = initial_population.variants(
                    document, catalog, catalog.moved(default, named), dividers
                )
                yield Arrivals(named.name, codes, count)
        elif event.add is not None and fold(rest) == "random":
            yield Arrivals(None, [None], event.add)
        elif event.add is not None:
            if not self._has_rest:
                raise document.error(path, f"say which state the agents are in, as in {{STATE: {event.add}}}")
            code = default if rest is None else catalog.moved(default, catalog.find(rest))
            yield Arrivals(None, initial_population.variants(document, catalog, code, dividers), event.add)

    def _call(self, index: int, event: Event) -> Call | None:
        if event.call is None:
            return None
        if not isinstance(event.call, str):
            return Call(event.call, event.call)
        with self._document.at("events", index, "call"):
            if not callable(function := self._loader.load(event.call)):
                raise ValueError(f"expected a function of the model, and {event.call} is none")
        return Call(function, self._loader.portable.get(event.call, event.call))


NOWHERE_TO_GO = (
    "agents in surplus have nowhere to go; give `initial` a `rest: STATE`. With `reactions`, `open: true` "
    "lets `set` make and remove molecules instead"
)


def arriving(event: PlannedEvent, repeat: int) -> list[Group]:
    """Where they cannot be divided evenly, the states take turns from one repeat to the next."""
    return [
        Group(code, (agents + (len(codes) - 1 - place + repeat * agents) % len(codes)) // len(codes))
        for _, codes, agents in event.added
        for place, code in enumerate(codes)
    ]


def too_few(left: int) -> str:
    return f"a population needs at least two agents, and this would leave {max(left, 0)}"


def check_course(
    document: Document, scenario: Scenario, events: Sequence[PlannedEvent], is_all: bool
) -> None:
    """How many events are sure to come, and what they do to n. With `is_all`, nothing else changes n."""
    run, timed = scenario.run, [event for event in events if not event.written.when]
    end = run.horizon if run.is_timed else max((event.time_of(0) for event in timed), default=0)
    for event in timed:
        first, every, last = event.time_of(0), event.written.every, event.written.until
        if every and (repeats := (min(end, last or end) - first) / every) > _limits.EVENTS:
            message = f"that is {repeats:.3g} events; the limit is {_limits.EVENTS:,}"
            raise document.error(("events", event.place, "every"), message)
    if not is_all or any(event.written.when and event.growth for event in events):
        return

    def times_of(event: PlannedEvent) -> Iterator[tuple[float, PlannedEvent]]:
        times = itertools.takewhile(lambda time: time <= end, map(event.time_of, itertools.count()))
        return zip(times, itertools.repeat(event))

    n = scenario.n
    for time, event in heapq.merge(
        *(times_of(each) for each in timed if each.growth), key=lambda each: each[0]
    ):
        if (n := n + event.growth) < 2:
            raise document.error(("events", event.place, "remove"), f"{too_few(n)} at time {time:g}")
