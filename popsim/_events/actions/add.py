"""`add`: agents join."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from popsim import _limits
from popsim._arrays import Codes
from popsim._config.document import KeyPath
from popsim._engines.population import Group
from popsim._errors import fold
from popsim._events.actions.base import NOT_IN_SBML, ActionContext, ActionError, EventAction, so_many
from popsim._events.targets import ExportTarget, RunTarget, SolverTarget
from popsim._hooks.dividing import divided_states, split_evenly
from popsim._states.catalog import Catalog
from popsim._states.named_counts import named_counts


class Newcomers(NamedTuple):
    name: Hashable  # of their state; None for those that go where `rest` does
    codes: Sequence[int | None]  # the states among which `popsim_divide` splits them; None is a random one
    agents: int


@dataclass(frozen=True)
class Add(EventAction):
    key = "add"
    solver_obstacle = None

    newcomers: Sequence[Newcomers]
    joining: int

    @classmethod
    def checked(cls, written: Any, path: KeyPath, context: ActionContext) -> Self:
        document, catalog = context.document, context.catalog

        def in_state(name: Hashable, code: int, agents: int) -> Newcomers:
            return Newcomers(name, divided_states(document, catalog, code, context.hooks["divide"]), agents)

        _, rest = context.scenario.initial
        if isinstance(written, Mapping):
            counts = named_counts(document, path, catalog, written)
            newcomers = [
                in_state(named.name, catalog.code_of(named), count) for named, count in counts.items()
            ]
        elif fold(rest) == "random":
            newcomers = [Newcomers(None, [None], written)]
        elif rest is not None:
            newcomers = [in_state(None, catalog.code_of(catalog.find(rest)), written)]
        elif context.has_rest:
            newcomers = [in_state(None, catalog.space.default, written)]
        else:
            raise document.error(path, f"say which state the agents are in, as in {{STATE: {written}}}")
        joining = sum(each.agents for each in newcomers)
        if joining > _limits.POPULATION:
            raise document.error(path, f"the limit is {_limits.POPULATION:,} agents")
        return cls(newcomers, joining)

    @property
    def written(self) -> Any:
        counts = {each.name: each.agents for each in self.newcomers}
        return counts.get(None, counts)

    @property
    def details(self) -> str:
        return ", ".join(so_many(each.agents, each.name) for each in self.newcomers)

    def _groups(self, repeat: int) -> list[Group]:
        """Where newcomers cannot be divided evenly, the states take turns from one repeat to the next."""
        return [
            group
            for _, codes, agents in self.newcomers
            for group in split_evenly(codes, agents, repeat * agents)
        ]

    def check(self, run: RunTarget) -> None:
        run.make_room(self.joining)

    def apply(self, run: RunTarget) -> None:
        with run.placing(self.description, run.catalog.space.mask):
            run.engine.add(self._groups(run.repeat), run.stream)
        run.note_new_size()

    def states_reached(self, codes: Codes, catalog: Catalog) -> Sequence[int] | None:
        reached = [code for each in self.newcomers for code in each.codes]
        return None if None in reached else [code for code in reached if code is not None]

    def apply_in_solver(self, solver: SolverTarget) -> None:
        for code, agents in self._groups(solver.repeat):
            if code is None:
                targets = np.flatnonzero(~solver.catalog.is_source.over(solver.codes))
                solver.ensemble.add_at_random(agents, targets)
            else:
                solver.ensemble.rows[:, solver.codes.searchsorted(code)] += agents

    def export(self, target: ExportTarget) -> None:
        for name, _, agents in self.newcomers:
            if name is None or not target.counts_molecules:
                raise ActionError(NOT_IN_SBML)
            target.add(str(name), agents)
