"""Which engine has a run's population, given the one that it began with and the handovers since."""

from typing import NamedTuple

import numpy as np

from popsim._blueprint.engine_choice import EngineChoice
from popsim._engines.clock import Moment
from popsim._engines.counts.counts_engine import CountsEngine
from popsim._engines.interface import AnyEngine, EngineKind
from popsim._engines.kinds import ENGINES
from popsim._schedulers.scheduler import Scheduler
from popsim._simulation.replay.run_state import Handover
from popsim._tables.rule_set import RuleSet


class CurrentEngine(NamedTuple):
    start: EngineChoice
    handovers: tuple[Handover, ...]

    @property
    def kind(self) -> EngineKind:
        """Of the engine that has the population now."""
        return ENGINES[self.handovers[-1].engine] if self.handovers else self.start.kind

    @property
    def kind_to_fall_back_on(self) -> EngineKind:
        """New rules must suit it."""
        return ENGINES["agents"] if self.start.adapts else self.kind

    @property
    def lists_only_some(self) -> bool:
        """Whether the engine knows only the states that interactions under the present rules can lead to."""
        return bool(self.handovers and self.handovers[-1].states)

    def new_engine(self, rules: RuleSet, seed: int, scheduler: Scheduler) -> AnyEngine:
        if self.lists_only_some:
            return CountsEngine(rules, seed, np.array(self.handovers[-1].states, np.uint32))
        return self.kind.create(rules, seed, scheduler)

    @property
    def agents_lost_at(self) -> Moment | None:
        """When single agents were handed to an engine without them, if they were."""
        return self.handovers[0].moment if self.handovers and self.start.kind.has_agents else None

    @property
    def as_seen(self) -> EngineChoice:
        """To the user, a run without single agents stays so, even while its counts lie in an array."""
        name = next(
            (each.engine for each in self.handovers[::-1] if not ENGINES[each.engine].has_agents), None
        )
        if (moment := self.agents_lost_at) is None:
            return self.start._replace(name=name or self.start.name)
        reason = f"it took over from explicit agents at time {moment.time:.10g}, as it was clearly faster"
        return EngineChoice(name or "counts", reason, adapts=True)

    @property
    def why_there_are_no_agents(self) -> str:
        lost = self.agents_lost_at
        return (
            ("" if lost is None else f"at time {lost.time:.10g} `auto` handed this run over, for speed: ")
            + f"the {self.as_seen.name} engine knows how many agents are in each state, but has no single "
            "agents. Use counts() and history, or ask for explicit agents with `engine: agents` "
            '(engine="agents")'
        )
