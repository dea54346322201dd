"""One run of a blueprint: its engine, and the parts that each keep some of its state."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from popsim._append_only import AppendOnlyList
from popsim._blueprint.blueprint import Blueprint
from popsim._blueprint.engine_choice import EngineChoice
from popsim._blueprint.scheduling import choosers, nodes_of
from popsim._engines.agents.agents_engine import flips_at
from popsim._engines.clock import BEGINNING, Clock, Era, ParallelClock, ReactionClock
from popsim._engines.interface import AgentEngine, AnyEngine
from popsim._engines.population import Group
from popsim._errors import NoSingleAgents
from popsim._hooks.plugin_set import Attribute, PluginSet
from popsim._jit.random_bits import START, new_stream
from popsim._simulation.current_engine import CurrentEngine
from popsim._simulation.ending import RunEnding
from popsim._simulation.event_log import EventLog
from popsim._simulation.host import Host
from popsim._simulation.listeners import Listener, Placement
from popsim._simulation.mode import Actor, Mode
from popsim._simulation.recording.history import History
from popsim._simulation.recording.recorder import Recorder
from popsim._simulation.replay.edit_log import EditLog
from popsim._simulation.replay.generators import Generators
from popsim._simulation.replay.journal import Journal
from popsim._simulation.replay.plugin_memory import PluginMemory
from popsim._simulation.replay.rule_history import RuleHistory
from popsim._simulation.replay.run_state import RunState
from popsim._simulation.replay.snapshots import Snapshots
from popsim._tables.rule_set import Flip


class Run:
    """All the state of one run. `Simulation` decides what happens to it, and when."""

    def __init__(self, blueprint: Blueprint, seed: int, plugins: PluginSet, model: Host | None) -> None:
        # These are fixed for the life of the run.
        self.blueprint = blueprint
        self.seed = seed
        self.plugins = plugins
        self.hooks = plugins.hooks
        self.model = model
        self.who_meets = blueprint.scheduling.for_seed(seed)  # a graph or the like; None for uniform pairs
        self.scheduler = blueprint.scheduling.scheduler(self.who_meets, seed)
        self.nodes = nodes_of(self.who_meets)
        self.choosers = choosers(self.hooks)  # the hooks that choose each pair as the run goes
        self._first_clock: Clock
        if blueprint.keeps_time:
            self._first_clock = ReactionClock(lambda: self.moment)
        else:
            self._first_clock = blueprint.clock(seed, self.who_meets)
        plugins.anchors_of_run = self._own_anchors()

        # These go into a `RunState`.
        self.moment = BEGINNING
        self._eras = AppendOnlyList[Era]()  # one for each change of the number of agents
        self.clock = self._first_clock  # follows from the eras
        self.recorder = Recorder(blueprint, self.clock)
        self.events = EventLog(blueprint.events)
        self.edits = EditLog()
        self.ending = RunEnding()
        self.current_engine = CurrentEngine(
            blueprint.engine, goes_by_speed=blueprint.scenario.engine == "fastest"
        )
        self.memory = PluginMemory(blueprint, plugins, model)
        self.generators = Generators(seed, model, blueprint.has_impure_plugin)
        self.rule_history = RuleHistory(blueprint, plugins, model)
        self.engine = self.new_engine()

        # These are about how the run is being driven, and have no effect on its future.
        self.snapshots = Snapshots()
        self.mode = Mode()
        self.actor = Actor.USER
        self.placements = 0  # a running count, by which a caller can tell that agents were placed meanwhile

    @property
    def n(self) -> int:
        return self.engine.n

    @property
    def history(self) -> History:
        return self.recorder.history

    @property
    def journal(self) -> Journal:
        return self.edits.journal

    @property
    def listeners(self) -> list[Listener]:
        return self.mode.listeners

    @property
    def has_single_agents(self) -> bool:
        """Whether the agents of the start are there to be looked at."""
        return self.current_engine.has_single_agents

    @property
    def agents(self) -> AgentEngine:
        """The engine, for callers that need single agents. Raises `NoSingleAgents` if there are none."""
        if self.has_single_agents and self.engine.has_agents:
            return self.engine
        if why_not_pairwise := self.blueprint.workload.why_not_pairwise:
            raise NoSingleAgents(
                f"this run has no single agents, as {why_not_pairwise}, and so it keeps only their counts"
            )
        raise NoSingleAgents(self.current_engine.why_there_are_no_agents)

    def flips_in(self, interaction: int) -> Flip:
        """The answers that `chance` gives in this interaction."""
        return flips_at(self.seed, interaction, self.journal.flips.get(interaction))

    def catch_up(self) -> None:
        """Set the moment to the engine's latest interaction."""
        if self.engine.position != self.moment.interactions:
            self.moment = self.clock.after(self.engine.position)

    # Saving and restoring

    def _own_anchors(self) -> tuple[object, ...]:
        if self.model is None:
            return (self,)
        return self, self.model, self.model.random, self.model.rng

    @property
    def anchors(self) -> tuple[object, ...]:
        """The plugins, the model and the like, which a copy of the state refers to and does not copy."""
        return *self.plugins.anchors, *self._own_anchors()

    def state(self) -> RunState:
        """The present state.

        It refers to the run's own objects, so copy it to keep it while the run goes on.
        """
        open_slot = self.blueprint.space.open_slot
        return RunState(
            moment=self.moment,
            eras=self._eras,
            recorder=self.recorder.save(),
            events=self.events.save(),
            edits=self.edits.save(),
            ending=self.ending.save(),
            switching=self.current_engine.save(),
            first_engine=self.current_engine.first,
            population=self.engine.save(),
            roster=self.engine.roster if self.engine.has_agents else None,
            learned_values=open_slot.values if open_slot else (),
            remembered=self.memory.held(),
            generators=self.generators.save(),
            rule_changes=tuple(self.rule_history.changes),
        )

    def resume(self, state: RunState) -> None:
        """Go on from a state, whose objects now belong to the run."""
        self.rule_history.note_what_was_read()
        self.blueprint.space.learn(state.learned_values)
        self.moment = state.moment
        self.use_eras(state.eras)
        self.recorder.restore(state.recorder)
        self.events.restore(state.events)
        self.edits.restore(state.edits)
        self.ending.restore(state.ending)
        self.current_engine.begin_with(state.first_engine)
        self.current_engine.restore(state.switching)
        self.engine = self.new_engine()
        self.engine.restore(state.population, state.moment.interactions, state.roster)
        self.memory.put_back(state.remembered)
        self.generators.restore(state.generators)
        self.rule_history.restore(state.rule_changes)
        self.take_the_present_rules()

    def leave_the_known_future(self, keep_edits: bool = False) -> None:
        """Forget what came after this moment before the run went back, as it will now go another way."""
        if not keep_edits:
            self.edits.drop_future(self.moment)
        self.snapshots.drop_after(self.moment)
        self.history.drop_future()

    # The engine and its rules

    def new_engine(self) -> AnyEngine:
        return self.current_engine.new_engine(self.rule_history.rules, self.seed, self.scheduler)

    def use_engine(self, choice: EngineChoice) -> None:
        """Have the run's next start be on this engine."""
        self.current_engine.begin_with(choice)
        self.engine = self.new_engine()
        self.history.clear()
        self.journal.legs = []

    def hand_over(self, name: str, states: Sequence[int] = ()) -> None:
        """Give the population to another engine. Only the counts go with it. `states` is as in `Handover`."""
        position = self.engine.position
        codes, numbers = self.engine.counts()
        if self.has_single_agents:
            self.recorder.stop_skipping(self.clock.just_before(position))
        self.current_engine.hand_over(self.clock.after(position), name, states)
        order = self.blueprint.space.canonical_order(codes)
        groups = list(map(Group, codes[order].tolist(), numbers[order].tolist()))
        self.engine = self.new_engine()
        self.engine.populate(groups, new_stream(self.seed, START), position)

    def take_the_present_rules(self) -> None:
        """Give the engine the rules that fit the plugins' attributes, after these were restored."""
        if self.plugins.maybe_changed:
            self.rule_history.follow(self.current_engine.kind_to_fall_back_on, None)
        self.engine.rules = self.rule_history.rules

    def follow_settings(self) -> dict[Attribute, Any]:
        """Have any change of the *settings* take effect: the plugins' attributes that transitions read.

        Returns the old values of those that changed.
        """
        current = self.current_engine
        changes = self.rule_history.follow(current.kind_to_fall_back_on, self.moment.interactions)
        rules = self.rule_history.rules
        are_new = rules is not self.engine.rules
        if are_new and (current.lists_only_some_states or current.kind.obstacle(rules)):
            self.hand_over("agents")
        self.engine.rules = rules
        if changes and self.is_in_hook:
            self.journal.hooks_have_acted = True
        return changes

    # Changes from outside the protocol

    @property
    def is_in_hook(self) -> bool:
        """Whether a change that is made now is a plugin's, and not the user's."""
        return self.actor is not Actor.USER

    @contextmanager
    def acted_on_by(self, actor: Actor) -> Iterator[None]:
        """Inside, any change to the run counts as this actor's."""
        self.rule_history.note_what_was_read()
        outer = self.actor
        self.actor = actor
        try:
            yield
        finally:
            self.actor = outer

    @contextmanager
    def placing(self, placement: Placement) -> Iterator[None]:
        """Change agents' states inside this, so that the listeners hear of it."""
        for listener in self.listeners:
            listener.placing()
        yield
        self.edits.note_placement(self.moment)
        self.placements += 1
        for listener in self.listeners:
            listener.placed(placement)

    def begin_an_era(self) -> None:
        """Tell the clock that agents have come or gone. An *era* is a stretch of the run with one n."""
        engine = self.engine
        if engine.keeps_time:
            return
        assert isinstance(self.clock, ParallelClock), "`why_n_is_fixed` rules out the others"
        changes = engine.roster.changes if engine.has_agents else 0
        self.use_eras(self._eras.plus(self.clock.new_era(engine.position, engine.n, changes)))
        self.recorder.reschedule(self.moment)

    def use_eras(self, eras: AppendOnlyList[Era]) -> None:
        """Give the run the clock that goes with these changes of n."""
        self._eras = eras
        clock = ParallelClock(self.blueprint.scenario.n, eras) if eras else self._first_clock
        if clock is not self.clock:
            self.clock = clock
            self.recorder.use_clock(clock)
