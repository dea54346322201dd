"""Says which output is the right one: by the scenario's `answer`, or else by the plugins' `popsim_answer`.

The question is asked for each *phase* of a run, which lasts from the start or from an event to the next
event.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from popsim._arrays import Codes, Flags
from popsim._blueprint.columns import Columns
from popsim._config.document import Document
from popsim._config.schema import Scenario
from popsim._engines.population import Counts
from popsim._errors import fold, unknown
from popsim._expressions import syntax
from popsim._expressions.binding import CLOCK_NAMES, Formula, Scope
from popsim._hooks.hookset import HookSet
from popsim._states.catalog import Catalog, NamedState
from popsim._states.views import State


class Answer:
    """The scenario's `answer`, checked. It has a condition for each output that can be the right one.

    A condition may name the columns that count agents, formulas of these, and states.
    """

    def __init__(self, document: Document, scenario: Scenario, columns: Columns, catalog: Catalog) -> None:
        self._columns = columns
        self._space = catalog.space
        self._has_own_outputs = bool(scenario.outputs)
        self.conditions: dict[str, Formula | None] = {}  # by output; None always holds
        self.warnings: list[str] = []
        self._states: dict[
            str, NamedState
        ] = {}  # the states that the conditions name, and that have no column
        # The latest counts that `outputs_for` was given, and its result. A sweep's trials mostly start alike.
        self._latest: tuple[bytes, list[str]] | None = None
        for written, source in scenario.answer.items():
            with document.at("answer", written):
                output = self._output_named(written)
                condition = None if source is None else self._bound(source, catalog)
            self.conditions[output] = condition
            if condition:
                self.warnings += [document.located(("answer", written), each) for each in condition.warnings]

    @property
    def is_given(self) -> bool:
        """Whether the scenario has an `answer`, which is judged by the counts at the beginning of a phase."""
        return bool(self.conditions)

    def _output_named(self, written: str) -> str:
        """The output that a key of `answer` means. Case is forgiven where that leaves no doubt."""
        outputs = self._columns.outputs
        if not outputs:
            raise ValueError(
                "the protocol has no outputs; declare them, as in `outputs: {A: [A, a], B: [B, b]}`"
            )
        if written in outputs:
            return written
        alike = [each for each in outputs if fold(each) == fold(written)]
        if len(alike) != 1:
            raise ValueError(unknown("output", written, outputs))
        return alike[0]

    def _bound(self, source: str, catalog: Catalog) -> Formula:
        """A condition of `answer`, checked against the names that it may use."""
        columns: Scope = self._columns.scope((), counts_size=False, is_time_continuous=False)
        taken = {"n", *columns.counts, *columns.definitions}
        states = {str(name): named for name, named in catalog.named.items() if str(name) not in taken}
        scope = replace(columns, counts=dict.fromkeys([*columns.counts, *states]), n_changes=False)
        clock_names = [name for name in CLOCK_NAMES if name not in states]
        scope = scope.without(clock_names, "an answer goes by the counts alone, and cannot name {name}")
        condition = scope.condition(source)
        self._states |= {name: states[name] for name in syntax.names_in(condition.tree) if name in states}
        return condition

    def of_phase(self, hooks: HookSet, first: Counts | None, last: Counts) -> str | None:
        """The right output for a phase with these counts at its beginning and at its end, if there is one."""
        if self.is_given:
            right = self.outputs_for(first) if first else []
            return right[0] if len(right) == 1 else None
        states = [self._space.state(code) for code in last.codes.tolist()]
        counts = _CountsByState(states, last.numbers.tolist())
        answer = next(hooks.answers("answer", counts=counts), None)
        # A plugin's answer is about the plugin's outputs, which the scenario may have replaced by its own.
        is_about_other_outputs = self._has_own_outputs and answer not in self._columns.outputs
        return None if is_about_other_outputs else answer

    def outputs_for(self, counts: Counts) -> list[str]:
        """The outputs whose conditions hold for these counts.

        If there is just one, it is the right answer.
        """
        key = counts.codes.tobytes() + counts.numbers.tobytes()
        if self._latest is None or self._latest[0] != key:
            n = int(counts.numbers.sum())
            values = {"n": n} | dict(zip(self._columns.names, self._columns.values(counts), strict=True))
            for name, named in self._states.items():
                values[name] = int(counts.numbers[named.fits(counts.codes)].sum())
            found = [name for name, each in self.conditions.items() if each is None or each(values, n)]
            self._latest = key, found
        return self._latest[1]

    def members(self, codes: Codes) -> dict[str, Flags]:
        """For each count that a condition names, which of these states belong to it."""
        needed = {name for each in self.conditions.values() if each for name in each.names}
        found = {name: self._columns.test(name).over(codes) for name in self._columns.names if name in needed}
        return found | {name: named.fits(codes) for name, named in self._states.items()}

    def holding(self, codes: Codes, counts: NDArray[np.integer]) -> dict[str, Flags]:
        """For each output, in which rows its condition holds. `counts` has a column for each code."""
        n = counts.sum(axis=1, dtype=np.float64)
        values = {"n": n}
        for name, is_member in self.members(codes).items():
            values[name] = counts @ is_member.astype(np.float64)
        return {
            name: np.broadcast_to(each is None or each(values, n), len(counts)).astype(bool)
            for name, each in self.conditions.items()
        }


class _CountsByState(Mapping[State, int]):
    """The argument of `popsim_answer`. Hashing states is slow, and most hooks only go through the items."""

    def __init__(self, states: list[State], numbers: list[int]) -> None:
        self._states = states
        self._numbers = numbers
        self._hashed: dict[State, int] = {}

    def __len__(self) -> int:
        return len(self._states)

    def __iter__(self) -> Iterator[State]:
        return iter(self._states)

    def __getitem__(self, state: State) -> int:
        self._hashed = self._hashed or dict(self.items())
        return self._hashed[state]

    def items(self) -> Any:
        return list(zip(self._states, self._numbers, strict=True))
