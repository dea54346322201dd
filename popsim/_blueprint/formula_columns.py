"""The scenario's `columns`: formulas of other columns. They are worked out when read, and never stored."""

import ast
import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from popsim._config.document import Document
from popsim._errors import unknown
from popsim._expressions import syntax
from popsim._expressions.expression import Expression

_EXACT_UP_TO = 2**53
_KEEP_WHOLE = ("abs", "min", "max", "mod")
_MAKE_WHOLE = ("round", "floor", "ceil")


class FormulaColumns:
    def __init__(
        self, document: Document, sources: Mapping[str, str], counted: Collection[str], n: int, size_name: str
    ) -> None:
        """A formula may name counts, columns of `popsim_measure`, and the formulas before it.

        A table that has a column `size_name` has the present n there.
        """
        self._size_name = size_name
        self._document, self._n, self._counted = document, n, {"n", *counted}
        self._expressions: dict[str, Expression] = {}
        self.definitions: dict[str, ast.expr] = {}  # for a condition to put in place of their names
        for name, source in sources.items():
            with document.at("columns", name):
                if name in ("time", "interactions", *self._counted):
                    raise ValueError(f"there is already a column {name!r}")
                named = syntax.names_in(syntax.parse(source))
                if later := [each for each in named if each in sources and each not in self.definitions]:
                    raise ValueError(f"it needs the column {later[0]}, which must come before it")
                uncounted = set(named) - self._counted - set(sources)
                expression = self._expressions[name] = Expression(source, uncounted, self.definitions)
                expression(dict.fromkeys(expression.names, 1.0), n)  # refuses what cannot be computed
                self.definitions[name] = syntax.as_definition(expression.tree)
        self._whole = {name for name, each in self._expressions.items() if self._is_whole(each)}

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._expressions)

    def _is_whole(self, expression: Expression) -> bool:
        tree = expression.tree
        is_rounded = isinstance(tree, ast.Call) and getattr(tree.func, "id", None) in _MAKE_WHOLE
        is_of_counts = set(expression.names) <= {*self._counted, "interactions"}
        is_truth = isinstance(tree, ast.Compare | ast.BoolOp)
        return is_rounded or is_truth or (is_of_counts and syntax.is_whole(tree, _KEEP_WHOLE))

    def check_names(self, measured: Collection[str]) -> None:
        """Once it is known which columns `popsim_measure` gives."""
        if not self._expressions:
            return
        known = ["time", "interactions", *sorted(self._counted), *measured]
        for name, expression in self._expressions.items():
            for stray in (each for each in expression.names if each not in known):
                raise self._document.error(("columns", name), unknown("column", stray, [*known, *self.names]))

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
