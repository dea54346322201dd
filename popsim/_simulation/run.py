"""The state of one run, and all that changes it apart from interactions."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from popsim._blueprint.blueprint import Blueprint
from popsim._blueprint.engine_choice import EngineChoice
from popsim._blueprint.scheduling import choosers, nodes_of
from popsim._engines.agents.agents_engine import flips_at
from popsim._engines.clock import NEVER, Clock, Moment, ParallelClock, ReactionClock
from popsim._engines.interface import AgentEngine, AnyEngine
from popsim._engines.population import Group
from popsim._errors import EngineError, NoSingleAgents
from popsim._hooks.plugin_set import Attribute, PluginSet
from popsim._jit.random_bits import PLACEMENT, START, new_stream
from popsim._reflection.copying import Copier
from popsim._simulation.current_engine import CurrentEngine
from popsim._simulation.host import Host
from popsim._simulation.listeners import Listener, Placement
from popsim._simulation.placement import arrange
from popsim._simulation.recording.history import History
from popsim._simulation.recording.record import Record, measured
from popsim._simulation.recording.record_schedule import RecordSchedule
from popsim._simulation.replay.generators import Generators, GeneratorStates
from popsim._simulation.replay.journal import Journal
from popsim._simulation.replay.plugin_memory import PluginMemory, Remembered
from popsim._simulation.replay.rule_history import RuleHistory
from popsim._simulation.replay.run_state import Handover, Progress, RunState
from popsim._simulation.replay.snapshots import Snapshots
from popsim._tables.rule_set import Flip


class Run:
    """`Simulation` decides what happens when. This class holds what it happens to."""

    def __init__(self, blueprint: Blueprint, seed: int, plugins: PluginSet, model: Host | None) -> None:
        self.blueprint, self.seed, self.plugins, self.model = blueprint, seed, plugins, model
        self.hooks = plugins.hooks
        plugins.anchors_of_run = (self,) if model is None else (self, model, model.random, model.rng)
        self.who_meets = blueprint.scheduling.for_seed(seed)
        self.scheduler = blueprint.scheduling.scheduler(self.who_meets, seed)
        self.nodes, self.choosers = nodes_of(self.who_meets), choosers(self.hooks)
        # These two are replaced when n changes.
        self.clock = self._first_clock = (
            ReactionClock(lambda: self.moment)
            if blueprint.keeps_time
            else blueprint.clock(seed, self.who_meets)
        )
        self.schedule = RecordSchedule(blueprint, self.clock)

        # These go into a RunState.
        self.progress = Progress()
        self.memory = PluginMemory(blueprint, plugins, model)
        self.generators = Generators(seed, model, blueprint.has_impure_plugin)
        self.tuning = RuleHistory(blueprint, plugins, model)
        self.choice = blueprint.engine
        self.engine = self._new_engine()
        self.tape, self.journal = History(), Journal()

        self.snapshots = Snapshots()
        self.listeners: list[Listener] = []
        self.calls_hooks = True  # off in a replay that needs only the agents: no records, no hooks, no end
        self.skips_records = False  # but the first and last, while they have no effect on the path
        # Whether the handovers belong to the run, so that a mere look at single agents must not prevent them.
        self.is_settled_on_speed = blueprint.scenario.engine == "fastest"
        self.is_in_hook = False  # a change made now is a plugin's, and not the user's
        self.is_ahead_of_observers = False
        self.placements = 0  # so far, for whoever needs to know that there was another

    @property
    def custody(self) -> CurrentEngine:
        return CurrentEngine(self.choice, self.progress.handovers)

    def _new_engine(self) -> AnyEngine:
        return self.custody.new_engine(self.tuning.rules, self.seed, self.scheduler)

    @property
    def has_single_agents(self) -> bool:
        """Whether the agents of the start are there to be looked at."""
        return self.choice.kind.has_agents and not self.progress.handovers

    @property
    def n(self) -> int:
        return self.engine.n

    @property
    def moment(self) -> Moment:
        return self.progress.moment

    @property
    def agents(self) -> AgentEngine:
        """The engine, for callers that need single agents."""
        if self.has_single_agents and self.engine.has_agents:
            return self.engine
        if unpaired := self.blueprint.workload.unpaired:
            raise NoSingleAgents(
                f"this run has no single agents, as {unpaired}, and so it keeps only their counts"
            )
        raise NoSingleAgents(self.custody.why_there_are_no_agents)

    def flips_in(self, interaction: int) -> Flip:
        return flips_at(self.seed, interaction, self.journal.flips.get(interaction))

    def catch_up(self) -> None:
        """Set the moment to the engine's latest interaction."""
        if self.engine.position != self.moment.interactions:
            self.progress.moment = self.clock.after(self.engine.position)

    # Saving and restoring

    @property
    def anchors(self) -> tuple[object, ...]:
        """What a copy of the run's state refers to, and does not copy."""
        of_model = () if self.model is None else (self.model, self.model.random, self.model.rng)
        return *self.plugins.anchors, self, *of_model

    def state(self) -> RunState:
        """It refers to the run's own objects, so it holds only until the run goes on. Copy it to keep it."""
        slot = self.blueprint.space.open_slot
        return RunState(
            progress=self.progress,
            engine=self.choice,
            population=self.engine.save(),
            roster=self.engine.roster if self.engine.has_agents else None,
            learned_values=slot.values if slot else (),
            remembered=self.memory.held(),
            generators=self.generators.save(),
            rule_changes=tuple(self.tuning.changes),
            tape=self.tape,
            records=self.tape.length,
            journal=self.journal,
        )

    def resume(self, state: RunState) -> None:
        """Go on from a state, whose objects now belong to the run."""
        self.tuning.note_what_was_read()
        self.blueprint.space.learn(state.learned_values)
        self.progress, self.choice = state.progress, state.engine
        self.is_settled_on_speed |= bool(state.progress.handovers)
        self.tape, self.journal = state.tape, state.journal
        self.tape.length = state.records
        self.engine = self._new_engine()
        self.engine.restore(state.population, state.progress.moment.interactions, state.roster)
        self._set_the_clock()
        self.memory.put_back(state.remembered)
        self.generators.restore(state.generators)
        self.tuning.changes = list(state.rule_changes)
        self._take_the_present_rules()

    def _set_the_clock(self) -> None:
        eras = self.progress.eras
        clock: Clock = ParallelClock(self.blueprint.scenario.n, eras) if eras else self._first_clock
        if clock is not self.clock:
            self.clock, self.schedule = clock, RecordSchedule(self.blueprint, clock)

    def _take_the_present_rules(self) -> None:
        if self.plugins.touched:
            self.tuning.follow(self.custody.kind_to_fall_back_on, None)
        self.engine.rules = self.tuning.rules

    def go_back(self, snapshot: RunState | None) -> None:
        """To one of the run's own snapshots, or with None to before its first record."""
        generators = snapshot.generators if snapshot else self.generators.at_start
        if not self.blueprint.has_run_time_hooks:  # only the user draws, and would not want the same again
            generators = GeneratorStates(None, generators.globals)
        if snapshot:
            state = snapshot.copied(Copier(self.anchors))
            self.resume(replace(state, engine=self.choice, generators=generators, tape=self.tape))
            return
        self.tuning.note_what_was_read()
        self.progress = Progress(times_done=(0,) * len(self.blueprint.events))
        self.tape.length, self.tuning.changes = 0, []
        self._set_the_clock()
        self.memory.put_back(Remembered({}, {}, {}))
        self.plugins.touched.update(self.blueprint.changed_by_hooks)
        self.generators.restore(generators)
        if self.engine.n:  # it has been used, and another part of the program may still be holding it
            self.engine = self._new_engine()
        self.engine.place(self.blueprint.workload.groups, new_stream(self.seed, START))
        if self.blueprint.arrangement and self.engine.has_agents:
            arrange(self.blueprint, self.engine, new_stream(self.seed, PLACEMENT))
        self.announce_placement()
        self._take_the_present_rules()

    def use_engine(self, choice: EngineChoice) -> None:
        """From the next start on."""
        self.choice, self.progress.handovers = choice, ()
        self.engine = self._new_engine()
        self.tape.length = 0
        self.tape.drop_future()

    def hand_over(self, name: str, states: Sequence[int] = ()) -> None:
        """Give the population to another engine. Only the counts go with it. `states` is as in `Handover`."""
        progress, position, (codes, numbers) = self.progress, self.engine.position, self.engine.counts()
        if self.has_single_agents and self.skips_records:
            progress.record_number, progress.record_due = self.schedule.after(
                0, self.clock.just_before(position)
            )
        progress.handovers += (Handover(self.clock.after(position), name, tuple(states)),)
        progress.looked_at, progress.regret, self.is_settled_on_speed = position, 0.0, True
        self.engine, order = self._new_engine(), self.blueprint.space.canonical_order(codes)
        groups = list(map(Group, codes[order].tolist(), numbers[order].tolist()))
        self.engine.place(groups, new_stream(self.seed, START), position)

    def keep_the_agents(self) -> None:
        """From now on there is no handover, even after going back."""
        if self.choice.adapts and self.has_single_agents:
            self.choice = EngineChoice(self.choice.name, "single agents were asked for")

    def leave_the_known_future(self, but_for_edits: bool = False) -> None:
        if not but_for_edits:
            self.journal.drop_future(self.progress.edits_done, self.moment.interactions)
        self.snapshots.drop_after(self.moment)
        self.tape.drop_future()

    # Hooks

    @contextmanager
    def in_hook(self, is_in_hook: bool = True) -> Iterator[None]:
        self.tuning.note_what_was_read()
        was, self.is_in_hook = self.is_in_hook, is_in_hook
        try:
            yield
        finally:
            self.is_in_hook = was

    def follow_settings(self) -> dict[Attribute, Any]:
        """Have a change of the plugins' attributes take effect. Returns their old values."""
        changes = self.tuning.follow(self.custody.kind_to_fall_back_on, self.moment.interactions)
        rules = self.tuning.rules
        if rules is not self.engine.rules and (
            self.custody.lists_only_some or self.custody.kind.obstacle(rules)
        ):
            self.hand_over("agents")
        self.engine.rules = rules
        if changes and self.is_in_hook:
            self.journal.hooks_have_acted = True
        return changes

    def steer(self) -> None:
        """Once for each record. If a hook fails, it is called again when the run goes on."""
        is_due, self.progress.steer_due = self.progress.steer_due, False
        if not (is_due and self.hooks["steer"]):
            return
        try:
            with self.in_hook():
                for hook in self.hooks["steer"]:
                    hook(model=self.model)
                self.follow_settings()
        except BaseException:
            self.progress.steer_due = True
            raise

    def announce_placement(self) -> None:
        """Call `popsim_restart`. Those that move no agents themselves hear again if a later one does."""
        if not (self.calls_hooks and self.hooks["restart"]):
            return
        with self.in_hook():
            bystanders, outdated = [], []
            for hook in self.hooks["restart"]:
                placements = self.placements
                hook(model=self.model)
                if self.placements == placements:
                    bystanders.append(hook)
                else:
                    self._check_edited()
                    outdated = list(bystanders)
            for hook in outdated:
                hook(model=self.model)
            self.follow_settings()

    def measure(self) -> Record:
        """A record of the present, for the tape."""
        counts, measures = self.engine.counts(), {}
        if self.hooks["measure"]:
            with self.in_hook():
                measures = measured(
                    self.hooks["measure"], self.model, self.blueprint.columns, self.tape.owners
                )
            self.tuning.refuse_changes_by("popsim_measure")
        return Record(self.moment, self.blueprint.columns.values(counts), measures, counts, self.n)

    def measure_aside(self) -> Record:
        """A record that leaves no trace in the plugins, so that looking cannot change a run."""
        if not self.hooks["measure"]:
            return self.measure()
        generators = self.generators.save()
        try:
            with self.memory.on_copies(self.hooks.places("measure"), Copier(self.anchors)):
                counts = self.engine.counts()
                measures = measured(self.hooks["measure"], self.model, self.blueprint.columns, {})
                return Record(self.moment, self.blueprint.columns.values(counts), measures, counts, self.n)
        finally:
            self.generators.restore(generators)

    # Placing agents

    @contextmanager
    def placing(self, placement: Placement) -> Iterator[None]:
        for listener in self.listeners:
            listener.placing()
        yield
        self.progress.placed_at = self.moment
        self.placements += 1
        for listener in self.listeners:
            listener.placed(placement)

    def begin_an_era(self) -> None:
        """Agents have come or gone, so time passes at another pace."""
        progress, clock, engine = self.progress, self.clock, self.engine
        if engine.keeps_time:
            return
        assert isinstance(clock, ParallelClock), "`why_n_is_fixed` rules out the others"
        changes = engine.roster.changes if engine.has_agents else 0
        progress.eras = progress.eras.plus(clock.new_era(engine.position, engine.n, changes))
        self._set_the_clock()
        if self.moment < progress.record_due < NEVER:
            progress.record_number, progress.record_due = self.schedule.after(
                progress.record_number - 1, self.moment
            )

    def reopen(self) -> None:
        """After a change from outside, silence or the scenario's condition may no longer hold."""
        if self.progress.ended in ("silent", "consensus", "condition"):
            self.progress.ended = None

    def accept_edits(self) -> None:
        """Fields are set one at a time, so their combination is checked only when the run goes on."""
        if self.progress.edited:
            self._check_edited()
            self.announce_placement()

    def _check_edited(self) -> None:
        for index in self.progress.edited:
            if self.agents.roster.slot_of(index) < 0:  # it has left
                continue
            if not self.blueprint.catalog.allows(code := self.agents.code_of(index)):
                state = self.blueprint.space.state(code)
                raise EngineError(
                    f"agent {self.nodes.name_of(index)} was set to {state!r}, which is not a possible state"
                )
        self.progress.edited = set()
