"""Asks the plugins who meets whom."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from popsim import _limits
from popsim._config import schema
from popsim._config.code import CodeLoader
from popsim._config.document import Document
from popsim._config.plugin_entries import Entry, build
from popsim._hooks.hookset import Hook, HookSet, register
from popsim._hooks.plugin_set import PluginSet
from popsim._hooks.settings import Settings
from popsim._jit.random_bits import SCHEDULE, stream_key
from popsim._reflection.fingerprint import PLAIN
from popsim._reflection.watching import Reads
from popsim._schedulers.components import Shape, shape_of
from popsim._schedulers.listed_pairs import BlockScheduler, scheduler_for
from popsim._schedulers.node_names import UNNAMED, NodeNames
from popsim._schedulers.roster import Roster
from popsim._schedulers.scheduler import Scheduler
from popsim._schedulers.schedules import Blocks, Contacts, Edges, Schedule, edges_of

PATH = ("scheduler",)
_SCALE_THE_TIMES = "Raise run.record_every, or give `contacts` the options `start: first` and `time_unit`"


def with_its_size(document: Document, loader: CodeLoader) -> tuple[Document, Entry | None]:
    """Where the scenario leaves n to its scheduler, the scheduler is built first. That is the entry."""
    if document.get("n") is not None or document.get("scheduler") is None:
        return document, None
    entry = build(document, PATH, document.get("scheduler"), None, loader)
    for _, size in register(document, [entry]).consult(document, "size"):
        return replace(document, data={**document.without("n").data, "n": size}), entry
    raise document.error(("n",), f"this key is required, as the scheduler {entry.name} does not give it")


def choosers(hooks: HookSet) -> list[Hook]:
    """Those that are asked at each interaction."""
    return [hook for hook in hooks["schedule"] if "model" in hook.arguments]


class Scheduling:
    """What is known ahead of a run. A random graph is made anew for each seed."""

    def __init__(self, document: Document, n: int, plugins: PluginSet, fixed: Settings, seed: int) -> None:
        self._document, self._n, self._plugins = document, n, plugins
        self._hook: Hook | None = None
        self.fixed_place: int | None = None  # of a plugin of which no option can change
        self.first: Schedule | None = None  # that of the blueprint's seed; None for uniform pairs
        adaptive = choosers(plugins.hooks)
        for hook in adaptive:
            if hook.arguments != ("model",):
                message = "a popsim_schedule that takes `model` takes nothing else; draw from model.random"
                raise document.error(hook.path, f"plugin {hook.plugin_name}: {message}")
        for hook in (each for each in plugins.hooks["schedule"] if each not in adaptive):
            if (schedule := self._ask_first(hook, seed, fixed)) is not None:
                if self._hook:
                    message = f"both {self._hook.plugin_name} and {hook.plugin_name} say who meets whom"
                    raise document.error(hook.path, f"{message}; a scenario can have one scheduler")
                self._hook, self.first = hook, schedule
        self._latest = seed, self.first
        # Of the plugin through which the pairs are not uniform, if they are not.
        self.name = next((hook.plugin_name for hook in (self._hook, *adaptive) if hook), None)
        self.is_adaptive = bool(adaptive)

    def _ask_first(self, hook: Hook, seed: int, fixed: Settings) -> Schedule | None:
        """The options that it reads are fixed from then on."""
        reads: Reads = [set() for _ in self._plugins.objects]
        self._plugins.watch.start(reads)
        try:
            schedule = self._ask(hook, seed)
            if isinstance(schedule, Blocks):
                blocks, roster = BlockScheduler(schedule, seed, hook.plugin_name), Roster.of(self._n)
                if not np.array_equal(blocks.made(0, roster), blocks.made(0, roster)):
                    raise blocks.impurity()
        finally:
            self._plugins.watch.stop()
        if schedule is not None and hook.place in self._plugins.hooks.places("size"):  # which came unwatched
            reads[hook.place] |= self._plugins.held()[hook.place].keys()
            self.fixed_place = hook.place
        for names, held, fixed_names in zip(reads, self._plugins.held(), fixed.reads, strict=True):
            fixed_names |= {name for name in names if name in held and type(held[name]) in PLAIN}
        return schedule

    def _ask(self, hook: Hook, seed: int) -> Schedule | None:
        rng = np.random.Generator(np.random.PCG64(stream_key(seed, SCHEDULE)))
        schedule = hook.consulted(self._document, n=self._n, rng=rng)
        with self._document.at(*hook.path):
            if not isinstance(schedule, Schedule | None):
                raise ValueError(
                    f"plugin {hook.plugin_name}: popsim_schedule must return Edges, Contacts or Blocks, and "
                    f"not a {type(schedule).__name__}. To choose one pair at a time, let it take `model`"
                )
            if edges := edges_of(schedule):
                edges._check_fit(self._n)
        return schedule

    def for_seed(self, seed: int) -> Schedule | None:
        if self._hook and "rng" in self._hook.arguments and seed != self._latest[0]:
            schedule = self._ask(self._hook, seed)
            if type(schedule) is not type(self.first):
                raise self._document.error(
                    self._hook.path, "popsim_schedule must give one kind for all seeds"
                )
            self._latest = seed, schedule
        return self._latest[1]

    def scheduler(self, schedule: Schedule | None, seed: int) -> Scheduler:
        return scheduler_for(schedule, seed, self._n, self.name or "")

    def shape_of(self, schedule: Schedule | None) -> Shape | None:
        return shape_of(edges, self._n) if (edges := edges_of(schedule)) else None

    def doubts(self, scenario: schema.Scenario) -> Iterator[str]:
        first, end = self.first, scenario.run.horizon
        if isinstance(first, Contacts) and first._period is None and end > first._times[-1]:
            message = f"the last contact is at time {first._times[-1]:.10g}, and no agents meet after it"
            yield self._document.located(("run", "until"), message)
        records = end / scenario.run.record_every
        if isinstance(first, Contacts) and not (first._period or scenario.run.records_per_decade):
            message = (
                f"that makes {records:,.0f} records for {len(first._times):,} contacts. {_SCALE_THE_TIMES}"
            )
            yield from [self._document.located(("run",), message)] * (
                records > max(10 * len(first._times), 1e4)
            )
        shape = self.shape_of(self.first)
        if shape and self._hook and shape.components > 1:
            yield self._document.located(self._hook.path, falls_apart(shape))

    def why_n_is_fixed(self, adding: bool) -> str | None:
        if isinstance(self.first, Contacts):
            return "the recorded contacts say who is there"
        return "the graph has no node for a new one" if adding and isinstance(self.first, Edges) else None


def nodes_of(schedule: Schedule | None) -> NodeNames:
    return edges._nodes if (edges := edges_of(schedule)) else UNNAMED


def falls_apart(shape: Shape) -> str:
    kind = "strong components" if shape.directed else "components"
    isolated = f" {shape.isolated:,} of the nodes have no edge, and never meet anyone." * bool(shape.isolated)
    return (
        f"the graph has {shape.components:,} {kind}, so not every agent can hear of every other. The largest "
        f"has {shape.largest_component:,} of the {shape.nodes:,} nodes.{isolated}"
    ).removesuffix(".")


def until_the_last_contact(
    document: Document, scenario: schema.Scenario, schedule: Schedule | None
) -> schema.Scenario:
    """There is nothing to wait for after it."""
    if not isinstance(schedule, Contacts):
        return scenario
    run, (first, last) = scenario.run, schedule._times[[0, -1]].tolist()
    if schedule._period is None:
        limit = min(run.max_time, last) if "max_time" in run.model_fields_set else last
        run = run.model_copy(update={"max_time": limit})
    if not run.records_per_decade and first / run.record_every > _limits.RECORDS:
        message = f"the first contact is at time {first:.10g}, after more records than a run can have"
        raise document.error(("run",), f"{message}. {_SCALE_THE_TIMES}")
    for place, event in enumerate(scenario.events):
        if not run.is_timed and (event.first_time or 0) > run.horizon:
            message = f"the run gives up at time {run.horizon:.10g}, with the last contact"
            raise document.error(("events", place), f"{message}; to go further, let run.until be a time")
    if run.horizon and run.horizon < first:
        raise document.error(
            ("run", "until" if run.is_timed else "max_time"),
            f"the run ends at time {run.horizon:g}, before the first contact at {first:.10g}. The options "
            "`start` and `time_unit` of `contacts` shift and scale its times",
        )
    return scenario.model_copy(update={"run": run})
