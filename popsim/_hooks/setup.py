"""What a plugin may know about its scenario."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

from popsim._config.document import KeyPath, key_in
from popsim._config.schema import Event, Scenario
from popsim._config.yaml_reader import Text
from popsim._engines.population import Group
from popsim._errors import fold, unknown
from popsim._expressions.arithmetic import names_n, number
from popsim._expressions.literals import literal
from popsim._states.catalog import Catalog
from popsim._states.views import State
from popsim._tables.rule_set import LISTED_STATES
from popsim._tables.table import EAGER_KEYS


class SetupState:
    """What `prepare` has told the plugins so far, and what they have asked of it."""

    def __init__(
        self, scenario: Scenario, events: Sequence[Event], plugin_names: Sequence[str], needs_counts: bool
    ) -> None:
        self.scenario, self.events, self.plugin_names = scenario, events, plugin_names
        self.needs_counts = needs_counts
        self.needs_agents: list[str] = []
        self.has_default = True
        self.has_told_n = self.has_formula_in_n = False  # whether a plugin has asked for these
        self.keeps_time = False  # as a `Blueprint` says
        self.is_uniform: bool | None = None
        self.warnings: list[tuple[object, KeyPath, str]] = []  # the plugin, the option, and the text
        self.catalog: Catalog | None = None
        self.placed: Sequence[Group] = ()
        self.unique_values: Sequence[object] = ()  # the fields' values that are equal to themselves alone
        self.writers: Callable[[int], list[int]] | None = None

    def tell_states(self, catalog: Catalog, placed: Sequence[Group]) -> None:
        self.catalog, self.placed = catalog, placed
        values = (value for slot in catalog.space.physical for value in slot.values)
        self.unique_values = [value for value in values if type(value).__eq__ is object.__eq__]

    def tell_writers(self, writers: Callable[[int], list[int]]) -> None:
        self.writers = writers


class Setup:
    """The scenario as plugins see it, in `popsim_setup`, in `popsim_ready`, and as `model.setup`."""

    def __init__(
        self, setup_state: SetupState, plugins: Sequence[Any], is_source: Callable[[State], bool]
    ) -> None:
        self._setup_state, self._plugins, self._is_source = setup_state, plugins, is_source

    @property
    def n(self) -> int:
        self._setup_state.has_told_n = True
        return self._setup_state.scenario.n

    @property
    def protocol(self) -> Any:
        """The protocol's plugin object."""
        return self._plugins[0]

    @property
    def plugins(self) -> list[Any]:
        """The other plugin objects, in order."""
        return list(self._plugins[1:])

    def plugin(self, name: str) -> Any:
        """The first plugin with this name or class name, the protocol included."""
        names = self._setup_state.plugin_names
        for own_name, plugin in zip(names, self._plugins, strict=True):
            if fold(name) in (fold(own_name), fold(type(plugin).__name__)):
                return plugin
        raise KeyError(unknown("plugin", name, names))

    @property
    def event_times(self) -> list[float]:
        """The first time of each event that has one. `model.event_history` has all that have come."""
        return [event.first_time for event in self._setup_state.events if event.first_time is not None]

    @property
    def mentioned(self) -> Sequence[Hashable]:
        """The names of states that `initial`, `placement` and the events use, as written."""
        counts, _ = self._setup_state.scenario.initial
        tables: list[object] = [each for event in self._setup_state.events for each in (event.set, event.add)]
        tables += [self._setup_state.scenario.placement]
        others = [name for table in tables if isinstance(table, Mapping) for name in table]
        return list(dict.fromkeys([*counts, *([] if self.rest is None else [self.rest]), *others]))

    @property
    def rest(self) -> Hashable:
        """The name given as `rest` in `initial`; None if there is none, or it is `random`."""
        _, rest = self._setup_state.scenario.initial
        return None if fold(rest) == "random" else rest

    @property
    def places_at_random(self) -> bool:
        """Whether `rest: random`, a `scramble` or a `call` can put agents into states that are not
        `mentioned`.
        """
        _, rest = self._setup_state.scenario.initial
        return fold(rest) == "random" or any(
            event.scramble or event.call for event in self._setup_state.events
        )

    @property
    def listable_states(self) -> int:
        """Up to how many states a protocol should list ahead. Beyond that, an open field is cheaper."""
        return LISTED_STATES if self._setup_state.needs_counts else math.isqrt(EAGER_KEYS)

    def number(self, text: str) -> float:
        """The value of a number or a formula in n. Raises ValueError if it has none."""
        self._setup_state.has_formula_in_n |= names_n(text)
        return float(number(text, self._setup_state.scenario.n))

    def literal(self, name: Hashable, scope: Mapping[str, Any]) -> Hashable:
        """The value that a state's name in a file stands for, such as 3 or (0, 'A').

        It may use the dataclasses, named tuples and enumerations in `scope`. A name from Python is kept,
        unless it is text that calls one of these classes.
        """
        is_call = (
            isinstance(name, str) and isinstance(scope.get(name.partition("(")[0]), type) and "(" in name
        )
        return literal(str(name), scope) if isinstance(name, Text) or is_call else name

    def spelled(self, name: Hashable, names: Iterable[Hashable]) -> Hashable:
        """The one of `names` that a user means by `name`, whatever its case; None if there is none."""
        return None if name is None else key_in(dict.fromkeys(names), name)

    def require_agents(self, reason: str) -> None:
        """Rule out the counts engine. `reason` completes "... needs explicit agents"."""
        self._setup_state.needs_agents.append(reason)

    def require_rest(self) -> None:
        """Declare that the protocol has no default state, so the scenario must place every agent."""
        self._setup_state.has_default = False

    def warn(self, plugin: object, message: str, option: str | tuple[str | int, ...] = ()) -> None:
        """Have popsim issue a `ScenarioWarning`, at the line of this plugin or of its option."""
        self._setup_state.warnings.append((plugin, (option,) if isinstance(option, str) else option, message))

    # What follows is known from popsim_ready on.

    @property
    def _catalog(self) -> Catalog:
        if self._setup_state.catalog is None:
            raise RuntimeError("the states are not known yet in this hook; they are from popsim_ready on")
        return self._setup_state.catalog

    @property
    def is_uniform(self) -> bool:
        """Whether all pairs are equally likely at each interaction, as formulas mostly assume."""
        if self._setup_state.is_uniform is None:
            raise RuntimeError("the scheduler is not known yet in this hook; it is from popsim_ready on")
        return self._setup_state.is_uniform

    @property
    def fields(self) -> tuple[str, ...]:
        return self._catalog.space.names

    @property
    def state_count(self) -> int | None:
        """How many states an agent can have; None if they are found as the run goes."""
        return self._catalog.size

    def state(self, name: Hashable) -> State:
        """The named state, with defaults in the fields that the name leaves open."""
        catalog = self._catalog
        return catalog.space.state(catalog.moved(catalog.space.default, catalog.find(name)))

    def fields_of(self, name: Hashable) -> dict[str, Any]:
        """Just the field values that the name fixes."""
        space, named = self._catalog.space, self._catalog.find(name)
        return {slot.name: slot.decode(named.value) for slot in space.physical if slot.mask & named.mask}

    def is_source(self, state: State) -> bool:
        return self._is_source(state)

    @property
    def initial(self) -> dict[State, int]:
        """The starting counts before any plugin divides them, less those of `rest: random`."""
        space, counts = self._catalog.space, dict[State, int]()
        for code, count in self._setup_state.placed:
            if code is not None and count:
                counts[space.state(code)] = counts.get(space.state(code), 0) + count
        return counts

    def writers(self, field: str) -> list[Any]:
        """The plugins whose transitions were seen to write this field. Known once the model exists."""
        if self._setup_state.writers is None:
            raise RuntimeError("who writes a field is not known until the model exists")
        in_either_agent = self._catalog.space.slot(field).mask * (1 + (1 << 32))
        return [self._plugins[place] for place in self._setup_state.writers(in_either_agent)]
