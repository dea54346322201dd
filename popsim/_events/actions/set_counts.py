"""`set`: named states get new counts. docs/events.md says which agents are moved."""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from popsim import _limits
from popsim._arrays import Codes, Ints
from popsim._config.document import KeyPath
from popsim._config.keys import above_n_message
from popsim._engines.population import Group, Move, Sample
from popsim._events.actions.base import NOT_IN_SBML, ActionContext, ActionError, EventAction
from popsim._events.targets import ExportTarget, RunTarget, SolverTarget
from popsim._jit.variates import multivariate_hypergeometric
from popsim._states.catalog import Catalog, NamedState
from popsim._states.named_counts import named_counts

_NOWHERE_TO_GO = (
    "agents in surplus have nowhere to go; give `initial` a `rest: STATE`. With `reactions`, `open: true` "
    "lets `set` make and remove molecules instead"
)


@dataclass(frozen=True)
class SetCounts(EventAction):
    key = "set"
    solver_obstacle = None

    counts: Mapping[NamedState, int]  # where two names fit an agent, the first one counts
    default: NamedState  # where agents in surplus go: the default values of the fields that the names fix
    has_rest: bool  # whether the scenario lets agents be in that state without naming it
    is_open: bool  # whether it makes and removes molecules, in place of moving agents
    least_agents: int

    @classmethod
    def checked(cls, written: Any, path: KeyPath, context: ActionContext) -> Self:
        _check_fit(written, path, context)
        counts = named_counts(context.document, path, context.catalog, written)
        leaves_some = sum(counts.values()) < context.scenario.n and not context.scenario.changes_n
        if leaves_some and not (context.has_rest or context.is_open):
            raise context.document.error(path[:-1], _NOWHERE_TO_GO)
        mask = next(iter(counts)).mask
        default = NamedState("default", mask, context.catalog.space.default & mask)
        least_agents = 0 if context.is_open else sum(counts.values())
        return cls(counts, default, context.has_rest, context.is_open, least_agents)

    @property
    def written(self) -> Any:
        return {named.name: count for named, count in self.counts.items()}

    @property
    def details(self) -> str:
        return ", ".join(f"{named.name} = {count:,}" for named, count in self.counts.items())

    @property
    def _named_default(self) -> NamedState | None:
        """The name under which the event fixes the count of the default state, if it does."""
        return next((named for named in self.counts if named.is_same_state(self.default)), None)

    def apply(self, run: RunTarget) -> None:
        with run.placing(self.description, self.default.mask):
            if self.is_open:
                self._replace_molecules(run)
            else:
                run.engine.move(self._moves(run), run.stream)

    def _replace_molecules(self, run: RunTarget) -> None:
        codes, numbers = run.engine.counts()
        for named, count in self.counts.items():
            run.engine.remove(Sample(named.fits, int(numbers @ named.fits(codes))), run.stream)
            run.engine.add([Group(run.catalog.code_of(named), count)], run.stream)

    def _moves(self, run: RunTarget) -> list[Move]:
        """The random choice of agents, by their states."""
        catalog, stream = run.catalog, run.stream
        self._check_total(run.engine.n)
        codes, numbers = run.engine.counts()
        order = catalog.space.canonical_order(codes)
        codes, numbers = codes[order], numbers[order]

        is_unnamed = np.ones(len(codes), bool)
        surplus = np.zeros_like(numbers)
        shortfalls = {}
        for named, wanted in self.counts.items():
            is_member = named.fits(codes) & is_unnamed
            is_unnamed &= ~is_member
            excess = int(numbers[is_member].sum()) - wanted
            surplus += multivariate_hypergeometric(numbers * is_member, max(excess, 0), stream)
            shortfalls[named] = max(-excess, 0)
        others = numbers * (is_unnamed & ~catalog.is_source.over(codes))
        missing = sum(shortfalls.values()) - int(surplus.sum())
        if missing > others.sum():
            raise ActionError(
                f"it needs {missing:,} more agents, but only {others.sum():,} are neither sources nor in a "
                "state that it names"
            )

        moves = []

        def take(pool: Ints, count: int, to: NamedState) -> None:
            taken = multivariate_hypergeometric(pool, count, stream)
            pool -= taken
            for index in taken.nonzero()[0]:
                code = int(codes[index])
                moves.append(Move(code, catalog.moved(code, to), int(taken[index])))

        for named, shortfall in shortfalls.items():
            from_surplus = min(shortfall, int(surplus.sum()))
            take(surplus, from_surplus, named)
            take(others, shortfall - from_surplus, named)
        if surplus.any() and self._named_default:
            raise ActionError(
                f"{surplus.sum():,} agents in surplus would go to {self._named_default.name}, whose count it "
                "fixes; name a state for them"
            )
        take(surplus, int(surplus.sum()), self.default)
        return moves

    def _check_total(self, n: int) -> None:
        """These can fail only if n has changed, as the scenario was checked for its own n."""
        total = sum(self.counts.values())
        if total > n:
            raise ActionError(f"the counts add up to {total:,}, but by now n = {n:,}")
        if total < n and not self.has_rest:
            raise ActionError(_NOWHERE_TO_GO)

    def states_reached(self, codes: Codes, catalog: Catalog) -> Sequence[int]:
        return [
            catalog.moved(code, named) for named in (*self.counts, self.default) for code in codes.tolist()
        ]

    def apply_in_solver(self, solver: SolverTarget) -> None:
        if self.is_open:
            for named, count in self.counts.items():
                solver.ensemble.rows[:, np.flatnonzero(named.fits(solver.codes))] = count
        else:
            self._move_in_solver(solver)

    def _move_in_solver(self, solver: SolverTarget) -> None:
        """The steps of `_moves`, for all cases at once. Half an agent is the slack for the mean field."""
        ensemble, codes = solver.ensemble, solver.codes

        def destinations(named: NamedState) -> Ints:
            return codes.searchsorted([solver.catalog.moved(code, named) for code in codes.tolist()])

        # Agents in surplus wait in a column for each state, as they keep the fields that a name leaves open.
        surplus = ensemble.new_columns(len(codes))
        shortfalls = ensemble.new_columns(len(self.counts))
        is_unnamed = np.ones(len(codes), bool)
        for (named, wanted), shortfall in zip(self.counts.items(), shortfalls, strict=True):
            members = np.flatnonzero(named.fits(codes) & is_unnamed)
            is_unnamed[members] = False
            ensemble.rows[:, shortfall] = np.maximum(wanted - ensemble.total(members), 0)
            ensemble.draw(members, surplus[members], np.maximum(ensemble.total(members) - wanted, 0))
        others = np.flatnonzero(is_unnamed & ~solver.catalog.is_source.over(codes))
        if (ensemble.total(shortfalls) >= ensemble.total(surplus) + ensemble.total(others) + 0.5).any():
            raise ActionError(
                "there may be too few agents that are neither sources nor in a state that it names"
            )

        for named, shortfall in zip(self.counts, shortfalls, strict=True):
            for origins, targets in ((surplus, destinations(named)), (others, destinations(named)[others])):
                amounts = np.minimum(ensemble.rows[:, shortfall], ensemble.total(origins))
                ensemble.rows[:, shortfall] -= amounts
                ensemble.draw(origins, targets, amounts)
        if (ensemble.total(surplus) >= 0.5).any():
            if not self.has_rest:
                raise ActionError(_NOWHERE_TO_GO)
            if self._named_default:
                name = self._named_default.name
                raise ActionError(
                    f"agents in surplus would go to {name}, whose count it fixes; name a state for them"
                )
        ensemble.draw(surplus, destinations(self.default), ensemble.total(surplus))

    def export(self, target: ExportTarget) -> None:
        if not self.is_open:
            raise ActionError(NOT_IN_SBML)
        for named, count in self.counts.items():
            target.assign(str(named.name), count)


def _check_fit(counts: Mapping[Hashable, int], path: KeyPath, context: ActionContext) -> None:
    """Refuse more agents than there can be, at the line of the state with which they become too many."""
    n = context.scenario.n
    may_grow = context.is_open or any(event.add or event.call for event in context.scenario.events)
    for name, total in zip(counts, itertools.accumulate(counts.values()), strict=True):
        if total > _limits.POPULATION:
            raise context.document.error((*path, name), f"the limit is {_limits.POPULATION:,} agents")
        if total > n and not may_grow:
            raise context.document.error((*path, name), above_n_message(counts, n))
