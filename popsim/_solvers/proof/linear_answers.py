"""Translates the conditions of a scenario's `answer` into linear arithmetic for z3.

z3 has no type annotations, so its terms and formulas are `Any`.
"""

import ast
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import z3

from popsim._expressions import syntax
from popsim._expressions.expression import COMPARISONS, Expression


class NotLinear(Exception):
    """A condition is not linear in the counts. The message is the part of it that is to blame."""


class Z3Translator:
    """Turns a condition's syntax tree into a z3 formula.

    The *value* of a part of the tree is a Fraction if it is constant, and otherwise a z3 term.
    """

    def __init__(self, counts: Mapping[str, Any], n: Any) -> None:
        """`counts` has the z3 term for each name, and `n` is the one for the number of agents."""
        self._counts = counts
        self._n = n
        self._context = n.ctx

    def translated(self, condition: Expression) -> Any:
        """The z3 formula for a condition. Raises NotLinear if there is none."""
        return self._formula(condition.tree)

    def _formula(self, node: ast.expr) -> Any:
        """The z3 formula that says that this part is true, or is a number other than 0."""
        match node:
            case ast.BoolOp(op=op, values=parts):
                join = z3.And if isinstance(op, ast.And) else z3.Or
                return join(*map(self._formula, parts))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return z3.Not(self._formula(operand))
            case ast.Compare(left=left, ops=ops, comparators=rest):
                sides = [self._term(self._value(side)) for side in (left, *rest)]
                return z3.And(*(COMPARISONS[type(op)](sides[i], sides[i + 1]) for i, op in enumerate(ops)))
        return self._term(self._value(node)) != 0

    def _term(self, value: Any) -> Any:
        """A value as a z3 term, even if it is constant."""
        if not isinstance(value, Fraction):
            return value
        if value.denominator == 1:
            return z3.IntVal(int(value), self._context)
        return z3.RealVal(value, self._context)

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() as value):
                return Fraction(repr(+value))  # the decimal as it was written; the + turns True into 1
            case ast.Name(id=syntax.HUNDREDTH):
                return Fraction(1, 100)
            case ast.Name(id=syntax.HUNDREDTH_OF_ALL):
                return z3.ToReal(self._n) / 100
            case ast.Name(id=name):
                return self._counts.get(name, self._n)  # any other name stands for the number of agents
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as op, operand=operand):
                return self._value(operand) * (-1 if isinstance(op, ast.USub) else 1)
            case ast.BoolOp() | ast.Compare() | ast.UnaryOp():
                return z3.If(self._formula(node), self._term(Fraction(1)), self._term(Fraction(0)))
            case ast.BinOp(left=left, right=right):
                return self._combined(node, self._value(left), self._value(right))
            case ast.Call(func=ast.Name(id=name), args=arguments):
                return self._called(node, name.lower(), list(map(self._value, arguments)))
        raise NotLinear(ast.unparse(node))

    def _combined(self, node: ast.BinOp, left: Any, right: Any) -> Any:
        """The value of a binary operation on two values."""
        is_left_constant = isinstance(left, Fraction)
        is_right_constant = isinstance(right, Fraction)
        are_both_constant = is_left_constant and is_right_constant
        a, b = (left, right) if are_both_constant else (self._term(left), self._term(right))
        match node.op:
            case ast.Add():
                return a + b
            case ast.Sub():
                return a - b
            case ast.Mult() if is_left_constant or is_right_constant:
                return a * b
            case ast.Div() | ast.FloorDiv() if is_right_constant and right != 0:
                # z3's own division would round if both terms are integers.
                quotient = a / b if is_left_constant else a * self._term(1 / right)
                return quotient if isinstance(node.op, ast.Div) else self._floor(quotient)
            case ast.Pow() if are_both_constant and right.denominator == 1 and left != 0 and abs(right) < 100:
                return a**b
        raise NotLinear(ast.unparse(node))

    def _floor(self, value: Any) -> Any:
        if isinstance(value, Fraction):
            return Fraction(value // 1)
        return z3.ToInt(value) if value.is_real() else value

    def _called(self, node: ast.Call, name: str, arguments: list[Any]) -> Any:
        """The value of the function `name` for these values, of which there are one or two."""
        first, last = self._term(arguments[0]), self._term(arguments[-1])
        match name:
            case "min":
                return z3.If(first < last, first, last)
            case "max":
                return z3.If(first > last, first, last)
            case "abs":
                return z3.If(first < 0, -first, first)
            case "floor":
                return self._floor(arguments[0])
            case "ceil":
                return -self._floor(-arguments[0])
            case "mod" if isinstance(arguments[1], Fraction) and arguments[1] > 0:
                if first.is_int() and last.is_int():
                    return first % last
                return first - last * self._floor(first * self._term(1 / arguments[1]))
        raise NotLinear(ast.unparse(node))
