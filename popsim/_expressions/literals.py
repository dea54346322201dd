"""States that a file spells as Python values. The syntax tree is walked; nothing reaches `eval`."""

import ast
import dataclasses
import enum
import warnings
from collections.abc import Mapping
from typing import Any


def literal(text: str, scope: Mapping[str, Any]) -> Any:
    """The value that the text spells, or the text itself if it spells none.

    It may spell a constant, a tuple, or an instance of a dataclass, named tuple or enumeration in `scope`.
    """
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
    """The value of a part of the tree. Raises LookupError if it is no literal."""
    match node:
        case ast.Constant() | ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float())):
            return ast.literal_eval(node)
        case ast.Name(id=word):
            return {"true": True, "false": False, "null": None}.get(word.lower(), word)
        case ast.Tuple(elts=parts):
            return tuple(_value(part, scope) for part in parts)
        case ast.Attribute(value=ast.Name(id=name), attr=member):
            if isinstance(scope.get(name), enum.EnumType):
                return scope[name][member]
        case ast.Call(func=ast.Name(id=name), args=parts, keywords=keywords):
            if _is_record_class(scope.get(name)):
                positional = [_value(part, scope) for part in parts]
                named = {str(keyword.arg): _value(keyword.value, scope) for keyword in keywords}
                return scope[name](*positional, **named)
    raise LookupError


def _is_record_class(value: object) -> bool:
    """Whether the value is the class of a dataclass or of a named tuple."""
    return isinstance(value, type) and (dataclasses.is_dataclass(value) or hasattr(value, "_fields"))
