"""Whether a condition is true or false throughout a box of values, by interval arithmetic.

It may leave that open in vain, and is never wrong. Each array has a place for each of several boxes.
"""

import ast
import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from popsim._expressions import syntax
from popsim._expressions.expression import FUNCTIONS, Expression

_ROUNDING = 1e-15
Numbers = NDArray[np.floating] | float


class Interval(NamedTuple):
    """For a truth value, 0 is false and 1 is true."""

    low: Numbers
    high: Numbers


def truth_in(condition: Expression, box: Mapping[str, Interval], n: int) -> Interval:
    """`box` has an interval for each name, but for n unless that is a column."""
    with np.errstate(all="ignore"):
        return _truth(_Box(condition, box, n).of(condition.tree))


def _truth(value: Interval) -> Interval:
    return Interval(1.0 * ((value.low > 0) | (value.high < 0)), 1.0 * ((value.low != 0) | (value.high != 0)))


def _around(*corners: Numbers) -> Interval:
    """Unbounded unless all are finite."""
    low, high = functools.reduce(np.minimum, corners), functools.reduce(np.maximum, corners)
    slack = _ROUNDING * np.maximum(np.abs(low), np.abs(high))
    is_finite = np.isfinite(slack)
    return Interval(np.where(is_finite, low - slack, -np.inf), np.where(is_finite, high + slack, np.inf))


def _nearest_to_zero(value: Interval) -> Numbers:
    return np.minimum(np.maximum(value.low, 0.0), value.high)


def _combined(operation: ast.operator, a: Interval, b: Interval) -> Interval:
    match operation:
        case ast.Add():
            return _around(a.low + b.low, a.high + b.high)
        case ast.Sub():
            return _around(a.low - b.high, a.high - b.low)
        case ast.Mult():
            return _around(*(x * y for x in a for y in b))
        case ast.Div():
            return _around(*(np.divide(x, y) for x in a for y in (*b, _nearest_to_zero(b))))
        case ast.FloorDiv():
            return Interval(*map(np.floor, _combined(ast.Div(), a, b)))
    changes_sign = np.where((a.low < 0) & (b.low != b.high), np.nan, np.float_power(a.low, b.low))
    return _around(changes_sign, *(np.float_power(x, y) for x in (*a, _nearest_to_zero(a)) for y in b))


def _remainder(a: Interval, modulus: Interval) -> Interval:
    """Between two multiples of a fixed modulus it grows with the number. Else it may be anything."""
    is_fixed = (modulus.low == modulus.high) & (modulus.low > 0)
    is_between = is_fixed & (np.floor_divide(a.low, modulus.low) == np.floor_divide(a.high, modulus.low))
    anything = np.where(modulus.low > 0, modulus.high, np.nan)
    low, high = (
        np.where(is_between, np.mod(a.low, modulus.low), 0),
        np.where(is_between, np.mod(a.high, modulus.low), anything),
    )
    return _around(low, high)


def _compared(operation: ast.cmpop, a: Interval, b: Interval) -> Interval:
    match operation:
        case ast.Lt():
            return Interval(1.0 * (a.high < b.low), 1.0 * (a.low < b.high))
        case ast.Gt():
            return _compared(ast.Lt(), b, a)
        case ast.Eq():
            return _all(_compared(ast.LtE(), a, b), _compared(ast.GtE(), a, b))
        case ast.LtE():
            return _negated(_compared(ast.Lt(), b, a))
        case ast.GtE():
            return _negated(_compared(ast.Lt(), a, b))
    return _negated(_compared(ast.Eq(), a, b))


def _negated(truth: Interval) -> Interval:
    return Interval(1 - truth.high, 1 - truth.low)


def _all(*truths: Interval) -> Interval:
    return Interval(*(functools.reduce(np.minimum, ends) for ends in zip(*truths, strict=True)))


class _Box:
    def __init__(self, condition: Expression, box: Mapping[str, Interval], n: int) -> None:
        self._condition, self._box, self._n = condition, box, n

    def of(self, node: ast.expr) -> Interval:
        if isinstance(node, ast.Name) and node.id in self._box:
            return self._box[node.id]
        names = [name for name in _names_in(node) if name in self._box]
        if names and not isinstance(node, ast.Compare):
            return self._estimated(node)
        # The exact value serves where the box is a single point, which the slack for rounding would blur.
        exact = 1.0 * self._condition(
            {"n": self._n} | {name: self._box[name].low for name in names}, self._n, node
        )
        is_point = np.all(np.broadcast_arrays(True, *(np.equal(*self._box[name]) for name in names)), axis=0)
        if is_point.all():
            return Interval(exact, exact)
        return Interval(*(np.where(is_point, exact, end) for end in self._estimated(node)))

    def _estimated(self, node: ast.expr) -> Interval:
        match node:
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                low, high = self.of(operand)
                return Interval(-high, -low)
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return _negated(_truth(self.of(operand)))
            case ast.UnaryOp(operand=operand):
                return self.of(operand)
            case ast.BinOp(left=left, op=op, right=right):
                return _combined(op, self.of(left), self.of(right))
            case ast.BoolOp(op=ast.And(), values=parts):
                return _all(*(_truth(self.of(part)) for part in parts))
            case ast.BoolOp(values=parts):
                return _negated(_all(*(_negated(_truth(self.of(part))) for part in parts)))
            case ast.Compare(left=left, ops=ops, comparators=rest):
                sides = [self.of(each) for each in (left, *rest)]
                return _all(*(_compared(op, *sides[at : at + 2]) for at, op in enumerate(ops)))
            case ast.Call(func=ast.Name(id=name), args=[argument]) if name.lower() == "abs":
                value = self.of(argument)
                return _around(*map(np.abs, (*value, _nearest_to_zero(value))))
            case ast.Call(func=ast.Name(id=name), args=[number, modulus]) if name.lower() == "mod":
                return _remainder(self.of(number), self.of(modulus))
            case ast.Call(func=ast.Name(id=name), args=arguments):
                # All others never fall as an argument grows.
                ends = zip(*map(self.of, arguments), strict=True)
                return _around(*(FUNCTIONS[name.lower()](*end) for end in ends))
        raise AssertionError(f"the condition was checked, but has {ast.unparse(node)}")


_names_in = functools.lru_cache(maxsize=256)(syntax.names_in)
