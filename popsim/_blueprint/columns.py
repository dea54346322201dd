"""The columns that count agents by a test of their state."""

from collections.abc import Callable, Iterator, Mapping
from numbers import Real
from typing import NamedTuple

import numpy as np

from popsim._arrays import Codes, Ints
from popsim._blueprint.formula_columns import FormulaColumns
from popsim._blueprint.outputs import OUTPUT, UNDECIDED, output_tests
from popsim._config.document import Document
from popsim._config.schema import Scenario
from popsim._engines.population import Counts
from popsim._expressions.binding import CLOCK_NAMES, Scope
from popsim._hooks.hookset import Hook, HookSet
from popsim._states.catalog import Catalog
from popsim._states.functions import ReadWatcher, StateFunction
from popsim._states.space import Space
from popsim._states.views import State

# For each column, the hook that has declared it and its test. The hook is None for the scenario's `outputs`.
Tests = Mapping[str, tuple[Hook | None, Callable[[State], bool]]]


class SizeColumn(NamedTuple):
    """The column for the number of agents."""

    name: str
    at_start: int
    is_planned: bool  # whether the scenario's events or reactions change the number

    def shows(self, n: int) -> bool:
        """Whether a record with n agents has this column."""
        return self.is_planned or n != self.at_start


class Columns:
    """The columns of a run's history. Those in `names` each count the agents whose states pass a test."""

    def __init__(
        self, space: Space, tests: Tests, formulas: FormulaColumns, size: SizeColumn, watcher: ReadWatcher
    ) -> None:
        """`watcher` notes which attributes of plugins the tests read."""
        self.names = tuple(tests)
        self.formulas = formulas
        self.size = size
        # For each column that a plugin has declared, the index of that plugin.
        self.owners = {name: hook.plugin_index for name, (hook, _) in tests.items() if hook}
        of_the_scenario = [name for name in tests if name not in self.owners]
        # For each output, the index of its column. If the scenario has `outputs`, they replace the plugins'.
        self.outputs = {
            name.removeprefix(OUTPUT): self.names.index(name)
            for name in of_the_scenario or tests
            if name.startswith(OUTPUT)
        }
        self._space = space
        self._tests = tests
        self._watcher = watcher
        self._all_tests = StateFunction(space, self._passes_each, watcher)
        self._single_tests: dict[str, StateFunction[bool]] = {}
        self._scopes: dict[tuple[tuple[str, ...], bool, bool], Scope] = {}  # by the arguments of `scope`
        # For each column whose test has returned a number other than 0 or 1, the first such number.
        self._numeric_answers: dict[str, object] = {}

    def scope(self, measured: tuple[str, ...], counts_size: bool, is_time_continuous: bool) -> Scope:
        """What a condition may name: these columns, the clock, and the `measured` ones.

        With `counts_size`, the number of agents is counted like any column, as each reaction may change it.
        """
        key = measured, counts_size, is_time_continuous
        if key not in self._scopes:
            scope = Scope(
                counts=self.names,
                values=(*CLOCK_NAMES, *measured),
                definitions=self.formulas.definitions,
                outputs=[self.names[index] for name, index in self.outputs.items() if name != UNDECIDED],
                size_name=self.size.name if counts_size else None,
                n_changes=self.size.is_planned,
                is_time_continuous=is_time_continuous,
                forgives_slips=self.formulas.forgives_slips,
            )
            if self.size.name != "n" and not counts_size:
                scope = scope.without(
                    [self.size.name], "a condition cannot name {name}; write 100% for all agents"
                )
            self._scopes[key] = scope
        return self._scopes[key]

    def _passes_each(self, state: State) -> tuple[bool, ...]:
        """For each column, whether it counts this state."""
        answers: list[bool] = []
        for name, (hook, test) in self._tests.items():
            try:
                answer = test(state)
                answers.append(answer if type(answer) is bool else self._truth_of(name, answer))
            except Exception as error:
                if hook is None:
                    raise
                raise hook.failure(error, state) from error
        return tuple(answers)

    def _truth_of(self, name: str, answer: object) -> bool:
        """A test's answer as a truth value. A number is noted for a warning."""
        if isinstance(answer, Real) and answer not in (0, 1):
            self._numeric_answers.setdefault(name, answer)
        return bool(answer)

    def _passes(self, name: str, state: State) -> bool:
        """Whether one column counts this state."""
        hook, test = self._tests[name]
        try:
            return self._truth_of(name, test(state))
        except Exception as error:
            if hook is None:
                raise
            raise hook.failure(error, state) from error

    def test(self, name: str) -> StateFunction[bool]:
        """The test of one column, which remembers its answers."""
        if name not in self._single_tests:
            self._single_tests[name] = StateFunction(
                self._space, lambda state: self._passes(name, state), self._watcher
            )
        return self._single_tests[name]

    def warnings(self) -> Iterator[str]:
        """Warnings about the tests, from the states that they have seen so far."""
        for name, answer in self._numeric_answers.items():
            yield (
                f"the test of the column {name} returns {answer}, but a column counts the agents that pass, "
                "and adds nothing up. Return True or False, or compute a sum in popsim_measure"
            )

    def rows(self, codes: Codes, counts: Ints) -> Ints:
        """The columns' values for many populations, as [row, column].

        `counts` has a row for each population, and a column for each of the `codes`. The tests see only
        states that occur.
        """
        occupied = np.flatnonzero(counts.any(axis=0))
        if not len(occupied):
            return np.zeros((len(counts), len(self.names)), np.int64)
        passes = self._all_tests.over(codes[occupied]).astype(np.float64)
        return (counts[:, occupied].astype(np.float64) @ passes).astype(np.int64)

    def values(self, counts: Counts) -> list[int]:
        """The value of each column for one population."""
        if not (self.names and len(counts.codes)):
            return [0] * len(self.names)
        # States that pass the same tests share a row of `results`, so agents are first summed by that row.
        rows = self._all_tests.numbers(counts.codes)
        # Doubles hold any count exactly, as n is below 2^53.
        totals = np.bincount(rows, counts.numbers, len(self._all_tests.results))
        return (totals @ self._all_tests.results).astype(np.int64).tolist()


def columns_of(
    document: Document,
    scenario: Scenario,
    catalog: Catalog,
    hooks: HookSet,
    watcher: ReadWatcher,
    is_open: bool,
) -> Columns:
    """Collect the columns of the plugins' `popsim_columns`, and of the scenario's `outputs` and `columns`."""
    tests: dict[str, tuple[Hook | None, Callable[[State], bool]]] = {}
    for hook, declared in hooks.consult(document, "columns"):
        for name, test in declared.items():
            if name in CLOCK_NAMES:
                raise document.error(hook.path, f"the column name {name!r} is taken by popsim")
            tests[str(name)] = hook, test
    tests |= {name: (None, test) for name, test in output_tests(document, scenario.outputs, catalog).items()}
    # The column for the number of agents is `n`, unless a state has that name.
    size_name = "n"
    while size_name in tests or (size_name != "n" and size_name in scenario.columns):
        size_name = f"present_{size_name}"
    formulas = FormulaColumns(document, scenario.columns, tests, scenario.n, size_name)
    size = SizeColumn(size_name, scenario.n, is_planned=scenario.changes_n or is_open)
    return Columns(catalog.space, tests, formulas, size, watcher)
