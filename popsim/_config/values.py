"""A written value, converted to the type that its key or a plugin's option declares."""

import collections.abc
import inspect
import os
import re
import types
import typing
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, Literal

from pydantic import TypeAdapter, ValidationError

from popsim._config.code import CodeLoader
from popsim._config.data_files import DataFile
from popsim._config.yaml_reader import Text
from popsim._errors import OptionError, fold, unknown
from popsim._expressions.arithmetic import integer, number, shown

_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_LISTS = (list, tuple, set, frozenset, collections.abc.Sequence, collections.abc.Iterable)
_EXPECTED: dict[object, str] = {  # for a refusal: what a value of each type is called
    str: "text",
    dict: "a mapping",
    collections.abc.Mapping: "a mapping",
    collections.abc.Callable: "a callable",
    **dict.fromkeys(_LISTS, "a list"),
}


def boolean(value: Any) -> bool:
    if isinstance(value, bool):
        return value
    if isinstance(value, str) and value.lower() in _TRUTHS:
        return _TRUTHS[value.lower()]
    raise ValueError(f"expected true or false, not {shown(value)}")


def choice(value: Any, choices: Iterable[Any]) -> Any:
    """The choice that the value spells, forgiving case and underscores."""
    for each in choices:
        if fold(each) == fold(value):
            return each
    raise ValueError(unknown("value", value if isinstance(value, str) else shown(value), choices))


def known_keys(value: Any, valid: Iterable[str], kind: str = "key", others: bool = False) -> dict[Any, Any]:
    """The mapping `value`, with its keys spelled as in `valid`.

    Other keys are refused, unless `others` is true. `kind` is what a refusal calls a key.
    """
    names = dict.fromkeys(valid)
    spellings: dict[str, list[str]] = {}  # names such as k1 and k_1 may both be valid
    for name in names:
        spellings.setdefault(fold(name), []).append(name)
    if not isinstance(value, Mapping):
        raise ValueError(f"expected a mapping with keys among {', '.join(names)}, not {shown(value)}")
    result: dict[Any, Any] = {}
    for key, item in value.items():
        if key in names:
            name = key
        elif len(alike := spellings.get(fold(key), [])) == 1:
            name = alike[0]
        elif alike:
            raise OptionError((key,), f"{str(key)!r} could be {' or '.join(map(repr, alike))}")
        elif others:
            name = str(key)
        else:
            raise OptionError((key,), unknown(kind, key, names))
        if name in result:
            raise OptionError((key,), f"the {kind} {str(name)!r} is repeated")
        result[str(name)] = item
    return result


def within(step: Any, convert: Callable[..., Any], *arguments: Any) -> Any:
    """Call `convert(*arguments)` for the value at the key or index `step`, and blame any error on that."""
    try:
        return convert(*arguments)
    except ValueError as error:
        raise OptionError((step, *getattr(error, "path", ())), str(error)) from None


class Converter:
    """Converts a written value to the type in a hint. Numbers may be formulas in n, and files are loaded."""

    def __init__(self, n: int | None, loader: CodeLoader) -> None:
        self._n = n
        self._loader = loader

    def __call__(self, value: Any, hint: Any) -> Any:
        origin = typing.get_origin(hint) or hint  # list, for list[int]
        arguments = typing.get_args(hint)  # (int,), for list[int]
        if origin is typing.Annotated:
            return _validated(self(value, arguments[0]), hint)
        is_union = origin in (typing.Union, types.UnionType)
        is_file = hint is DataFile or (is_union and DataFile in arguments)
        if is_file and isinstance(value, str | os.PathLike | DataFile):
            return self._loader.data_file(value)
        if hint is DataFile:
            raise ValueError(f"expected the name of a file, not {shown(value)}")
        if is_union:
            return self._first_that_fits(value, arguments)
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
            items = self._items(value, origin, arguments)
            return origin(items) if origin in (tuple, set, frozenset) else items
        if origin in (dict, collections.abc.Mapping) and isinstance(value, Mapping):
            key_hint, item_hint = arguments or (Any, Any)
            return {self(key, key_hint): within(key, self, item, item_hint) for key, item in value.items()}
        if isinstance(origin, type) and origin in _EXPECTED:
            raise ValueError(f"expected {_EXPECTED[origin]}, not {shown(value)}")
        return _validated(str(value), hint) if isinstance(value, Text) else value

    def _items(self, values: Collection[Any], origin: Any, arguments: tuple[Any, ...]) -> list[Any]:
        """The converted items of a list, tuple or set whose hint has this origin and these arguments."""
        has_hint_for_each = origin is tuple and len(arguments) == len(values) and ... not in arguments
        common_hint = arguments[0] if arguments else Any
        hints = arguments if has_hint_for_each else (common_hint,) * len(values)
        return [within(index, self, value, hints[index]) for index, value in enumerate(values)]

    def _first_that_fits(self, value: Any, hints: tuple[Any, ...]) -> Any:
        """The value, converted by the first member of a union that takes it."""
        if value is None and type(None) in hints:
            return None
        errors = []
        for hint in hints:
            would_round_needlessly = hint is int and float in hints
            if hint is type(None) or would_round_needlessly:
                continue
            try:
                return self(value, hint)
            except ValueError as error:
                errors.append(error)
        # The member that got furthest into a nested value is most likely the one that was meant.
        deepest = max(errors, key=lambda error: len(getattr(error, "path", ())))
        words = [
            word for hint in hints if typing.get_origin(hint) is Literal for word in typing.get_args(hint)
        ]
        if words and len(errors) > 1:
            raise ValueError(f"{deepest} (or write {' or '.join(map(str, words))})")
        raise deepest

    def _guess(self, value: Any) -> Any:
        """The value of an option with no declared type: a truth value or a number if it reads as one."""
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
            looks_like_a_number = re.fullmatch(r"[-+]?[\d.,]+([eE][-+]?\d+)?|-?\.(inf|nan)", value)
            if looks_like_a_number and not value.quoted:
                raise
            return str(value)


def _validated(value: Any, hint: Any) -> Any:
    """The value as pydantic converts it, for the hints that `Converter` has no rule for."""
    try:
        return TypeAdapter(hint).validate_python(value)
    except ValidationError as error:
        raise ValueError(f"{error.errors()[0]['msg'].lower()}, not {shown(value)}") from None
    except TypeError:  # a type that pydantic does not know
        return value
