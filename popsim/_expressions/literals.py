"""States that a file spells as Python values. The syntax tree is walked; nothing reaches `eval`."""

import ast
import dataclasses
import enum
import warnings
from collections.abc import Mapping
from typing import Any


def literal(text: str, scope: Mapping[str, Any]) -> Any:
    """A number, a tuple, or a dataclass, named tuple or enumeration of `scope`; else just the text."""
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return text
    try:
        return _value(tree, scope)
    except LookupError:
        return text
    except TypeError as error:
        raise ValueError(f"cannot make the state {text}: {error}") from None


def _value(node: ast.expr, scope: Mapping[str, Any]) -> Any:
    match node:
        case ast.Constant() | ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float())):
            return ast.literal_eval(node)
        case ast.Name(id=word):
            return {"true": True, "false": False, "null": None}.get(word.lower(), word)
        case ast.Tuple(elts=parts):
            return tuple(_value(part, scope) for part in parts)
        case ast.Attribute(value=ast.Name(id=name), attr=member) if isinstance(
            scope.get(name), enum.EnumType
        ):
            return scope[name][member]
        case ast.Call(func=ast.Name(id=name), args=parts, keywords=named) if isinstance(
            kind := scope.get(name), type
        ) and (dataclasses.is_dataclass(kind) or hasattr(kind, "_fields")):
            return kind(
                *(_value(part, scope) for part in parts),
                **{str(each.arg): _value(each.value, scope) for each in named},
            )
    raise LookupError
