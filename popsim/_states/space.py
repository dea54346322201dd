"""All fields of a scenario, packed into one integer per agent, which is the *code* of its state.

A *slot* is the bits of a code that hold one field. An *open* field learns its values as the run finds them.
A field's *parts* are attributes of its values that count as fields too, and share its slot.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from popsim import _limits
from popsim._arrays import Codes, Ints, States
from popsim._errors import EngineError, unknown
from popsim._states.fields import Field, Slot, with_parts
from popsim._states.views import State, view_classes

LOW = 0xFFFFFFFF  # a pair is one 64-bit word, with the initiator in its low half


class Space:
    """Turns field values into codes and back."""

    def __init__(self, fields: Iterable[Field]) -> None:
        declared = list(fields)
        self.slots: dict[str, Slot] = {}  # by the name of a field or of a part
        self.bits = 0
        self.open_slot: Slot | None = None
        # The open field gets the highest bits, so that codes stay small while it has few values.
        for field in sorted(declared, key=lambda field: field.open):
            self._add_slot(field)
        # The names that users see, in which a field with parts appears as these.
        self.names = tuple(name for field in declared for name in field.parts or (field.name,))
        self.dtype: np.dtype[np.unsignedinteger] = np.min_scalar_type((1 << self.bits) - 1)
        self.mask = (1 << self.bits) - 1
        self.default = sum(self.slots[field.name].encode(field.default) for field in declared)  # as a code
        self.field_slots = [self.slots[field.name] for field in declared]  # each slot once, in declared order
        # `state(code)` makes a read-only view of a code, and `writable(code)` one whose fields can be set.
        self.state, self.writable = view_classes(self.slots, self.names, self.mask)

    def _add_slot(self, field: Field) -> None:
        bits = (len(field.values) - 1).bit_length()
        if field.open:
            if self.open_slot is not None:
                raise ValueError("only one field can be open")
            room_to_learn = min(_limits.LEARNED_VALUES.bit_length() - 1, _limits.STATE_BITS - self.bits)
            bits = max(bits, room_to_learn)
        if self.bits + bits > _limits.STATE_BITS:
            raise ValueError(
                f"too many states: with field {field.name!r} an agent needs {self.bits + bits} bits, "
                f"and the limit is {_limits.STATE_BITS}"
            )
        slot = Slot(field, self.bits, bits)
        self.bits += bits
        if field.open:
            self.open_slot = slot
        for name in (field.name, *field.parts):
            if name in self.slots:
                raise ValueError(f"the field {name!r} is declared twice")
            self.slots[name] = slot

    @property
    def code_limit(self) -> int:
        """One more than the largest code possible so far."""
        slot = self.open_slot
        return len(slot.values) << slot.shift if slot else self.mask + 1

    def learn(self, values: Sequence[Any]) -> None:
        """Give the open field's values the codes that they had in another process."""
        slot = self.open_slot
        if slot is None or values is slot.values:
            return
        if any(ours != theirs for ours, theirs in zip(slot.values, values, strict=False)):
            raise EngineError("the protocol does not find its states in the same order as when the run began")
        for value in values[len(slot.values) :]:
            slot.encode(value)

    def slot(self, name: str) -> Slot:
        if name not in self.slots:
            raise ValueError(unknown("field", name, self.names))
        return self.slots[name]

    def mask_of(self, names: Iterable[str]) -> int:
        """The bits that hold these fields."""
        return sum({self.slot(name).mask for name in names})

    def get(self, code: int, name: str) -> Any:
        """The value of a field, or of a part, in a code."""
        slot = self.slot(name)
        return slot.decode(code) if name == slot.name else getattr(slot.decode(code), name)

    def changed(self, code: int, changes: Mapping[str, Any]) -> int:
        """The code with some fields set."""
        for slot in dict.fromkeys(map(self.slot, changes)):
            value = changes.get(slot.name, slot.decode(code))
            parts = {name: changes[name] for name in slot.field.parts if name in changes}
            code = code & ~slot.mask | slot.encode(with_parts(value, parts) if parts else value)
        return code

    def pair(self, word: int) -> tuple[State, State]:
        """The states of the initiator and the responder, from the 64-bit word that holds both codes."""
        return self.state(word & LOW), self.state(word >> 32)

    def values(self, name: str) -> list[Any]:
        """A field's values, in their slot's order. Those of a part may repeat."""
        slot = self.slot(name)
        return slot.values if name == slot.name else [getattr(value, name) for value in slot.values]

    def column(self, codes: States, name: str) -> NDArray[Any]:
        """One field's value for each code."""
        slot = self.slot(name)
        values = self.values(name)
        kinds = set(map(type, values))
        is_numeric = kinds in ({bool}, {float}) or (kinds == {int} and max(map(abs, values)) < 2**63)
        table = np.array(values) if is_numeric else np.fromiter(values, object, len(values))
        return table[(codes & np.uint32(slot.mask)) >> slot.shift]

    def product(self, codes: Codes, slots: Iterable[Slot]) -> Codes:
        """Each code with every combination of values in these slots."""
        for slot in slots:
            values = np.arange(len(slot.values), dtype=np.uint32) << np.uint32(slot.shift)
            codes = ((codes & np.uint32(LOW & ~slot.mask))[:, None] | values).ravel()
        return codes

    def canonical_order(self, codes: Codes) -> Ints:
        """Indices that sort codes by their values, whatever order an open field learned them in."""
        if self.open_slot is None:
            return np.argsort(codes, kind="stable")
        values = self.column(codes, self.open_slot.name)
        keys = np.array([repr(value) for value in values]) if values.dtype == object else values
        return np.lexsort((codes & np.uint32(self.mask & ~self.open_slot.mask), keys))
