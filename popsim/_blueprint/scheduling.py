"""Asks the plugins who meets whom.

A *schedule* is what `popsim_schedule` returns ahead of a run: a graph's `Edges`, recorded `Contacts`, or
`Blocks` of pairs. A hook that takes `model` is *adaptive* instead, and chooses each pair as the run goes.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from popsim import _limits
from popsim._config import schema
from popsim._config.code import CodeLoader
from popsim._config.document import Document
from popsim._config.plugin_entries import PluginEntry, build
from popsim._hooks.hookset import Hook, HookSet, register
from popsim._hooks.plugin_set import PluginSet
from popsim._hooks.settings import Settings
from popsim._jit.random_bits import SCHEDULE, stream_key
from popsim._reflection.fingerprint import PLAIN
from popsim._reflection.watching import Reads
from popsim._schedulers.components import GraphSummary, shape_of
from popsim._schedulers.listed_pairs import BlockScheduler, scheduler_for
from popsim._schedulers.node_names import UNNAMED, NodeNames
from popsim._schedulers.roster import Roster
from popsim._schedulers.scheduler import Scheduler
from popsim._schedulers.schedules import Blocks, Contacts, Edges, Schedule, edges_of

PATH = ("scheduler",)  # the scheduler's key in a scenario
_SCALE_THE_TIMES = "Raise run.record_every, or give `contacts` the options `start: first` and `time_unit`"


def with_n_from_scheduler(document: Document, loader: CodeLoader) -> tuple[Document, PluginEntry | None]:
    """The document with `n` filled in, if it leaves that to its scheduler, as one with a graph's file may.

    The scheduler must then be built before the other plugins, and is returned too.
    """
    if document.get("n") is not None or document.get("scheduler") is None:
        return document, None
    entry = build(document, PATH, document.get("scheduler"), None, loader)
    answers = register(document, [entry]).consult(document, "size")
    if not answers:
        raise document.error(("n",), f"this key is required, as the scheduler {entry.name} does not give it")
    _, n = answers[0]
    return replace(document, data={**document.without("n").data, "n": n}), entry


def choosers(hooks: HookSet) -> list[Hook]:
    """The adaptive `popsim_schedule` hooks, which are asked for the pair of each interaction."""
    return [hook for hook in hooks["schedule"] if "model" in hook.arguments]


class Scheduling:
    """What is known of a scenario's pairs ahead of a run. A random graph is made anew for each seed."""

    def __init__(self, document: Document, n: int, plugins: PluginSet, fixed: Settings, seed: int) -> None:
        """`fixed` collects the attributes of plugins that must not change in a run."""
        self._document = document
        self._n = n
        self._plugins = plugins
        self._hook: Hook | None = None  # the hook that has given a schedule
        self.fixed_plugin: int | None = None  # the index of a scheduler of which no option can change
        self.first: Schedule | None = None  # the schedule for the blueprint's seed; None for uniform pairs
        adaptive = choosers(plugins.hooks)
        for hook in adaptive:
            if hook.arguments != ("model",):
                message = "a popsim_schedule that takes `model` takes nothing else; draw from model.random"
                raise document.error(hook.path, f"plugin {hook.plugin_name}: {message}")
        for hook in plugins.hooks["schedule"]:
            if hook in adaptive:
                continue
            schedule = self._ask_first(hook, seed, fixed)
            if schedule is None:
                continue
            if self._hook:
                message = f"both {self._hook.plugin_name} and {hook.plugin_name} say who meets whom"
                raise document.error(hook.path, f"{message}; a scenario can have one scheduler")
            self._hook = hook
            self.first = schedule
        # The seed that was last asked for, and its schedule.
        self._latest = seed, self.first
        # The name of the plugin that makes the pairs other than uniform, or None if they are uniform.
        self.name = next((hook.plugin_name for hook in (self._hook, *adaptive) if hook), None)
        self.is_adaptive = bool(adaptive)

    def _ask_first(self, hook: Hook, seed: int, fixed: Settings) -> Schedule | None:
        """Call the hook for the first time, and add the options that it reads to the `fixed` ones."""
        reads: Reads = [set() for _ in self._plugins.objects]
        self._plugins.watch.start(reads)
        try:
            schedule = self._ask(hook, seed)
            if isinstance(schedule, Blocks):
                # A block must come out the same each time that it is made.
                blocks = BlockScheduler(schedule, seed, hook.plugin_name)
                roster = Roster.of(self._n)
                if not np.array_equal(blocks.make_block(0, roster), blocks.make_block(0, roster)):
                    raise blocks.impurity_error()
        finally:
            self._plugins.watch.stop()
        if schedule is not None and hook.plugin_index in self._plugins.hooks.plugins_with("size"):
            # Nothing has watched what `popsim_size` read, so all of this plugin's options count as read.
            reads[hook.plugin_index] |= self._plugins.held()[hook.plugin_index].keys()
            self.fixed_plugin = hook.plugin_index
        for names, held, fixed_names in zip(reads, self._plugins.held(), fixed.reads, strict=True):
            fixed_names |= {name for name in names if name in held and type(held[name]) in PLAIN}
        return schedule

    def _ask(self, hook: Hook, seed: int) -> Schedule | None:
        """Call the hook with a generator for this seed, and check what it returns."""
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
        """The schedule of a run with this seed. The hook is asked again only if it takes `rng`."""
        latest_seed, schedule = self._latest
        if self._hook and "rng" in self._hook.arguments and seed != latest_seed:
            schedule = self._ask(self._hook, seed)
            if type(schedule) is not type(self.first):
                raise self._document.error(
                    self._hook.path, "popsim_schedule must give one kind for all seeds"
                )
            self._latest = seed, schedule
        return schedule

    def scheduler(self, schedule: Schedule | None, seed: int) -> Scheduler:
        """What an engine takes its pairs from, in a run with this schedule and seed."""
        return scheduler_for(schedule, seed, self._n, self.name or "")

    def shape_of(self, schedule: Schedule | None) -> GraphSummary | None:
        """The numbers of nodes, edges and components of the schedule's graph, if it has one."""
        edges = edges_of(schedule)
        return shape_of(edges, self._n) if edges else None

    def warnings(self, scenario: schema.Scenario) -> Iterator[str]:
        """Warnings about contacts that do not fit the run's times, and about a disconnected graph."""
        if isinstance(self.first, Contacts) and self.first._period is None:
            times = self.first._times
            if scenario.run.horizon > times[-1]:
                message = f"the last contact is at time {times[-1]:.10g}, and no agents meet after it"
                yield self._document.located(("run", "until"), message)
            records = scenario.run.horizon / scenario.run.record_every
            if not scenario.run.records_per_decade and records > max(10 * len(times), 1e4):
                message = f"that makes {records:,.0f} records for {len(times):,} contacts. {_SCALE_THE_TIMES}"
                yield self._document.located(("run",), message)
        shape = self.shape_of(self.first)
        if shape and self._hook and shape.components > 1:
            yield self._document.located(self._hook.path, falls_apart(shape))

    def why_n_is_fixed(self, adding: bool) -> str | None:
        """Why the schedule lets no agent be added, or without `adding` removed. None if it does."""
        if isinstance(self.first, Contacts):
            return "the recorded contacts say who is there"
        if adding and isinstance(self.first, Edges):
            return "the graph has no node for a new one"
        return None


def nodes_of(schedule: Schedule | None) -> NodeNames:
    """The names that the schedule's graph gives to the agents. Without a graph, they go by their numbers."""
    edges = edges_of(schedule)
    return edges._nodes if edges else UNNAMED


def falls_apart(shape: GraphSummary) -> str:
    """The warning for a graph with several components."""
    kind = "strong components" if shape.directed else "components"
    message = (
        f"the graph has {shape.components:,} {kind}, so not every agent can hear of every other. The largest "
        f"has {shape.largest_component:,} of the {shape.nodes:,} nodes"
    )
    if shape.isolated:
        message += f". {shape.isolated:,} of the nodes have no edge, and never meet anyone"
    return message


def until_the_last_contact(
    document: Document, scenario: schema.Scenario, schedule: Schedule | None
) -> schema.Scenario:
    """The scenario with `run.max_time` no later than the last recorded contact, unless the contacts repeat.

    It also refuses a run or an event whose times do not fit those of the contacts.
    """
    if not isinstance(schedule, Contacts):
        return scenario
    run = scenario.run
    first, last = schedule._times[[0, -1]].tolist()
    if schedule._period is None:
        limit = min(run.max_time, last) if "max_time" in run.model_fields_set else last
        run = run.model_copy(update={"max_time": limit})
    if not run.records_per_decade and first / run.record_every > _limits.RECORDS:
        message = f"the first contact is at time {first:.10g}, after more records than a run can have"
        raise document.error(("run",), f"{message}. {_SCALE_THE_TIMES}")
    for position, event in enumerate(scenario.events):
        if not run.ends_at_fixed_time and (event.first_time or 0) > run.horizon:
            message = f"the run gives up at time {run.horizon:.10g}, with the last contact"
            raise document.error(("events", position), f"{message}; to go further, let run.until be a time")
    if run.horizon and run.horizon < first:
        raise document.error(
            ("run", "until" if run.ends_at_fixed_time else "max_time"),
            f"the run ends at time {run.horizon:g}, before the first contact at {first:.10g}. The options "
            "`start` and `time_unit` of `contacts` shift and scale its times",
        )
    return scenario.model_copy(update={"run": run})
