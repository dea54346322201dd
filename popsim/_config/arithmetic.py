"""Arithmetic in n, and conditions on columns. The syntax tree is walked; nothing reaches `eval`."""

import ast
import functools
import math
import numbers
import operator
import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from popsim import _limits
from popsim._errors import unknown

_SIGNS = str.maketrans({"^": "**", "×": "*", "·": "*", "−": "-", "≤": "<=", "≥": ">=", "≠": "!="})
_BINARY: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Pow: np.float_power,
}
_COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_FUNCTIONS: dict[str, Any] = {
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
}
_GROUPED = re.compile(r"\d{1,3}([ '’]\d{3})+")


class Expression:
    """A parsed formula. Its values may be numbers or arrays. A name in backticks may hold any character."""

    def __init__(self, source: str) -> None:
        self.source = str(source).strip()
        if len(self.source) > _limits.EXPRESSION_LENGTH:
            raise ValueError(
                f"the expression is longer than {_limits.EXPRESSION_LENGTH} characters, the limit"
            )
        self._quoted: dict[str, str] = {}
        plain = re.sub(r"`([^`]*)`", self._stand_in, self.source).translate(_SIGNS)
        try:
            with warnings.catch_warnings(action="ignore"):
                self._tree = ast.parse(plain, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise ValueError(self._why_unreadable(plain)) from None
        nodes = list(ast.walk(self._tree))
        called = [node.func for node in nodes if isinstance(node, ast.Call)]
        named = [node.id for node in nodes if isinstance(node, ast.Name) and node not in called]
        self.names = list(dict.fromkeys(self._quoted.get(name, name) for name in named))
        self.is_condition = any(isinstance(node, ast.Compare) for node in nodes)

    def _stand_in(self, match: re.Match[str]) -> str:
        name = f"_quoted_{len(self._quoted)}"
        self._quoted[name] = match[1]
        return name

    def _why_unreadable(self, plain: str) -> str:
        if re.search(r"\d,\d", plain) and "(" not in plain:
            return _comma(self.source)
        if re.search(r"(?<![\w.])0\d", plain):
            return f"{self.source!r} is ambiguous: a leading zero makes YAML read it as octal; leave it out"
        if re.search(r"(?<![=!<>])=(?!=)", plain):
            return f"cannot read {self.source!r}: write == to compare"
        return f"cannot read {self.source!r}; expected a number or arithmetic such as 1e6, 1/n or 20*log2(n)"

    def __call__(self, values: Mapping[str, Any]) -> Any:
        try:
            with np.errstate(all="ignore"):
                return self._value(self._tree, values)
        except ZeroDivisionError:
            return math.nan
        except (TypeError, OverflowError, RecursionError) as error:
            raise ValueError(f"cannot compute {self.source!r}: {error}") from None

    def _value(self, node: ast.AST, values: Mapping[str, Any]) -> Any:
        of = functools.partial(self._value, values=values)
        match node:
            case ast.Constant(value=bool() | int() | float() as value):
                return value
            case ast.Name(id=name):
                name = self._quoted.get(name, name)
                if name not in values:
                    raise ValueError(unknown("name", name, values))
                return values[name]
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return -of(operand)
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return of(operand)
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return np.logical_not(of(operand))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _BINARY:
                return _BINARY[type(op)](of(left), of(right))
            case ast.BoolOp(op=op, values=parts):
                join = np.logical_and if isinstance(op, ast.And) else np.logical_or
                return functools.reduce(join, map(of, parts))
            case ast.Compare(left=left, ops=ops, comparators=rest) if set(map(type, ops)) <= set(
                _COMPARISONS
            ):
                sides = [each.value if _is_text(each) else of(each) for each in (left, *rest)]  # type: ignore[attr-defined]
                tests = (_COMPARISONS[type(op)](*sides[at : at + 2]) for at, op in enumerate(ops))
                return functools.reduce(np.logical_and, tests)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return _call(name.lower(), [of(argument) * 1.0 for argument in arguments])
            case ast.Tuple():
                raise ValueError(_comma(self.source))
        raise ValueError(f"{ast.unparse(node)!r} is not allowed here; expected numbers, names and + - * / ^")


def _is_text(node: ast.AST) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def _comma(source: str) -> str:
    return f"{source!r} is ambiguous: write numbers without commas, as 1000 or 0.5"


def _call(name: str, arguments: list[Any]) -> Any:
    if name == "log":
        raise ValueError("log is ambiguous; write log2, ln or log10")
    if name not in _FUNCTIONS:
        raise ValueError(unknown("function", name, _FUNCTIONS))
    if len(arguments) != _FUNCTIONS[name].nin:
        raise ValueError(f"{name} takes {_FUNCTIONS[name].nin} argument(s), not {len(arguments)}")
    return _FUNCTIONS[name](*arguments)


def number(value: Any, n: int | None, whole: float = 1) -> int | float:
    """A finite number from a number, a formula in n, or a percentage of `whole`."""
    result = value
    if isinstance(value, str):
        source = value.strip()
        if source.endswith("%"):
            return number(source[:-1], n) * whole / 100
        if source.lower().lstrip("+-.") in ("inf", "infinity", "nan"):
            raise ValueError(f"expected a finite number, not {source}")
        expression = Expression(re.sub(r"\D", "", source) if _GROUPED.fullmatch(source) else source)
        known = {} if n is None else {"n": n, "N": n}
        if stray := [name for name in expression.names if name not in known]:
            expected = "a number" if n is None else "a number or arithmetic in n"
            raise ValueError(f"expected {expected}, but {stray[0]!r} is not one")
        result = expression(known)
    if isinstance(result, bool | np.bool_) or not isinstance(result, numbers.Real):
        raise ValueError(f"expected a number, not {shown(value)}")
    if not -_limits.MAGNITUDE <= result <= _limits.MAGNITUDE:  # type: ignore[operator]
        raise ValueError(
            f"expected a finite number up to {_limits.MAGNITUDE:g}, the limit, not {shown(value)}"
        )
    return int(result) if isinstance(result, numbers.Integral) else float(result)


def integer(value: Any, n: int | None) -> int:
    """A whole number. A formula in n is rounded; a fraction written out is refused."""
    refuse_dotted_thousands(value)
    result = number(value, n)
    in_n = isinstance(value, str) and re.search(r"\b[nN]\b", value)
    if not in_n and not math.isclose(result, round(result), rel_tol=1e-15):
        raise ValueError(f"expected a whole number, not {shown(value)}")
    return round(result)


def refuse_dotted_thousands(value: Any) -> None:
    if isinstance(value, str) and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", value):
        raise ValueError(f"{value} is ambiguous; write {value.replace('.', '')} or {float(value):g}")


def shown(value: Any) -> str:
    if isinstance(value, Mapping):
        return "a mapping"
    if isinstance(value, list):
        return "a list"
    return "an empty value" if value is None else repr(str(value) if isinstance(value, str) else value)[:80]
