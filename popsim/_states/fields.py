"""A field as a plugin declares it, and the bits that hold it in the code of a state."""

import copy
import dataclasses
import itertools
import keyword
import operator
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

from popsim import _limits

_FIRST: Any = object()  # The default of `default`, which stands for a field's first value.
# A field cannot have these names, as agents use them, or the tables in which fields are columns do.
_RESERVED = {
    *("model", "unique_id", "pos", "random", "rng", "step", "advance", "remove", "scenario"),
    *("index", "time", "count", "life", "why", "set"),
}


class Field:
    """A variable that every agent has, with its possible values. The hook `popsim_fields` returns these.

    An agent's state consists of the fields of all plugins. The arguments are kept as attributes of the same
    names.

    Args:
        name: A Python identifier that does not begin with an underscore. A few names, such as `time`, `count`
            and `index`, are reserved.
        values: The possible values, which must be hashable. A value that is repeated counts once.
        default: The value that an agent starts with, unless the scenario says otherwise. By default it is the
            first value.
        open: Whether hooks may write values that are not in `values`. Only one field of a scenario can be
            open, and `scramble` and `rest: random` are then refused.
        parts: For values that are dataclasses or named tuples, the names of attributes that are to appear as
            fields too.

    Raises:
        ValueError: If the name or a part's name is not allowed, if there are no values or more than 2^20, or
            if the default is not among them.

    Examples:
        >>> popsim.Field("counter", range(-2, 3), default=0)
        Field('counter', [-2, -1, 0, 1, 2], default=0)
    """

    def __init__(
        self,
        name: str,
        values: Iterable[Hashable],
        default: Hashable = _FIRST,
        *,
        open: bool = False,
        parts: Iterable[str] = (),
    ) -> None:
        self.name = name
        self.open = open
        self.parts = tuple(parts)
        if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
            raise ValueError(f"a field's name must be a Python identifier, not {name!r}")
        for each in (name, *self.parts):
            if each in _RESERVED or each.startswith("_"):
                raise ValueError(f"the field name {each!r} is reserved; choose another")
        distinct: dict[Hashable, None] = {}
        for value in values:
            distinct[value] = None
            if len(distinct) > _limits.FIELD_VALUES:
                raise ValueError(f"field {name!r} has more than {_limits.FIELD_VALUES:,} values, the limit")
        if not distinct:
            raise ValueError(f"field {name!r} has no values")
        self.values = tuple(distinct)
        self.default = self.values[0] if default is _FIRST else default
        if self.default not in distinct:
            raise ValueError(f"the default {default!r} of field {name!r} is not among its values")

    def __repr__(self) -> str:
        return f"Field({self.name!r}, {abridged(self.values)}, default={self.default!r})"


def abridged(values: Iterable[Any]) -> str:
    """Write the values as a list for a message. Of a long list, only the ends are shown."""
    shown = list(values)
    if len(shown) <= 8:
        return f"[{', '.join(map(repr, shown))}]"
    return f"[{shown[0]!r}, {shown[1]!r}, ..., {shown[-1]!r}]"


class Slot:
    """The bits of a state's code that hold one field. They hold the index of its value in `values`."""

    def __init__(self, field: Field, shift: int, bits: int) -> None:
        self.field = field
        self.name = field.name
        self.shift = shift
        self.mask = ((1 << bits) - 1) << shift
        self.values: list[Any] = list(field.values)
        self._index = {value: index for index, value in enumerate(self.values)}

    def encode(self, value: Any) -> int:
        """The bits for this value, in their position in a code. An open field learns a value that is new."""
        try:
            return self._index[value] << self.shift
        except (KeyError, TypeError):
            if not self.field.open:
                raise ValueError(
                    f"{value!r} is outside the field {self.name!r}, whose values are {abridged(self.values)}"
                ) from None
        if len(self.values) > self.mask >> self.shift:
            raise ValueError(f"field {self.name!r} has reached {len(self.values):,} values, the limit")
        self._index[value] = len(self.values)
        self.values.append(value)
        return self._index[value] << self.shift

    def indices_of(self, values: Sequence[Any]) -> list[Any]:
        """The index of each of these values in `values`. An open field learns those that are new."""
        indices = list(map(self._index.get, values))
        # There may be millions of values, so the unknown ones are found without a loop in Python.
        are_unknown = map(operator.is_, indices, itertools.repeat(None))
        for position in itertools.compress(itertools.count(), are_unknown):
            indices[position] = self.encode(values[position]) >> self.shift
        return indices

    def decode(self, code: int) -> Any:
        """This field's value in the state with this code."""
        return self.values[(code & self.mask) >> self.shift]


def with_parts(value: Any, changes: dict[str, Any]) -> Any:
    """A copy of a dataclass or named tuple with some attributes changed."""
    if not dataclasses.is_dataclass(value):
        return value._replace(**changes)
    changed = copy.copy(value)
    for name, part in changes.items():
        object.__setattr__(changed, name, part)
    return changed
