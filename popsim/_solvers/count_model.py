"""A scenario as the analyses see it: numbered states, a network, and columns that are sums of counts."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from popsim._arrays import Codes, Flags, Ints
from popsim._blueprint.blueprint import Blueprint
from popsim._blueprint.prepare import prepare
from popsim._config.code import CodeLoader
from popsim._config.document import Document, KeyPath
from popsim._config.stop import AtCondition, Stop
from popsim._errors import ScenarioError
from popsim._events.ensemble import Ensemble
from popsim._expressions.binding import CLOCK_NAMES
from popsim._expressions.expression import Expression
from popsim._states.catalog import Named
from popsim._tables.complete import Complete
from popsim._tables.network import Network, of_pairs
from popsim._tables.rule_set import FINE_CHANCE, LISTED_STATES, RuleSet


def prepared(document: Document, what: str, loader: CodeLoader | None = None) -> Blueprint:
    """`what` is the analysis, which a refusal names. Of a sweep, it takes the scenario without the grid."""
    blueprint = prepare(
        document if document.get("sweep") is None else document.without("sweep"), loader=loader, is_run=False
    )
    for reason in _obstacles(blueprint):
        raise ScenarioError(f"{document.label}: {what} cannot treat this scenario, as {reason}")
    return blueprint


def _obstacles(blueprint: Blueprint) -> Iterator[str]:
    plugins = blueprint.plugins
    for place, name in enumerate(plugins.names):
        if not plugins.is_pure(place):
            yield f"plugin {name} says pure = False, so its rules are no table"
    for hook in (*plugins.hooks["steer"], *plugins.hooks["restart"]):
        yield f"plugin {hook.plugin_name} has {hook.attribute}, and so may change agents or rules"
    if blueprint.scheduling.name:
        yield f"the scheduler {blueprint.scheduling.name} makes it matter who is who, and not only the counts"
    for event in blueprint.events:
        yield from (action.solver_obstacle for action in event.actions if action.solver_obstacle)


class CountModel:
    """It has the states that the scenario can come to, or with `all_states` all that are possible."""

    def __init__(
        self,
        blueprint: Blueprint,
        all_states: bool = False,
        seeds: Sequence[int] = (),
        finest: float = FINE_CHANCE,
    ) -> None:
        """`seeds` are the codes of further states to begin with. A chance below `finest` is refused."""
        self._finest = finest
        self.blueprint, self._catalog = blueprint, blueprint.catalog
        self._has_own_network = not blueprint.table_cache.first.rules.chemistry.obstacle
        self._actions = [action for event in blueprint.events for action in event.actions]
        placed = [code for code, agents in blueprint.workload.groups if agents]
        self.codes: Codes = np.unique([code for code in (*placed, *seeds) if code is not None]).astype(
            np.uint32
        )
        may_reach_any = None in placed or any(
            action.states_reached(self.codes, self._catalog) is None for action in self._actions
        )
        if all_states or may_reach_any or self._has_own_network:
            self.codes = np.union1d(self.codes, self._all_codes())
        self._tables: dict[tuple[int, ...], Complete] = {}
        if not self._has_own_network:
            self._close()

    @property
    def size(self) -> int:
        return len(self.codes)

    @contextmanager
    def _rules(self, retuned_by: tuple[int, ...]) -> Iterator[RuleSet]:
        blueprint, plugins = self.blueprint, self.blueprint.plugins
        with plugins.holding(blueprint.attributes_after((), retuned_by, plugins)):
            yield blueprint.table_cache.matching(plugins).rules

    def _all_codes(self) -> Codes:
        if (codes := self._catalog.representatives(self._catalog.space.mask, LISTED_STATES)) is None:
            raise self._too_many()
        return codes

    def _too_many(self) -> ScenarioError:
        return ScenarioError(
            f"{self.blueprint.document.label}: its states and their pairs are too many to list; the limit is "
            f"{LISTED_STATES:,} states that can be reached"
        )

    def _close(self) -> None:
        """Adds all that interactions and events can lead to."""
        retuning = [index for index, event in enumerate(self.blueprint.events) if event.option_changes]
        while True:
            self._tables = {}
            tables = [self._table(tuple(retuning[:count])) for count in range(len(retuning) + 1)]
            moved = [
                code
                for action in self._actions
                for code in action.states_reached(self.codes, self._catalog) or ()
            ]
            found = [
                self.codes,
                np.array(moved, np.uint32),
                *(each.branches.after.view(np.uint32) for each in tables),
            ]
            if len(reached := np.unique(np.concatenate(found))) == self.size:
                return
            self.codes = reached

    def _table(self, retuned_by: tuple[int, ...]) -> Complete:
        if retuned_by not in self._tables:
            with self._rules(retuned_by) as rules:
                table = rules.between(self.codes, lenient=False) if self.size <= LISTED_STATES else None
            if table is None:
                raise self._too_many()
            self._check_chances(rules.least_chance)
            self._tables[retuned_by] = table
        return self._tables[retuned_by]

    def _check_chances(self, least: float) -> None:
        if least < self._finest:
            raise ScenarioError(
                f"{self.blueprint.document.label}: a rule has the probability {least:.3g}, and below "
                f"{self._finest:.3g}, a table of pairs is too coarse for this. `reactions`, with no plugin "
                "that has a transition, may have any rates"
            )

    def network(self, n: int, retuned_by: tuple[int, ...] = ()) -> Network:
        """With rates for one unit of time, once these events have changed options."""
        if self._has_own_network:
            with self._rules(retuned_by) as rules:
                assert rules.network is not None
                return rules.network
        table = self._table(retuned_by)
        if not np.isin(table.branches.after.view(np.uint32), self.codes).all():
            raise ScenarioError(
                f"{self.blueprint.document.label}: its events' options lead to states without end"
            )
        return of_pairs(table, (self.blueprint.rate or n) / (n * (n - 1)))

    def scale_in_the_limit(self, n: int) -> float:
        """By which to multiply the rates if a(a - 1) is to become a^2."""
        return 1.0 if self._has_own_network else (n - 1) / n

    # States

    def number_of(self, code: int) -> int:
        return int(self.codes.searchsorted(code))

    def name_of(self, state: int) -> str:
        """Such as X3, or with a field that the name leaves open, X3(counter=1)."""
        code, space = self.codes.item(state), self._catalog.space
        fitting = (named for named in self._catalog.named.values() if code & named.mask == named.value)
        named = max(fitting, key=lambda named: named.mask.bit_count(), default=Named("", 0, 0))
        others = [f"{slot.name}={slot.decode(code)}" for slot in space.physical if not slot.mask & named.mask]
        if not named.mask and len(others) == 1:
            return str(space.state(code))
        return f"{named.name}({', '.join(others)})" if others else str(named.name)

    @cached_property
    def are_sources(self) -> Flags:
        return self._catalog.is_source.over(self.codes)

    def add_at_random(self, ensemble: Ensemble, agents: int) -> None:
        """Add so many agents, in uniformly random states that are not sources."""
        ensemble.add_at_random(agents, np.flatnonzero(~self.are_sources))

    def start(self) -> tuple[Ints, int]:
        """The counts, and how many more agents are in uniformly random states that are not sources."""
        counts = np.zeros(self.size + 1, np.int64)
        for code, agents in self.blueprint.workload.groups:
            counts[-1 if code is None or not agents else self.number_of(code)] += agents
        return counts[:-1], counts.item(-1)

    # Columns

    @cached_property
    def tests(self) -> NDArray[np.float64]:
        """[state, column]: 1 if the column counts agents in this state."""
        columns = self.blueprint.columns
        passing = [columns.test(name).over(self.codes) for name in columns.names]
        return np.array(passing, np.float64).reshape(-1, self.size).T

    def counted(self, counts: NDArray[Any]) -> dict[str, NDArray[Any]]:
        """For rows of counts, the columns that count agents, and n before them if it has a column."""
        columns, values = self.blueprint.columns, counts @ self.tests.astype(counts.dtype)
        size = {columns.size.name: counts.sum(axis=1)} if columns.size.is_planned else {}
        return size | dict(zip(columns.names, values.T, strict=True))

    def formulas(self, table: Mapping[str, Any], length: int) -> dict[str, NDArray[Any]]:
        """Those of the scenario's columns that need no others than these."""
        return self.blueprint.columns.formulas.over(table, length, lenient=True)

    def condition(
        self, stop: Stop, path: KeyPath, solver: str, clock_names: Sequence[str] = ()
    ) -> Expression:
        """The condition that the scenario has at `path`.

        Of the clock's columns, it may name only `clock_names`.

        It refuses any other kind of stop, in the name of the `solver`.
        """
        blueprint = self.blueprint
        scope = blueprint.columns.scope((), blueprint.keeps_time, is_time_continuous=False)
        unknown_to_it = [name for name in CLOCK_NAMES if name not in clock_names]
        scope = scope.without(
            unknown_to_it, solver + " needs a condition on the counts alone, without {name}"
        )
        with blueprint.document.at(*path):
            if not isinstance(stop, AtCondition):
                raise ValueError(f"{solver} needs a formula here, and cannot wait for {stop.kind_in_words}")
            return stop.bound(scope)

    def holds(self, condition: Expression, counts: NDArray[Any], **others: float) -> Flags:
        n = counts.sum(axis=1, dtype=np.float64)
        values = {name: column.astype(np.float64) for name, column in self.counted(counts).items()}
        return np.broadcast_to(condition({"n": n} | values | others, n), len(counts)).astype(bool)
