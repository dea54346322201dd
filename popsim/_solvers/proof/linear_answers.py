"""The scenario's `answer` as a formula for z3. The `Any`s are z3's objects."""

import ast
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import z3

from popsim._expressions import syntax
from popsim._expressions.expression import COMPARISONS, Expression


class NotLinear(Exception):
    """Its text is the part that is to blame."""


class Z3Translator:
    """Parts without a count are worked out at once, as fractions."""

    def __init__(self, counts: Mapping[str, Any], everyone: Any) -> None:
        self._counts, self._everyone, self._context = counts, everyone, everyone.ctx

    def of(self, condition: Expression) -> Any:
        return self._truth(condition.tree)

    def _truth(self, node: ast.expr) -> Any:
        match node:
            case ast.BoolOp(op=op, values=parts):
                return (z3.And if isinstance(op, ast.And) else z3.Or)(*map(self._truth, parts))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return z3.Not(self._truth(operand))
            case ast.Compare(left=left, ops=ops, comparators=rest):
                sides = [self._term(self._value(each)) for each in (left, *rest)]
                return z3.And(*(COMPARISONS[type(op)](*sides[at : at + 2]) for at, op in enumerate(ops)))
        return self._term(self._value(node)) != 0

    def _term(self, value: Any) -> Any:
        if not isinstance(value, Fraction):
            return value
        return (
            z3.IntVal(int(value), self._context)
            if value.denominator == 1
            else z3.RealVal(value, self._context)
        )

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() as value):
                return Fraction(repr(+value))
            case ast.Name(id=syntax.HUNDREDTH):
                return Fraction(1, 100)
            case ast.Name(id=syntax.HUNDREDTH_OF_ALL):
                return z3.ToReal(self._everyone) / 100
            case ast.Name(id=name):
                return self._counts.get(name, self._everyone)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as op, operand=operand):
                return self._value(operand) * (-1 if isinstance(op, ast.USub) else 1)
            case ast.BoolOp() | ast.Compare() | ast.UnaryOp():
                return z3.If(self._truth(node), self._term(Fraction(1)), self._term(Fraction(0)))
            case ast.BinOp(left=left, right=right):
                return self._combined(node, self._value(left), self._value(right))
            case ast.Call(func=ast.Name(id=name), args=arguments):
                return self._called(node, name.lower(), list(map(self._value, arguments)))
        raise NotLinear(ast.unparse(node))

    def _combined(self, node: ast.BinOp, left: Any, right: Any) -> Any:
        is_constant = [isinstance(each, Fraction) for each in (left, right)]
        a, b = (left, right) if all(is_constant) else (self._term(left), self._term(right))
        match node.op:
            case ast.Add():
                return a + b
            case ast.Sub():
                return a - b
            case ast.Mult() if any(is_constant):
                return a * b
            case ast.Div() if is_constant[1] and right:
                return a / b if is_constant[0] else a * self._term(1 / right)
            case ast.FloorDiv() if is_constant[1] and right:
                return self._floor(a / b if is_constant[0] else a * self._term(1 / right))
            case ast.Pow() if all(is_constant) and right.denominator == 1 and left and abs(right) < 100:
                return a**b
        raise NotLinear(ast.unparse(node))

    def _floor(self, value: Any) -> Any:
        return (
            Fraction(value // 1)
            if isinstance(value, Fraction)
            else z3.ToInt(value)
            if value.is_real()
            else value
        )

    def _called(self, node: ast.Call, name: str, arguments: list[Any]) -> Any:
        first, last = self._term(arguments[0]), self._term(arguments[-1])
        if name in ("min", "max"):
            return z3.If((first < last) if name == "min" else (first > last), first, last)
        if name == "abs":
            return z3.If(first < 0, -first, first)
        if name in ("floor", "ceil"):
            return self._floor(arguments[0]) if name == "floor" else -self._floor(-arguments[0])
        if name == "mod" and isinstance(modulus := arguments[1], Fraction) and modulus > 0:
            if first.is_int() and last.is_int():
                return first % last
            return first - last * self._floor(first * self._term(1 / modulus))
        raise NotLinear(ast.unparse(node))
