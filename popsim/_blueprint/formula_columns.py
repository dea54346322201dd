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

_EXACT_UP_TO = 2**53
_MAKE_WHOLE = ("round", "floor", "ceil")


class FormulaColumns:
    """Each formula may name counts, columns of `popsim_measure`, and the formulas before it."""

    def __init__(
        self, document: Document, sources: Mapping[str, str], counted: Collection[str], n: int, size_name: str
    ) -> None:
        """`size_name` is the column in which a table has the present number of agents, if that changes."""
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
        self._whole = {name for name, each in self._expressions.items() if self._is_whole(each)}

    def _add(self, name: str, source: str, all_names: Collection[str]) -> None:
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
        return self._scope.forgives_slips

    def _is_whole(self, expression: Expression) -> bool:
        tree = expression.tree
        is_rounded = isinstance(tree, ast.Call) and getattr(tree.func, "id", None) in _MAKE_WHOLE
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
        """For whole columns. A value that is missing, or is no number, gives NaN.

        If it is `lenient`, it leaves out the formulas that need a column which the table lacks.
        """
        found, n = {}, _as_floats(table[self._size_name]) if self._size_name in table else self._n
        for name, expression in self._expressions.items():
            if lenient and not set(expression.names) <= {"n", *table}:
                continue
            values = {each: _as_floats(table[each]) for each in expression.names if each in table}
            column = np.broadcast_to(expression({"n": n} | values, n), length).astype(np.float64)
            is_whole = name in self._whole and bool(
                ((np.abs(column) < _EXACT_UP_TO) & (column % 1 == 0)).all()
            )
            found[name] = column.astype(np.int64) if is_whole else column
        return found

    def of_row(self, row: Mapping[str, Any]) -> dict[str, int | float | None]:
        """None stands for NaN, as it does among measures."""
        if not self._expressions:
            return {}
        needed = {each for expression in self._expressions.values() for each in expression.names}
        needed = needed - {"n"} | {"n", self._size_name} & row.keys()
        columns = self.over({name: [row.get(name)] for name in needed}, 1)
        return {name: None if math.isnan(each[0]) else each.item() for name, each in columns.items()}


def _as_floats(values: Any) -> NDArray[np.float64]:
    array = np.asarray(values)
    if array.dtype.kind in "biuf":
        return array.astype(np.float64)
    return np.array([each if isinstance(each, int | float) else math.nan for each in values], np.float64)
