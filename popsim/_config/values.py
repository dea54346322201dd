"""A written value, converted to the type that its key or a plugin's option declares."""

import collections.abc
import inspect
import os
import re
import types
import typing
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal

from pydantic import TypeAdapter, ValidationError

from popsim._config.code import CodeLoader
from popsim._config.data_files import DataFile
from popsim._config.yaml_reader import Text
from popsim._errors import OptionError, fold, unknown
from popsim._expressions.arithmetic import integer, number, shown

_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_LISTS = (list, tuple, set, frozenset, collections.abc.Sequence, collections.abc.Iterable)


def boolean(value: Any) -> bool:
    if isinstance(value, bool):
        return value
    if isinstance(value, str) and value.lower() in _TRUTHS:
        return _TRUTHS[value.lower()]
    raise ValueError(f"expected true or false, not {shown(value)}")


def choice(value: Any, choices: Iterable[Any]) -> Any:
    for each in choices:
        if fold(each) == fold(value):
            return each
    raise ValueError(unknown("value", value if isinstance(value, str) else shown(value), choices))


def known_keys(value: Any, valid: Iterable[str], kind: str = "key", others: bool = False) -> dict[Any, Any]:
    """A mapping with its keys spelled as in `valid`. Other keys are refused unless `others`."""
    names = {fold(name): name for name in valid}
    if not isinstance(value, Mapping):
        raise ValueError(
            f"expected a mapping with keys among {', '.join(names.values())}, not {shown(value)}"
        )
    result: dict[Any, Any] = {}
    for key, item in value.items():
        name = key if key in names.values() else names.get(fold(key), str(key) if others else None)
        if name is None:
            raise OptionError((key,), unknown(kind, key, names.values()))
        if name in result:
            raise OptionError((key,), f"the {kind} {str(name)!r} is repeated")
        result[str(name)] = item
    return result


def within(step: Any, convert: Callable[..., Any], *arguments: Any) -> Any:
    """Convert, with any error placed one key further down."""
    try:
        return convert(*arguments)
    except ValueError as error:
        raise OptionError((step, *getattr(error, "path", ())), str(error)) from None


class Converter:
    def __init__(self, n: int | None, loader: CodeLoader) -> None:
        self._n, self._loader = n, loader

    def __call__(self, value: Any, hint: Any) -> Any:
        origin, arguments = typing.get_origin(hint) or hint, typing.get_args(hint)
        if origin is typing.Annotated:
            return _validated(self(value, arguments[0]), hint)
        is_file = hint is DataFile or (origin in (typing.Union, types.UnionType) and DataFile in arguments)
        if is_file and isinstance(value, str | os.PathLike | DataFile):
            return self._loader.data_file(value)
        if hint is DataFile:
            raise ValueError(f"expected the name of a file, not {shown(value)}")
        if origin in (typing.Union, types.UnionType):
            return self._either(value, arguments)
        if origin is Literal:
            return choice(value, arguments)
        if origin is collections.abc.Hashable and isinstance(value, Text):
            return value  # a state's name, which its plugin reads
        if origin in (Any, object, inspect.Parameter.empty, collections.abc.Hashable):
            return self._guess(value)
        if origin is bool:
            return boolean(value)
        if origin is int:
            return integer(value, self._n)
        if origin is float:
            return float(number(value, self._n))
        if origin is str and isinstance(value, str):
            return str(value)
        if origin is collections.abc.Callable and (isinstance(value, str) or callable(value)):
            return self._loader.load(value) if isinstance(value, str) else value
        if origin in _LISTS and isinstance(value, list | tuple | set | frozenset | range):
            one_each = origin is tuple and len(arguments) == len(value) and ... not in arguments
            hints = arguments if one_each else (arguments[:1] or (Any,)) * len(value)
            items = [within(at, self, *both) for at, both in enumerate(zip(value, hints, strict=True))]
            return origin(items) if origin in (tuple, set, frozenset) else items
        if origin in (dict, collections.abc.Mapping) and isinstance(value, Mapping):
            keys, items = arguments or (Any, Any)
            return {self(key, keys): within(key, self, item, items) for key, item in value.items()}
        if origin in (str, dict, collections.abc.Mapping, collections.abc.Callable, *_LISTS):
            expected = "a list" if origin in _LISTS else {str: "text", dict: "a mapping"}.get(origin)
            raise ValueError(f"expected {expected or 'a ' + origin.__name__.lower()}, not {shown(value)}")
        return _validated(str(value), hint) if isinstance(value, Text) else value

    def _either(self, value: Any, hints: tuple[Any, ...]) -> Any:
        if value is None and type(None) in hints:
            return None
        errors = []
        words = [
            word for hint in hints if typing.get_origin(hint) is Literal for word in typing.get_args(hint)
        ]
        # A float takes what an int would round.
        for hint in (
            each for each in hints if each is not type(None) and not (each is int and float in hints)
        ):
            try:
                return self(value, hint)
            except ValueError as error:
                errors.append(error)
        deepest = max(errors, key=lambda error: len(getattr(error, "path", ())))
        if words and len(errors) > 1:
            raise ValueError(f"{deepest} (or write {' or '.join(map(str, words))})")
        raise deepest

    def _guess(self, value: Any) -> Any:
        """For an option with no declared type."""
        if type(value) is list:
            return self(value, list)
        if type(value) is dict:
            return self(value, dict)
        if not isinstance(value, Text):
            return value
        if value.lower() in _TRUTHS and not value.quoted:
            if value.lower() not in ("true", "false"):
                raise ValueError(f"{value} is ambiguous; write true or false, or put the word in quotes")
            return boolean(value)
        try:
            return number(value, self._n) if value != "N" else str(value)
        except ValueError:
            if not value.quoted and re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?|-?\.(inf|nan)", value):
                raise
            return str(value)


def _validated(value: Any, hint: Any) -> Any:
    try:
        return TypeAdapter(hint).validate_python(value)
    except ValidationError as error:
        raise ValueError(f"{error.errors()[0]['msg'].lower()}, not {shown(value)}") from None
    except TypeError:  # a type that pydantic does not know
        return value
