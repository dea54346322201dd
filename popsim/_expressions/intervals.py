"""Whether a condition is true or false throughout a box of values, by interval arithmetic.

A *box* has an interval for each name. The answer may be "unknown" although the condition is the same all over
the box, but "true" and "false" are never wrong. The bounds may be arrays, to treat several boxes at once.
"""

import ast
import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from popsim._expressions import syntax
from popsim._expressions.expression import FUNCTIONS, Expression

_ROUNDING = 1e-15  # the relative amount by which a computed interval is widened
Numbers = NDArray[np.floating] | float


class Interval(NamedTuple):
    """Bounds on a value. For a truth value, (0, 0) is false, (1, 1) is true, and (0, 1) is unknown."""

    low: Numbers
    high: Numbers


def truth_in(condition: Expression, box: Mapping[str, Interval], n: int) -> Interval:
    """The truth value of the condition over the box. The name n needs no interval, unless it is a column."""
    with np.errstate(all="ignore"):
        return _truth(_BoxEvaluator(condition, box, n).bounds(condition.tree))


def _truth(value: Interval) -> Interval:
    """The truth value of a number, which is true unless it is 0."""
    is_never_zero = (value.low > 0) | (value.high < 0)
    may_be_nonzero = (value.low != 0) | (value.high != 0)
    return Interval(1.0 * is_never_zero, 1.0 * may_be_nonzero)


def _around(*corners: Numbers) -> Interval:
    """An interval that holds all these values, with slack for rounding.

    It is unbounded if any is not finite.
    """
    low, high = functools.reduce(np.minimum, corners), functools.reduce(np.maximum, corners)
    slack = _ROUNDING * np.maximum(np.abs(low), np.abs(high))
    is_finite = np.isfinite(slack)
    return Interval(np.where(is_finite, low - slack, -np.inf), np.where(is_finite, high + slack, np.inf))


def _nearest_to_zero(value: Interval) -> Numbers:
    return np.minimum(np.maximum(value.low, 0.0), value.high)


def _combined(operation: ast.operator, a: Interval, b: Interval) -> Interval:
    """Bounds on a binary operation. Its extremes are at the operands' ends, or where one is nearest to 0."""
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
    # What is left is a power. With a negative base and a varying exponent, a NaN makes it unbounded.
    is_unbounded = (a.low < 0) & (b.low != b.high)
    first_corner = np.where(is_unbounded, np.nan, np.float_power(a.low, b.low))
    return _around(first_corner, *(np.float_power(x, y) for x in (*a, _nearest_to_zero(a)) for y in b))


def _remainder(a: Interval, modulus: Interval) -> Interval:
    """Bounds on mod(a, modulus). Between two multiples of a fixed modulus, it grows with `a`."""
    is_fixed = (modulus.low == modulus.high) & (modulus.low > 0)
    is_between = is_fixed & (np.floor_divide(a.low, modulus.low) == np.floor_divide(a.high, modulus.low))
    largest_remainder = np.where(modulus.low > 0, modulus.high, np.nan)
    low = np.where(is_between, np.mod(a.low, modulus.low), 0)
    high = np.where(is_between, np.mod(a.high, modulus.low), largest_remainder)
    return _around(low, high)


def _compared(operation: ast.cmpop, a: Interval, b: Interval) -> Interval:
    """The truth value of a comparison. Each kind is reduced to `<`."""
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
    """The conjunction of truth values."""
    return Interval(*(functools.reduce(np.minimum, ends) for ends in zip(*truths, strict=True)))


class _BoxEvaluator:
    """Bounds the parts of one condition over one box."""

    def __init__(self, condition: Expression, box: Mapping[str, Interval], n: int) -> None:
        self._condition = condition
        self._box = box
        self._n = n

    def bounds(self, node: ast.expr) -> Interval:
        if isinstance(node, ast.Name) and node.id in self._box:
            return self._box[node.id]
        names = [name for name in _names_in(node) if name in self._box]
        if names and not isinstance(node, ast.Compare):
            return self._from_operands(node)
        # The exact value serves where the box is a single point, which the slack for rounding would blur.
        low_corner = {"n": self._n} | {name: self._box[name].low for name in names}
        exact = 1.0 * self._condition(low_corner, self._n, node)
        is_point = np.all(np.broadcast_arrays(True, *(np.equal(*self._box[name]) for name in names)), axis=0)
        if is_point.all():
            return Interval(exact, exact)
        return Interval(*(np.where(is_point, exact, end) for end in self._from_operands(node)))

    def _from_operands(self, node: ast.expr) -> Interval:
        """Bounds on an operation or a call, from the bounds on its operands."""
        match node:
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                low, high = self.bounds(operand)
                return Interval(-high, -low)
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return _negated(_truth(self.bounds(operand)))
            case ast.UnaryOp(operand=operand):
                return self.bounds(operand)
            case ast.BinOp(left=left, op=op, right=right):
                return _combined(op, self.bounds(left), self.bounds(right))
            case ast.BoolOp(op=ast.And(), values=parts):
                return _all(*(_truth(self.bounds(part)) for part in parts))
            case ast.BoolOp(values=parts):
                return _negated(_all(*(_negated(_truth(self.bounds(part))) for part in parts)))
            case ast.Compare(left=left, ops=ops, comparators=rest):
                sides = [self.bounds(side) for side in (left, *rest)]
                return _all(*(_compared(op, sides[i], sides[i + 1]) for i, op in enumerate(ops)))
            case ast.Call(func=ast.Name(id=name), args=[argument]) if name.lower() == "abs":
                value = self.bounds(argument)
                return _around(*map(np.abs, (*value, _nearest_to_zero(value))))
            case ast.Call(func=ast.Name(id=name), args=[number, modulus]) if name.lower() == "mod":
                return _remainder(self.bounds(number), self.bounds(modulus))
            case ast.Call(func=ast.Name(id=name), args=arguments):
                # Every function but abs and mod is nondecreasing in each of its arguments.
                ends = zip(*map(self.bounds, arguments), strict=True)
                return _around(*(FUNCTIONS[name.lower()](*end) for end in ends))
        raise AssertionError(f"the condition was checked, but has {ast.unparse(node)}")


_names_in = functools.lru_cache(maxsize=256)(syntax.names_in)
