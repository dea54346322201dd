"""The objects through which hooks see a state. They note which fields are read and written."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NoReturn

from popsim._errors import unknown
from popsim._states.fields import Slot, with_parts


class State:
    """One agent's state, with each field as an attribute. `_asdict()` gives them all."""

    __slots__ = ("_code", "_read", "_written")
    _fields: tuple[str, ...] = ()
    _all = 0

    def __init__(self, code: int) -> None:
        self._code, self._read, self._written = code, 0, 0

    def _asdict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._fields}

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(unknown("field", name, self._fields))

    if TYPE_CHECKING:

        def __setattr__(self, name: str, value: Any) -> None: ...

    def __eq__(self, other: object) -> bool:
        return self._asdict() == other._asdict() if isinstance(other, State) else NotImplemented

    def __hash__(self) -> int:
        return hash(tuple(self._asdict().values()))

    def __copy__(self) -> "State":
        self._read |= self._all & ~self._written
        return type(self)(self._code)

    def __deepcopy__(self, memo: dict[int, Any]) -> "State":
        return self.__copy__()

    def __str__(self) -> str:
        values = self._asdict()
        return " ".join(
            f"{name}={value}" if len(values) > 1 else str(value) for name, value in values.items()
        )

    def __repr__(self) -> str:
        return f"State({', '.join(f'{name}={value!r}' for name, value in self._asdict().items())})"


def _properties(slot: Slot, name: str) -> tuple[property, property]:
    mask, shift, values, encode = slot.mask, slot.shift, slot.values, slot.encode

    def get(state: State) -> Any:
        state._read |= mask & ~state._written
        return values[(state._code & mask) >> shift]

    def put(state: State, value: Any) -> None:
        state._code = state._code & ~mask | encode(value)
        state._written |= mask

    def get_part(state: State) -> Any:
        return getattr(get(state), name)

    def put_part(state: State, value: Any) -> None:
        put(state, with_parts(get(state), {name: value}))

    def refuse(state: State, value: Any) -> NoReturn:
        raise AttributeError(f"cannot set {name!r} on a read-only state; a transition writes to `after`")

    getter, setter = (get, put) if name == slot.name else (get_part, put_part)
    return property(getter, refuse), property(getter, setter)


def view_classes(
    slots: Mapping[str, Slot], names: tuple[str, ...], mask: int
) -> tuple[type[State], type[State]]:
    """A read-only and a writable subclass of State with these fields."""
    made = {name: _properties(slot, name) for name, slot in slots.items()}
    shared = {"__slots__": (), "_fields": names, "_all": mask}
    read_only = type("State", (State,), shared | {name: both[0] for name, both in made.items()})
    writable = type("State", (State,), shared | {name: both[1] for name, both in made.items()})
    return read_only, writable
