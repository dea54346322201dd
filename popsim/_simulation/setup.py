"""What a plugin may know about its scenario."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from popsim._config.arithmetic import number
from popsim._config.document import key_in
from popsim._config.literals import literal
from popsim._config.reader import Text
from popsim._errors import fold, unknown
from popsim._states.views import State
from popsim._tables.rules import LISTED_STATES
from popsim._tables.table import EAGER_KEYS

if TYPE_CHECKING:
    from popsim._simulation.blueprint import Blueprint


class Setup:
    """The scenario as plugins see it, in `popsim_setup`, in `popsim_ready`, and as `model.setup`."""

    def __init__(self, blueprint: "Blueprint") -> None:
        self._blueprint = blueprint

    @property
    def n(self) -> int:
        return self._blueprint.scenario.n

    @property
    def protocol(self) -> Any:
        """The protocol's plugin object."""
        return self._blueprint.entries[0].plugin

    @property
    def plugins(self) -> list[Any]:
        """The other plugin objects, in order."""
        return [entry.plugin for entry in self._blueprint.entries[1:]]

    def plugin(self, name: str) -> Any:
        """The first plugin with this name or class name, the protocol included."""
        for entry in self._blueprint.entries:
            if fold(name) in (fold(entry.name), fold(type(entry.plugin).__name__)):
                return entry.plugin
        raise KeyError(unknown("plugin", name, [entry.name for entry in self._blueprint.entries]))

    @property
    def event_times(self) -> list[float]:
        return [event.at for _, event in self._blueprint.scheduled]

    @property
    def mentioned(self) -> Sequence[Hashable]:
        """The names of states that `initial` and the events use, as written."""
        counts, _ = self._blueprint.scenario.initial
        in_events = [name for _, event in self._blueprint.scheduled for name in event.set or ()]
        return list(dict.fromkeys([*counts, *([] if self.rest is None else [self.rest]), *in_events]))

    @property
    def rest(self) -> Hashable:
        """The name given as `rest` in `initial`; None if there is none, or it is `random`."""
        _, rest = self._blueprint.scenario.initial
        return None if fold(rest) == "random" else rest

    @property
    def listable_states(self) -> int:
        """Up to how many states a protocol should list ahead. Beyond that, an open field is cheaper."""
        return LISTED_STATES if self._blueprint.needs_counts else math.isqrt(EAGER_KEYS)

    def number(self, text: str) -> float:
        """The value of a number or a formula in n. Raises ValueError if it has none."""
        return float(number(text, self.n))

    def literal(self, name: Hashable, scope: Mapping[str, Any]) -> Hashable:
        """The value that a state's name in a file stands for, such as 3 or (0, 'A').

        It may use the dataclasses, named tuples and enumerations in `scope`. A name from Python is kept.
        """
        return literal(str(name), scope) if isinstance(name, Text) else name

    def spelled(self, name: Hashable, names: Iterable[Hashable]) -> Hashable:
        """The one of `names` that a user means by `name`, whatever its case; None if there is none."""
        return None if name is None else key_in(dict.fromkeys(names), name)

    def require_agents(self, reason: str) -> None:
        """Rule out the counts engine. `reason` completes "... needs explicit agents"."""
        self._blueprint.needs_agents.append(reason)

    def require_rest(self) -> None:
        """Declare that the protocol has no default state, so the scenario must place every agent."""
        self._blueprint.has_default = False

    # What follows is known from popsim_ready on.

    @property
    def fields(self) -> tuple[str, ...]:
        return self._blueprint.space.names

    @property
    def state_count(self) -> int | None:
        """How many states an agent can have; None if they are found as the run goes."""
        return self._blueprint.catalog.size

    def state(self, name: Hashable) -> State:
        """The named state, with defaults in the fields that the name leaves open."""
        catalog = self._blueprint.catalog
        return catalog.space.state(catalog.moved(catalog.space.default, catalog.find(name)))

    def fields_of(self, name: Hashable) -> dict[str, Any]:
        """Just the field values that the name fixes."""
        space, named = self._blueprint.space, self._blueprint.catalog.find(name)
        return {slot.name: slot.decode(named.value) for slot in space.physical if slot.mask & named.mask}

    def is_source(self, state: State) -> bool:
        return self._blueprint.is_source(state)

    @property
    def initial(self) -> dict[State, int]:
        """The starting counts before any plugin divides them, less those of `rest: random`."""
        counts: dict[State, int] = {}
        for code, count in self._blueprint.placed:
            if code is not None and count:
                state = self._blueprint.space.state(code)
                counts[state] = counts.get(state, 0) + count
        return counts

    def writers(self, field: str) -> list[Any]:
        """The plugins whose transitions were seen to write this field. Known once the model exists."""
        mask = self._blueprint.space.slot(field).mask * (1 + (1 << 32))
        return self._blueprint.writers(mask)
