"""The objects through which hooks see a state. They note which fields are read and written."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NoReturn

from popsim._errors import unknown
from popsim._states.fields import Slot, with_parts


class State:
    """The values of all of an agent's fields, each as an attribute.

    `_asdict()` gives them all as a dictionary. States with the same values are equal, and have the same hash.
    A state is read-only, except for the two in the argument `after` of `popsim_transition`. Unlike an
    `Agent`, it does not change as the run goes on.

    Examples:
        >>> state = popsim.load("tiny").setup.state("X0")
        >>> state
        State(level=0, color='X', counter=0)
        >>> state.color, state._asdict()["level"]
        ('X', 0)
    """

    # `_read` and `_written` are masks of the code's bits. They tell what a hook's result depends on.
    __slots__ = ("_code", "_read", "_written")
    _fields: tuple[str, ...] = ()
    _all = 0  # The mask of all fields.

    def __init__(self, code: int) -> None:
        self._code = code
        self._read = 0
        self._written = 0

    def _asdict(self) -> dict[str, Any]:
        """The value of each field, by its name."""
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
        if len(values) == 1:
            (value,) = values.values()
            return str(value)
        return " ".join(f"{name}={value}" for name, value in values.items())

    def __repr__(self) -> str:
        return f"State({', '.join(f'{name}={value!r}' for name, value in self._asdict().items())})"


def _properties(slot: Slot, name: str) -> tuple[property, property]:
    """A read-only and a writable property for the slot's field, or for its part with this name."""
    # Local names are quicker than attributes, and these functions run at every use of a field.
    mask = slot.mask
    shift = slot.shift
    values = slot.values
    encode = slot.encode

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

    if name == slot.name:
        return property(get, refuse), property(get, put)
    return property(get_part, refuse), property(get_part, put_part)


def view_classes(
    slots: Mapping[str, Slot], names: tuple[str, ...], mask: int
) -> tuple[type[State], type[State]]:
    """A read-only and a writable subclass of State with these fields."""
    read_only: dict[str, object] = {"__slots__": (), "_fields": names, "_all": mask}
    writable = dict(read_only)
    for name, slot in slots.items():
        read_only[name], writable[name] = _properties(slot, name)
    return type("State", (State,), read_only), type("State", (State,), writable)
