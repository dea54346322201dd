"""Makes a user's function refer to copies of the plugin objects that it was given."""

import functools
import types
from collections.abc import Mapping
from contextlib import suppress
from typing import Any


def rebound(value: Any, replacements: Mapping[int, object]) -> Any:
    """The replacement of an object, by its id, or a function like this one that refers to the replacements.

    That covers a bound method, a partial, and the closure and defaults of a function. Anything that refers to
    none of the objects is returned as it is.
    """
    if id(value) in replacements:
        return replacements[id(value)]
    if isinstance(value, types.MethodType) and id(value.__self__) in replacements:
        return types.MethodType(value.__func__, replacements[id(value.__self__)])
    if isinstance(value, functools.partial):
        parts = (value.func, *value.args, *value.keywords.values())
        if any(rebound(part, replacements) is not part for part in parts):
            arguments = [rebound(each, replacements) for each in value.args]
            keywords = {name: rebound(each, replacements) for name, each in value.keywords.items()}
            return functools.partial(rebound(value.func, replacements), *arguments, **keywords)
    if isinstance(value, types.FunctionType):
        return _rebound_function(value, replacements)
    return value


def _rebound_function(function: types.FunctionType, replacements: Mapping[int, object]) -> types.FunctionType:
    closure = list(function.__closure__ or ())
    defaults = function.__defaults__ or ()
    refers_to_one = any(id(each) in replacements for each in defaults)
    for index, cell in enumerate(closure):
        with suppress(ValueError):  # the cell is empty
            if id(cell.cell_contents) in replacements:
                closure[index] = types.CellType(replacements[id(cell.cell_contents)])
                refers_to_one = True
    if not refers_to_one:
        return function
    defaults = tuple(replacements.get(id(each), each) for each in defaults)
    made = types.FunctionType(
        function.__code__, function.__globals__, function.__name__, defaults, tuple(closure)
    )
    made.__kwdefaults__ = function.__kwdefaults__
    vars(made).update(vars(function))
    return made
