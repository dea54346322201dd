"""A scenario made ready: checked, with its plugins built and tabulated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from popsim._arrays import Codes
from popsim._blueprint.answer import Answer
from popsim._blueprint.columns import Columns
from popsim._blueprint.engine_choice import EngineChoice, Workload
from popsim._blueprint.initial_population import Arrangement
from popsim._blueprint.scheduling import PATH, Scheduling
from popsim._config import schema
from popsim._config.code import CodeLoader
from popsim._config.document import Document
from popsim._config.plugin_entries import PluginEntry
from popsim._engines.clock import Clock, ParallelClock, PoissonClock, RecordedClock
from popsim._events.event import PlannedEvent
from popsim._events.option_changes import OptionChange, OptionVariants
from popsim._hooks.plugin_set import Attribute, PluginSet
from popsim._hooks.table_cache import TableCache
from popsim._schedulers.schedules import Contacts, Schedule
from popsim._states.catalog import Catalog
from popsim._states.space import Space


@dataclass(frozen=True)
class Blueprint:
    """All that the runs of one scenario have in common. It is made by `prepare`.

    Any number of runs can share one. They change nothing in it, except that they fill in its tables.
    """

    document: Document  # with any plugin objects in it as they were before their set-up
    scenario: schema.Scenario
    warnings: tuple[str, ...]  # warnings for the user
    seed: int  # the scenario's, or the one given in its place
    # Whether it serves one run only: a plugin's set-up drew random numbers, or made a generator object.
    is_single_use: bool
    loader: CodeLoader
    entries: tuple[PluginEntry, ...]  # the protocol, the other plugins, and the scheduler
    plugins: PluginSet  # the objects that were set up. One run at a time may use them; others need copies.
    attributes_after_setup: tuple[
        Mapping[str, Any], ...
    ]  # [plugin]: its attributes after the set-up, with which runs start
    has_impure_plugin: bool  # whether a plugin says `pure = False`
    changed_by_hooks: frozenset[int]  # the indexes of the plugins whose attributes a run's hooks may change
    catalog: Catalog
    has_default: bool  # whether agents that the scenario does not place have a state to be in
    is_open: bool  # whether it is a network in which molecules come and go, also by an event's `set`
    scheduling: Scheduling  # who meets whom
    arrangement: Arrangement | None  # who starts in which state; None if that does not matter
    events: tuple[PlannedEvent, ...]  # by their first times, and then those with a condition
    variants: OptionVariants | None  # the plugins under other options; None if no event changes any
    columns: Columns
    answer: Answer
    table_cache: TableCache
    workload: Workload
    engine: EngineChoice  # the engine that a run begins with

    @property
    def space(self) -> Space:
        return self.catalog.space

    @property
    def has_run_time_hooks(self) -> bool:
        """Whether any plugin's code is called while a run goes forward, other than to fill a table."""
        return bool(self.changed_by_hooks)

    @property
    def rate(self) -> float | None:
        """Interactions per unit of time, on average, if pairs meet in continuous time."""
        return self.workload.rate

    @property
    def keeps_time(self) -> bool:
        """Whether there are only reactions, and no pairs, so that the engine keeps the time."""
        return self.workload.why_not_pairwise is not None

    @property
    def is_continuous(self) -> bool:
        return self.workload.is_continuous

    @property
    def starting_codes(self) -> Codes:
        return self.workload.starting_codes(self.space)

    @property
    def calls_functions(self) -> bool:
        """Whether an event calls a function of the user's."""
        return any(event.calls_users_code for event in self.events)

    def attributes_after(
        self, done: Sequence[int], wanted: Sequence[int], plugins: PluginSet
    ) -> dict[Attribute, Any]:
        """The attributes that take these plugins from the options of some events to those of others.

        Both lists have the indexes of events, in the order in which these changed options.
        """
        if self.variants is None:
            return {}
        return self.variants.changes(self.option_changes_of(done), self.option_changes_of(wanted), plugins)

    def option_changes_of(self, events: Sequence[int]) -> list[OptionChange]:
        """The changes of options by the events with these indexes, in this order."""
        return [change for index in events for change in self.events[index].option_changes]

    def why_n_is_fixed(self, adding: bool) -> str | None:
        """Why agents cannot be added, or without `adding` removed. None if they can."""
        reason = self.scheduling.why_n_is_fixed(adding)
        if self.rate and not reason:
            reason = "the rates at which its agents meet, in continuous time, are worked out for one n"
        if not reason:
            return None
        return f"agents cannot be {'added' if adding else 'removed'}, as {reason}"

    def clock(self, seed: int, schedule: Schedule | None = None) -> Clock:
        """The clock with which a run of pairs begins. An engine that keeps time itself needs another."""
        if isinstance(schedule, Contacts):
            return RecordedClock(schedule._times, schedule._period)
        return PoissonClock(self.rate, seed) if self.rate else ParallelClock(self.scenario.n)

    def _events_in_saved_order(self) -> Sequence[PlannedEvent]:
        """The events in the order in which a saved scenario lists them.

        Events of one time come in the order of the file, so that order must be kept. Without repeats, sorting
        by time keeps it, and the identities of a sweep's stored trials are made from this sorted form.
        """
        if any(event.written.every for event in self.events):
            return sorted(self.events, key=lambda event: event.position)
        return self.events

    def _written_placement(self) -> Any:
        placement = self.scenario.placement
        if not isinstance(placement, Mapping):
            return placement
        return {self.catalog.find(name).name: list(map(str, nodes)) for name, nodes in placement.items()}

    def _written_initial(self) -> dict[Any, Any]:
        counts, rest = self.scenario.initial
        initial: dict[Any, Any] = {self.catalog.find(name).name: count for name, count in counts.items()}
        if rest is not None:
            initial["rest"] = rest
        return initial

    def _written_answer(self) -> Any:
        """The scenario's `answer`. An output that is always right is written as its bare name."""
        answer = self.scenario.answer
        is_always_right = list(answer.values()) == [None]
        return next(iter(answer)) if is_always_right else answer

    def _written_run(self) -> dict[str, Any]:
        run = self.scenario.run
        written = {key: value for key, value in run if value is not None}
        if run.ends_at_fixed_time:
            written.pop("max_time", None)
        written["until"] = run.until.written
        return written

    def written_out(self, seed: int | None, engine: EngineChoice) -> dict[str, Any]:
        """The scenario with every default filled in, and its Python files named as their copies are.

        The order of the keys is part of the identity under which a sweep stores its trials.
        """
        scenario = self.scenario
        protocol, *plugins = ({"use": entry.use, **entry.options} for entry in self.entries)
        who_meets: dict[str, Any] = {}
        if self.entries[-1].path == PATH:
            who_meets["scheduler"] = plugins.pop()
        if scenario.placement:
            who_meets["placement"] = self._written_placement()
        optional = {
            "outputs": scenario.outputs,
            "answer": self._written_answer(),
            "columns": scenario.columns,
        }

        written: dict[str, Any] = {"version": schema.FORMAT_VERSION}
        # If n was the sum of `initial`, it is left out again, so that it follows a later change of `initial`.
        if self.document.get("n") is not None or who_meets:
            written["n"] = scenario.n
        return written | {
            "seed": seed,
            "protocol": protocol,
            "initial": self._written_initial(),
            **{key: value for key, value in optional.items() if value},
            "plugins": plugins,
            **who_meets,
            "events": [event.written_out() for event in self._events_in_saved_order()],
            "run": self._written_run(),
            "engine": scenario.engine if engine.adapts else engine.name,
        }
