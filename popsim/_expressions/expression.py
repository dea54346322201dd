"""Computes a formula. Its values are a user's numbers or text, or arrays of numbers."""

import ast
import functools
import math
import operator
from collections.abc import Callable, Collection, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from popsim import _limits
from popsim._errors import unknown
from popsim._expressions import syntax

COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
FUNCTIONS: dict[str, np.ufunc] = {
    "log2": np.log2,
    "log10": np.log10,
    "ln": np.log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "ceil": np.ceil,
    "floor": np.floor,
    "round": np.rint,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "mod": np.mod,
}
_EXACT_POWER_BITS = 1000  # a power with more bits than this is computed in floating point


class _Ratio(NamedTuple):
    """A value whose division is put off, so that decimals are exact: 0.55 * 100 is 55, not 55.00000000000001.

    Unlike those of a Fraction, its parts may be floats or arrays.
    """

    numerator: Any
    denominator: Any = 1

    @property
    def value(self) -> Any:
        if type(self.denominator) is int and self.denominator == 1:
            return self.numerator
        if isinstance(self.denominator, int | float) and not self.denominator:
            return np.sign(self.numerator * 1.0) * math.inf
        return self.numerator / self.denominator


def _reduced(numerator: Any, denominator: Any) -> _Ratio:
    """The ratio, in lowest terms if both parts are integers."""
    if type(numerator) is int and type(denominator) is int and denominator:
        return _Ratio(*Fraction(numerator, denominator).as_integer_ratio())
    return _Ratio(numerator, denominator)


def _power(base: _Ratio, exponent: _Ratio) -> _Ratio:
    power = exponent.value
    if all(type(each) is int for each in (*base, power)):
        numerator, denominator = base if power >= 0 else reversed(base)
        if max(numerator.bit_length(), denominator.bit_length()) * abs(power) <= _EXACT_POWER_BITS:
            return _reduced(numerator ** abs(power), denominator ** abs(power))
    return _Ratio(np.float_power(base.value * 1.0, power * 1.0))


def _sum(left: _Ratio, right: _Ratio) -> _Ratio:
    """The sum of the fractions a/b and c/d. Its denominator is kept small, or a long sum would overflow."""
    a, b = left
    c, d = right
    if type(b) is not int or type(d) is not int or not (b and d):
        return _reduced(a * d + c * b, b * d)
    common = math.lcm(b, d)
    if common > _limits.MAGNITUDE and not (type(a) is int and type(c) is int):
        return _Ratio(left.value + right.value)
    return _reduced(a * (common // b) + c * (common // d), common)


def _combined(operation: ast.operator, left: _Ratio, right: _Ratio) -> _Ratio:
    """The result of a binary operation on the fractions a/b and c/d."""
    a, b = left
    c, d = right
    match operation:
        case ast.Add():
            return _sum(left, right)
        case ast.Sub():
            return _sum(left, _Ratio(-1 * c, d))
        case ast.Mult():
            return _reduced(a * c, b * d)
        case ast.Div():
            return _reduced(a * d, b * c)
        case ast.FloorDiv():
            return _Ratio((a * d) // (b * c))
    return _power(left, right)


class Expression:
    """A parsed formula, which is called with the values of its `names`."""

    def __init__(
        self,
        source: str,
        uncounted: Collection[str] = (),
        definitions: Mapping[str, ast.expr] | None = None,
        size_name: str | None = None,
    ) -> None:
        """Parse the `source`. Raises ValueError if it cannot be read.

        `uncounted` are the names that are not numbers of agents, and so cannot be compared with a percentage.
        A name among the `definitions` stands for that formula. With a `size_name`, the number of agents is
        the value of that name.
        """
        self.source = str(source).strip()
        self.tree = syntax.substituted(syntax.parse(self.source), definitions or {})
        syntax.settle_percentages(self.tree, uncounted)
        if size_name:
            self.tree = syntax.with_size_named(self.tree, size_name)
        self.names = syntax.names_in(self.tree)
        self.is_condition = any(isinstance(node, ast.Compare) for node in ast.walk(self.tree))

    def __call__(self, values: Mapping[str, Any], whole: Any = 1, part: ast.expr | None = None) -> Any:
        """The value of the formula, or of a `part` of its tree. `whole` is what 100% stands for."""
        try:
            with np.errstate(all="ignore"):
                return self._evaluate(part or self.tree, values, whole).value
        except ZeroDivisionError:
            return math.nan
        except (TypeError, OverflowError, RecursionError) as error:
            raise ValueError(f"cannot compute {self.source!r}: {error}") from None

    def _evaluate(self, node: ast.AST, values: Mapping[str, Any], whole: float) -> _Ratio:
        evaluate = functools.partial(self._evaluate, values=values, whole=whole)
        match node:
            case ast.Constant(value=float() as value) if math.isfinite(value):
                return _Ratio(*Fraction(repr(value)).as_integer_ratio())
            case ast.Constant(value=bool() | int() | float() as value):
                return _Ratio(value)
            case ast.Name(id=syntax.HUNDREDTH):
                return _Ratio(1, 100)
            case ast.Name(id=syntax.HUNDREDTH_OF_ALL):
                return _reduced(whole, 100)
            case ast.Name(id=syntax.EVERYONE):
                return _Ratio(whole)
            case ast.Name(id=name):
                if name not in values:
                    raise ValueError(unknown("name", name, values))
                return _Ratio(values[name])
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return _combined(ast.Sub(), _Ratio(0), evaluate(operand))
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return evaluate(operand)
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return _Ratio(np.logical_not(evaluate(operand).value))
            case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mult() | ast.Div() | ast.FloorDiv() | ast.Pow()):
                return _combined(node.op, evaluate(node.left), evaluate(node.right))
            case ast.BoolOp(op=op, values=parts):
                join = np.logical_and if isinstance(op, ast.And) else np.logical_or
                return _Ratio(functools.reduce(join, (evaluate(part).value for part in parts)))
            case ast.Compare(left=left, ops=ops, comparators=rest) if {*map(type, ops)} <= COMPARISONS.keys():
                sides = [_quoted_text(side) or evaluate(side).value for side in (left, *rest)]
                tests = (COMPARISONS[type(op)](sides[i], sides[i + 1]) for i, op in enumerate(ops))
                return _Ratio(functools.reduce(np.logical_and, tests))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                as_floats = [evaluate(argument).value * 1.0 for argument in arguments]
                return _Ratio(_call(name.lower(), as_floats))
            case ast.Tuple():
                raise ValueError(syntax.ambiguous_comma(self.source))
        raise ValueError(f"{ast.unparse(node)!r} is not allowed here; expected numbers, names and + - * / ^")


def _quoted_text(node: ast.AST) -> str | None:
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else None


def _call(name: str, arguments: list[Any]) -> Any:
    if name == "log":
        raise ValueError("log is ambiguous; write log2, ln or log10")
    if name not in FUNCTIONS:
        raise ValueError(unknown("function", name, FUNCTIONS))
    if len(arguments) != FUNCTIONS[name].nin:
        raise ValueError(f"{name} takes {FUNCTIONS[name].nin} argument(s), not {len(arguments)}")
    value = FUNCTIONS[name](*arguments)
    if name == "mod":  # a larger number has lost the last digits, on which its remainder depends
        return np.where(np.abs(arguments[0]) > 2**53, np.nan, value)[()]
    return value
