"""The scenario's `columns`: formulas of other columns. They are worked out when read, and never stored."""

import ast
import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from popsim._config.document import Document
from popsim._expressions import syntax
from popsim._expressions.binding import CLOCK_NAMES, WHOLE_FUNCTIONS, Formula, Scope
from popsim._expressions.expression import Expression

_EXACT_UP_TO = 2**53  # a float holds every integer up to here
_ROUNDING_FUNCTIONS = ("round", "floor", "ceil")


class FormulaColumns:
    """The formulas, checked. Each may name counts, measured columns, and the formulas before it."""

    def __init__(
        self, document: Document, sources: Mapping[str, str], counted: Collection[str], n: int, size_name: str
    ) -> None:
        """`sources` has the text of each formula, and `counted` the names of the columns that count agents.

        `size_name` is the column in which a table has the present number of agents, if that changes.
        """
        self._document = document
        self._n = n
        self._size_name = size_name
        self._counted = {"n", *counted}
        self._expressions: dict[str, Formula] = {}
        self.definitions: dict[str, ast.expr] = {}  # for other formulas to put in place of these names
        self.warnings: list[str] = []
        # The columns of `popsim_measure` are not known until the first record, so `check_names` comes later.
        self._scope = Scope(
            counted,
            CLOCK_NAMES,
            definitions=self.definitions,
            is_open_ended=True,
            forgives_slips=document.is_stored,
        )
        for name, source in sources.items():
            with document.at("columns", name):
                self._add(name, source, sources)
        self._integer_columns = {name for name, each in self._expressions.items() if self._is_whole(each)}

    def _add(self, name: str, source: str, all_names: Collection[str]) -> None:
        """Check one formula and add its column. `all_names` has those of the later formulas too."""
        if name in (*CLOCK_NAMES, *self._counted):
            raise ValueError(f"there is already a column {name!r}")
        for needed in syntax.names_in(syntax.parse(source)):
            if needed in all_names and needed not in self.definitions:
                raise ValueError(f"it needs the column {needed}, which must come before it")
        formula = self._scope.formula(source)
        self._expressions[name] = formula
        self.definitions[name] = syntax.as_definition(formula.tree)
        self.warnings += [self._document.located(("columns", name), each) for each in formula.warnings]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._expressions)

    @property
    def forgives_slips(self) -> bool:
        """Whether a likely mistake gets only a warning, as it does in a scenario that was stored earlier."""
        return self._scope.forgives_slips

    def _is_whole(self, expression: Expression) -> bool:
        """Whether the formula gives whole numbers, so that its column can be one of integers."""
        tree = expression.tree
        is_rounded = isinstance(tree, ast.Call) and getattr(tree.func, "id", None) in _ROUNDING_FUNCTIONS
        is_of_counts = set(expression.names) <= {*self._counted, "interactions"}
        is_truth = isinstance(tree, ast.Compare | ast.BoolOp)
        return is_rounded or is_truth or (is_of_counts and syntax.is_whole(tree, WHOLE_FUNCTIONS))

    def check_names(self, measured: Collection[str]) -> None:
        """Refuse unknown names, now that the columns of `popsim_measure` are known."""
        for name, formula in self._expressions.items():
            for needed in formula.names:
                if needed not in (*CLOCK_NAMES, *measured) and needed not in self._counted:
                    scope = replace(self._scope, values=(*CLOCK_NAMES, *measured))
                    raise self._document.error(("columns", name), scope.unknown_column(needed))

    def over(self, table: Mapping[str, Any], length: int, lenient: bool = False) -> dict[str, NDArray[Any]]:
        """The formulas' columns for a table with so many rows. A missing value, or text, gives NaN.

        With `lenient`, the formulas that need a column which the table lacks are left out.
        """
        n = _as_floats(table[self._size_name]) if self._size_name in table else self._n
        columns = {}
        for name, expression in self._expressions.items():
            if lenient and not set(expression.names) <= {"n", *table}:
                continue
            values = {each: _as_floats(table[each]) for each in expression.names if each in table}
            column: NDArray[Any] = np.broadcast_to(expression({"n": n} | values, n), length).astype(
                np.float64
            )
            if name in self._integer_columns and _has_only_integers(column):
                column = column.astype(np.int64)
            columns[name] = column
        return columns

    def of_row(self, row: Mapping[str, Any]) -> dict[str, int | float | None]:
        """The formulas' values for one row. None stands for NaN, as in the columns of `popsim_measure`."""
        if not self._expressions:
            return {}
        needed = {each for expression in self._expressions.values() for each in expression.names}
        # The number of agents is passed on only if the row has it. Otherwise it is the n of the start.
        needed = (needed - {"n"}) | ({"n", self._size_name} & row.keys())
        columns = self.over({name: [row.get(name)] for name in needed}, 1)
        return {name: None if math.isnan(each[0]) else each.item() for name, each in columns.items()}


def _has_only_integers(column: NDArray[np.float64]) -> bool:
    return bool(((np.abs(column) < _EXACT_UP_TO) & (column % 1 == 0)).all())


def _as_floats(values: Any) -> NDArray[np.float64]:
    """The values as an array, with NaN for each that is not a number."""
    array = np.asarray(values)
    if array.dtype.kind in "biuf":
        return array.astype(np.float64)
    return np.array([each if isinstance(each, int | float) else math.nan for each in values], np.float64)
