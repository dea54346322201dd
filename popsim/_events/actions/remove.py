"""`remove`: random agents leave."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from popsim._arrays import Codes, Flags
from popsim._config.document import KeyPath
from popsim._engines.population import Sample
from popsim._events.actions.base import NOT_IN_SBML, ActionContext, ActionError, EventAction, so_many
from popsim._events.targets import ExportTarget, RunTarget, SolverTarget
from popsim._states.catalog import ANY_STATE, Catalog, NamedState
from popsim._states.named_counts import named_counts


@dataclass(frozen=True)
class Remove(EventAction):
    key = "remove"
    solver_obstacle = None

    counts: Mapping[NamedState, int]  # where two names fit an agent, the first one counts
    leaving: int
    least_agents: int

    @classmethod
    def checked(cls, written: Any, path: KeyPath, context: ActionContext) -> Self:
        if not isinstance(written, Mapping):
            return cls({ANY_STATE: written}, leaving=written, least_agents=written)
        counts = named_counts(context.document, path, context.catalog, written)
        total = sum(counts.values())
        return cls(counts, leaving=total, least_agents=total)

    @property
    def written(self) -> Any:
        if ANY_STATE in self.counts:
            return self.leaving
        return {named.name: count for named, count in self.counts.items()}

    @property
    def details(self) -> str:
        return ", ".join(so_many(count, named.name) for named, count in self.counts.items())

    def _members(self, named: NamedState, codes: Codes) -> Flags:
        """Which of these states the name takes in, less those that an earlier name has taken."""
        members = named.fits(codes)
        for earlier in self.counts:
            if earlier == named:
                break
            members &= ~earlier.fits(codes)
        return members

    def check(self, run: RunTarget) -> None:
        codes, numbers = run.engine.counts()
        for named, count in self.counts.items():
            present = int(numbers @ self._members(named, codes))
            if present < count:
                which = "" if named is ANY_STATE else f" in {named.name}"
                raise ActionError(
                    f"it removes {count:,} agents{which} at time {run.time:.10g}, but there are "
                    f"only {present:,}"
                )

    def apply(self, run: RunTarget) -> None:
        for named, count in self.counts.items():
            with run.placing(self.description, run.catalog.space.mask):
                run.engine.remove(Sample(partial(self._members, named), count), run.stream)
        run.note_new_size()

    def states_reached(self, codes: Codes, catalog: Catalog) -> Sequence[int]:
        return ()

    def apply_in_solver(self, solver: SolverTarget) -> None:
        for named, count in self.counts.items():
            origins = np.flatnonzero(self._members(named, solver.codes))
            if (solver.ensemble.total(origins) < count - 0.5).any():
                raise ActionError(f"there may be fewer than {count:,} agents to remove")
            solver.ensemble.draw(origins, None, count)

    def export(self, target: ExportTarget) -> None:
        if ANY_STATE in self.counts or not target.counts_molecules:
            raise ActionError(NOT_IN_SBML)
        for named, count in self.counts.items():
            target.add(str(named.name), -count)
