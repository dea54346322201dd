"""A scenario as the solvers see it: numbered states, a reaction network, and columns that sum up counts."""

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
from popsim._expressions.intervals import Interval, truth_in
from popsim._states.catalog import NamedState
from popsim._tables.complete import CompleteTable
from popsim._tables.network import Network, network_of_pairs
from popsim._tables.rule_set import LEAST_ACCURATE_CHANCE, LISTED_STATES, RuleSet


def prepare_for_solver(document: Document, solver: str, loader: CodeLoader | None = None) -> Blueprint:
    """Prepare a scenario for a solver, or refuse it if its counts alone are no Markov chain.

    `solver` is the name that a refusal gives, such as "verify". A scenario's `sweep` is ignored.
    """
    without_sweep = document if document.get("sweep") is None else document.without("sweep")
    blueprint = prepare(without_sweep, loader=loader, is_run=False)
    obstacle = next(_obstacles(blueprint), None)
    if obstacle is not None:
        raise ScenarioError(f"{document.label}: {solver} cannot treat this scenario, as {obstacle}")
    return blueprint


def _obstacles(blueprint: Blueprint) -> Iterator[str]:
    """The reasons for which no solver can treat the scenario."""
    plugins = blueprint.plugins
    for index, name in enumerate(plugins.names):
        if not plugins.is_pure(index):
            yield f"plugin {name} says pure = False, so its rules are no table"
    for hook in (*plugins.hooks["steer"], *plugins.hooks["restart"]):
        yield f"plugin {hook.plugin_name} has {hook.attribute}, and so may change agents or rules"
    if blueprint.scheduling.name:
        yield f"the scheduler {blueprint.scheduling.name} makes it matter who is who, and not only the counts"
    for event in blueprint.events:
        yield from (action.solver_obstacle for action in event.actions if action.solver_obstacle)


class CountModel:
    """Numbers a scenario's states from 0, and gives its reactions, start and columns in those numbers.

    `codes[state]` is the *code* of the state with that number: its fields, packed into an integer.
    `option_events` are the indexes of the events that have changed options so far, in the order in which
    they did. They decide which rules apply.
    """

    def __init__(
        self,
        blueprint: Blueprint,
        all_states: bool = False,
        further_codes: Sequence[int] = (),
        smallest_chance: float = LEAST_ACCURATE_CHANCE,
    ) -> None:
        """Find the states that can be reached from those of the start and from `further_codes`.

        With `all_states`, take every possible state. A rule with a probability below `smallest_chance` is
        refused.
        """
        self.blueprint = blueprint
        self._catalog = blueprint.catalog
        self._smallest_chance = smallest_chance
        # A protocol that lists its reactions has a network already. For others, it comes from a pair table.
        self._has_own_network = not blueprint.table_cache.first.rules.chemistry.obstacle
        self._actions = [action for event in blueprint.events for action in event.actions]
        self._tables: dict[tuple[int, ...], CompleteTable] = {}  # by `option_events`

        # The code None stands for agents that start in random states.
        starting_codes = [code for code, agents in blueprint.workload.groups if agents]
        known_codes = [code for code in (*starting_codes, *further_codes) if code is not None]
        self.codes: Codes = np.unique(known_codes).astype(np.uint32)
        may_reach_any = None in starting_codes or any(
            action.states_reached(self.codes, self._catalog) is None for action in self._actions
        )
        if all_states or may_reach_any or self._has_own_network:
            self.codes = np.union1d(self.codes, self._all_codes())
        if not self._has_own_network:
            self._add_reachable_states()

    @property
    def size(self) -> int:
        """The number of states."""
        return len(self.codes)

    @contextmanager
    def _rules(self, option_events: tuple[int, ...]) -> Iterator[RuleSet]:
        """The rules after these events. Inside, the plugins have the options that the events gave them."""
        plugins = self.blueprint.plugins
        with plugins.holding(self.blueprint.attributes_after((), option_events, plugins)):
            yield self.blueprint.table_cache.matching(plugins).rules

    def _all_codes(self) -> Codes:
        codes = self._catalog.representatives(self._catalog.space.mask, LISTED_STATES)
        if codes is None:
            raise self._too_many_states()
        return codes

    def _too_many_states(self) -> ScenarioError:
        return ScenarioError(
            f"{self.blueprint.document.label}: its states and their pairs are too many to list; the limit is "
            f"{LISTED_STATES:,} states that can be reached"
        )

    def _add_reachable_states(self) -> None:
        """Extend `codes` until neither an interaction nor an event leads to a new state."""
        option_events = [index for index, event in enumerate(self.blueprint.events) if event.option_changes]
        while True:
            self._tables = {}
            tables = [self._table(tuple(option_events[:count])) for count in range(len(option_events) + 1)]
            by_interactions = [table.branches.after.view(np.uint32) for table in tables]
            by_events = [
                code
                for action in self._actions
                for code in action.states_reached(self.codes, self._catalog) or ()
            ]
            found = [self.codes, np.array(by_events, np.uint32), *by_interactions]
            reached = np.unique(np.concatenate(found))
            if len(reached) == self.size:
                return
            self.codes = reached

    def _table(self, option_events: tuple[int, ...]) -> CompleteTable:
        """The outcomes of every pair of the states found so far."""
        if option_events not in self._tables:
            with self._rules(option_events) as rules:
                table = rules.table_of(self.codes, lenient=False) if self.size <= LISTED_STATES else None
            if table is None:
                raise self._too_many_states()
            self._refuse_tiny_chance(rules.least_chance)
            self._tables[option_events] = table
        return self._tables[option_events]

    def _refuse_tiny_chance(self, chance: float) -> None:
        if chance < self._smallest_chance:
            raise ScenarioError(
                f"{self.blueprint.document.label}: a rule has the probability {chance:.3g}, and below "
                f"{self._smallest_chance:.3g}, a table of pairs is too coarse for this. `reactions`, with no "
                "plugin that has a transition, may have any rates"
            )

    def network(self, n: int, option_events: tuple[int, ...] = ()) -> Network:
        """The reactions among n agents, with rates per unit of time."""
        if self._has_own_network:
            with self._rules(option_events) as rules:
                assert rules.network is not None
                return rules.network
        table = self._table(option_events)
        if not np.isin(table.branches.after.view(np.uint32), self.codes).all():
            raise ScenarioError(
                f"{self.blueprint.document.label}: its events' options lead to states without end"
            )
        interactions_per_time = self.blueprint.rate or n
        return network_of_pairs(table, interactions_per_time / (n * (n - 1)))

    def mean_field_scale(self, n: int) -> float:
        """The factor on the network's rates in the mean field, which counts n^2 pairs and not n(n - 1)."""
        return 1.0 if self._has_own_network else (n - 1) / n

    # States

    def number_of(self, code: int) -> int:
        """The number of the state that has this code."""
        return int(self.codes.searchsorted(code))

    def name_of(self, state: int) -> str:
        """The name of a state, such as X3. Fields that the name leaves open follow, as in X3(counter=1)."""
        code = self.codes.item(state)
        space = self._catalog.space
        fitting = (named for named in self._catalog.named.values() if code & named.mask == named.value)
        most_specific = max(fitting, key=lambda named: named.mask.bit_count(), default=NamedState("", 0, 0))
        open_fields = [
            f"{slot.name}={slot.decode(code)}"
            for slot in space.field_slots
            if not slot.mask & most_specific.mask
        ]
        if not open_fields:
            return str(most_specific.name)
        if not most_specific.mask and len(open_fields) == 1:
            return str(space.state(code))
        return f"{most_specific.name}({', '.join(open_fields)})"

    @cached_property
    def are_sources(self) -> Flags:
        """For each state, whether it is a source. No agent is put into a source at random."""
        return self._catalog.is_source.over(self.codes)

    def add_at_random(self, ensemble: Ensemble, agents: int) -> None:
        """Add a number of `agents`, in uniformly random states that are not sources."""
        ensemble.add_at_random(agents, np.flatnonzero(~self.are_sources))

    def start(self) -> tuple[Ints, int]:
        """The initial count of each state, and how many more agents are left for `add_at_random`."""
        counts = np.zeros(self.size, np.int64)
        at_random = 0
        for code, agents in self.blueprint.workload.groups:
            if code is None:
                at_random += int(agents)
            elif agents:
                counts[self.number_of(code)] += agents
        return counts, at_random

    # Columns

    @cached_property
    def tests(self) -> NDArray[np.float64]:
        """[state, column]: 1 if the column counts agents in this state."""
        columns = self.blueprint.columns
        passing = [columns.test(name).over(self.codes) for name in columns.names]
        return np.array(passing, np.float64).reshape(-1, self.size).T

    def counted(self, counts: NDArray[Any]) -> dict[str, NDArray[Any]]:
        """The columns that count agents, for each row of `counts`. If n has a column, that comes first."""
        columns = self.blueprint.columns
        # A column may add up several states, and so need more bits than their counts have.
        values = counts @ self.tests.astype(np.promote_types(counts.dtype, np.int64))
        size = {columns.size.name: counts.sum(axis=1)} if columns.size.is_planned else {}
        return size | dict(zip(columns.names, values.T, strict=True))

    def formulas(self, table: Mapping[str, Any], length: int) -> dict[str, NDArray[Any]]:
        """The scenario's formula columns that can be computed from `table`, which has `length` rows."""
        return self.blueprint.columns.formulas.over(table, length, lenient=True)

    def condition(
        self, stop: Stop, path: KeyPath, solver: str, clock_names: Sequence[str] = ()
    ) -> Expression:
        """The stop that the scenario has at `path`, as a condition on the columns.

        Of `time` and `interactions`, it may use only those in `clock_names`. A stop that is no condition is
        refused, in the name of the `solver`.
        """
        blueprint = self.blueprint
        scope = blueprint.columns.scope((), blueprint.keeps_time, is_time_continuous=False)
        refused = [name for name in CLOCK_NAMES if name not in clock_names]
        scope = scope.without(refused, solver + " needs a condition on the counts alone, without {name}")
        with blueprint.document.at(*path):
            if not isinstance(stop, AtCondition):
                raise ValueError(f"{solver} needs a formula here, and cannot wait for {stop.kind_in_words}")
            return stop.bound(scope)

    def holds(self, condition: Expression, counts: NDArray[Any], **others: float) -> Flags:
        """For each row of `counts`, whether the condition holds. `others` are the values of further names."""
        n = counts.sum(axis=1, dtype=np.float64)
        values = {name: column.astype(np.float64) for name, column in self.counted(counts).items()}
        return np.broadcast_to(condition({"n": n} | values | others, n), len(counts)).astype(bool)

    def may_hold(self, condition: Expression, corner: Ints, edges: Ints) -> bool:
        """Whether the condition may hold at the counts `corner` plus parts of the `edges`, [edge, state].

        The answer False is certain.
        """
        rows = np.vstack([corner, edges]).astype(np.float64)
        box = {}
        for name, column in ({"n": rows.sum(axis=1)} | self.counted(rows)).items():
            at_corner = column[0]
            changes = column[1:]
            box[name] = Interval(
                at_corner + changes[changes < 0].sum(), at_corner + changes[changes > 0].sum()
            )
        return bool(truth_in(condition, box, int(corner.sum())).high > 0)
