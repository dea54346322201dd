"""The scenario's `answer`: the right output, from the counts at the start or after an event."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from popsim._arrays import Codes, Flags
from popsim._blueprint.columns import Columns
from popsim._config.document import Document
from popsim._engines.population import Counts
from popsim._errors import fold, unknown
from popsim._expressions.expression import Expression
from popsim._states.catalog import Catalog, Named


class Answer:
    """A condition may name columns that count agents, formulas of these, and states."""

    def __init__(
        self, document: Document, conditions: Mapping[str, str | None], columns: Columns, catalog: Catalog
    ) -> None:
        """A condition of None always holds."""
        self._columns = columns
        self.conditions: dict[str, Expression | None] = {}
        self._states: dict[str, Named] = {}
        self._latest: tuple[bytes, list[str]] | None = None  # the trials of a sweep mostly start alike
        for written, source in conditions.items():
            with document.at("answer", written):
                output = self._output_named(written)
                self.conditions[output] = None if source is None else self._condition(source, catalog)

    def _output_named(self, written: str) -> str:
        outputs = self._columns.outputs
        if not outputs:
            raise ValueError(
                "the protocol has no outputs; declare them, as in `outputs: {A: [A, a], B: [B, b]}`"
            )
        alike = [written] if written in outputs else [each for each in outputs if fold(each) == fold(written)]
        if len(alike) != 1:
            raise ValueError(unknown("output", written, outputs))
        return alike[0]

    def _condition(self, source: str, catalog: Catalog) -> Expression:
        condition = Expression(source, definitions=self._columns.formulas.definitions)
        if not condition.is_condition:
            raise ValueError(f"expected a condition on the counts, such as A > B, not {source!r}")
        for name in (name for name in condition.names if name not in ("n", *self._columns.names)):
            states = {str(each): named for each, named in catalog.named.items()}
            if name not in states:
                raise ValueError(unknown("count", name, [*self._columns.names, *states]))
            self._states[name] = states[name]
        condition(dict.fromkeys(condition.names, 1))  # refuses what cannot be computed
        return condition

    def members(self, codes: Codes) -> dict[str, Flags]:
        """For each count that a condition names, which of these states it takes in."""
        named = {name for each in self.conditions.values() if each for name in each.names}
        found = {name: self._columns.test(name).over(codes) for name in self._columns.names if name in named}
        return found | {
            name: codes & np.uint32(mask) == value for name, (_, mask, value) in self._states.items()
        }

    def holding(self, codes: Codes, counts: NDArray[np.integer]) -> dict[str, Flags]:
        """For each output, in which rows of counts its condition holds."""
        n = counts.sum(axis=1, dtype=np.float64)
        values = {"n": n} | {
            name: counts @ each.astype(np.float64) for name, each in self.members(codes).items()
        }
        return {
            name: np.broadcast_to(each is None or each(values, n), len(counts)).astype(bool)
            for name, each in self.conditions.items()
        }

    def outputs_for(self, counts: Counts) -> list[str]:
        """Those whose conditions hold. If there is just one, it is the right answer."""
        key = counts.codes.tobytes() + counts.numbers.tobytes()
        if self._latest is None or self._latest[0] != key:
            n = int(counts.numbers.sum())
            values = {"n": n} | dict(zip(self._columns.names, self._columns.values(counts), strict=True))
            for name, (_, mask, value) in self._states.items():
                values[name] = int(counts.numbers[counts.codes & np.uint32(mask) == value].sum())
            found = [name for name, each in self.conditions.items() if each is None or each(values, n)]
            self._latest = key, found
        return self._latest[1]
