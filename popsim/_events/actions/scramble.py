"""`scramble`: agents that are not sources get uniformly random states."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from popsim._config.document import KeyPath
from popsim._events.actions.base import ActionContext, EventAction, so_many
from popsim._events.targets import RunTarget, SolverTarget
from popsim._states.named_counts import check_random_states


@dataclass(frozen=True)
class Scramble(EventAction):
    key = "scramble"
    solver_obstacle = None

    agents: int | None  # None for all. If there are fewer, it takes those that are there.
    always_begins_phase: bool

    @classmethod
    def checked(cls, written: Any, path: KeyPath, context: ActionContext) -> Self:
        with context.document.at(*path[:-1]):
            check_random_states(context.catalog)
        if written is True:
            return cls(None, always_begins_phase=True)
        return cls(written, always_begins_phase=False)

    @property
    def written(self) -> Any:
        return True if self.agents is None else self.agents

    @property
    def details(self) -> str:
        return "" if self.agents is None else so_many(self.agents)

    def apply(self, run: RunTarget) -> None:
        agents = self.agents
        if agents == 0:
            return
        if agents is not None:
            codes, numbers = run.engine.counts()
            agents = min(agents, int(numbers @ ~run.catalog.is_source.over(codes)))
        with run.placing(self.description, run.catalog.space.mask, total=agents is None):
            run.engine.scramble(run.stream, agents)

    def apply_in_solver(self, solver: SolverTarget) -> None:
        ensemble = solver.ensemble
        origins = np.flatnonzero(~solver.catalog.is_source.over(solver.codes))
        amounts = ensemble.total(origins)
        if self.agents is not None:
            amounts = np.minimum(amounts, self.agents)
        (pool,) = ensemble.new_columns(1)
        ensemble.draw(origins, np.full(len(origins), pool), amounts)
        ensemble.spread(pool, origins)
