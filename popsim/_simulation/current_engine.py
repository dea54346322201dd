"""Which engine has a run's population: the one that it began with, or the latest that it was handed to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from popsim._blueprint.engine_choice import EngineChoice
from popsim._engines.clock import Moment
from popsim._engines.counts.counts_engine import CountsEngine
from popsim._engines.interface import AnyEngine, EngineKind
from popsim._engines.kinds import ENGINES
from popsim._schedulers.scheduler import Scheduler
from popsim._tables.rule_set import RuleSet


class Handover(NamedTuple):
    """From this moment on, another engine has the population."""

    moment: Moment
    engine: str
    states: tuple[int, ...] = ()  # the only states that the counts engine knows; empty if it knows all


class SwitchingState(NamedTuple):
    """What `CurrentEngine` saves. `handover.py` says how the engines are compared."""

    handovers: tuple[Handover, ...] = ()
    compared_at: int = 0  # after how many interactions the engines were last compared
    regret: float = 0.0  # the nanoseconds that another engine would have saved lately


class CurrentEngine:
    """Keeps track of a run's handovers between engines, and makes an engine of the present kind."""

    def __init__(self, first: EngineChoice, goes_by_speed: bool) -> None:
        self.first = first  # the engine that the run begins with
        # Whether the run has had a handover, or has `engine: fastest`. If so, just looking at single agents
        # does not rule out handovers, as that would change the run.
        self.goes_by_speed = goes_by_speed
        self.restore(SwitchingState())

    def save(self) -> SwitchingState:
        return SwitchingState(self.handovers, self.compared_at, self.regret)

    def restore(self, state: SwitchingState) -> None:
        self.handovers, self.compared_at, self.regret = state
        self.goes_by_speed |= bool(self.handovers)

    # Changes

    def begin_with(self, first: EngineChoice) -> None:
        """Choose another engine for the run's next start."""
        self.first = first
        self.restore(SwitchingState())

    def keep_the_agents(self) -> None:
        """Rule out any handover from now on, even after going back."""
        if self.first.adapts and self.has_single_agents:
            self.first = EngineChoice(self.first.name, "single agents were asked for")

    def hand_over(self, moment: Moment, name: str, states: Sequence[int]) -> None:
        """Note a handover, and begin the comparison of engines afresh."""
        handovers = (*self.handovers, Handover(moment, name, tuple(states)))
        self.restore(SwitchingState(handovers, compared_at=moment.interactions))

    def note_comparison(self, position: int) -> None:
        self.compared_at = position

    def add_regret(self, nanoseconds: float) -> None:
        """Add the time that another engine would have saved. It is negative if that one is slower."""
        self.regret = max(self.regret + nanoseconds, 0.0)

    def clear_regret(self) -> None:
        self.regret = 0.0

    # Questions

    @property
    def adapts(self) -> bool:
        """Whether the run may be handed to another engine."""
        return self.first.adapts

    @property
    def has_single_agents(self) -> bool:
        """Whether the agents of the start are still there to be looked at."""
        return not self.handovers and self.first.kind.has_agents

    @property
    def kind(self) -> EngineKind:
        """The kind of the engine that has the population now."""
        return ENGINES[self.handovers[-1].engine] if self.handovers else self.first.kind

    @property
    def kind_to_fall_back_on(self) -> EngineKind:
        """The kind of engine that must be able to run any new rules."""
        return ENGINES["agents"] if self.adapts else self.kind

    @property
    def lists_only_some_states(self) -> bool:
        """Whether the engine knows only the states that interactions under the present rules can lead to."""
        return bool(self.handovers and self.handovers[-1].states)

    def new_engine(self, rules: RuleSet, seed: int, scheduler: Scheduler) -> AnyEngine:
        """An empty engine of the present kind."""
        if self.lists_only_some_states:
            return CountsEngine(rules, seed, np.array(self.handovers[-1].states, np.uint32))
        return self.kind.create(rules, seed, scheduler)

    @property
    def agents_lost_at(self) -> Moment | None:
        """The moment at which single agents were handed to an engine without them, if they were."""
        if self.handovers and self.first.kind.has_agents:
            return self.handovers[0].moment
        return None

    @property
    def as_reported(self) -> EngineChoice:
        """The engine that the user is told of.

        A run that has lost its single agents is reported as one on counts, even while they lie in an array
        again.
        """
        without_agents = [each.engine for each in self.handovers if not ENGINES[each.engine].has_agents]
        if not without_agents:
            return self.first
        lost_at = self.agents_lost_at
        if lost_at is None:
            return self.first._replace(name=without_agents[-1])
        reason = f"it took over from explicit agents at time {lost_at.time:.10g}, as it was clearly faster"
        return EngineChoice(without_agents[-1], reason, adapts=True)

    @property
    def why_there_are_no_agents(self) -> str:
        """The message for a user who asks for single agents of a run on counts."""
        reason = (
            f"the {self.as_reported.name} engine knows how many agents are in each state, but has no single "
            "agents. Use counts() and history, or ask for explicit agents with `engine: agents` "
            '(engine="agents")'
        )
        if lost_at := self.agents_lost_at:
            return f"at time {lost_at.time:.10g} `auto` handed this run over, for speed: {reason}"
        return reason
