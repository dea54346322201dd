"""`Setup`, which is what a plugin may know about its scenario."""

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
    """The private side of `Setup`: what `prepare` has told the plugins, and what they have asked of it."""

    def __init__(
        self, scenario: Scenario, events: Sequence[Event], plugin_names: Sequence[str], needs_counts: bool
    ) -> None:
        # What is known from the beginning
        self.scenario = scenario
        self.events = events
        self.plugin_names = plugin_names
        self.needs_counts = (
            needs_counts  # Whether all states must be listed, for the counts engine or a solver.
        )

        # What the plugins have asked for or declared
        self.agent_requirements: list[str] = []  # The reasons that were given to `require_agents`.
        self.has_default = True  # Whether agents that the scenario does not place can take a default state.
        self.was_n_read = False  # Whether a plugin has read `Setup.n`.
        self.has_formula_in_n = False  # Whether a plugin has given `Setup.number` a formula that names n.
        self.warnings: list[tuple[object, KeyPath, str]] = []  # Each has the plugin, its option and the text.

        # What `prepare` fills in as it goes
        self.keeps_time = (
            False  # Whether there are only reactions and no pairs, so the engine keeps the time.
        )
        self.is_uniform: bool | None = None  # This is None until the scheduler is known.
        self.catalog: Catalog | None = None
        self.placed: Sequence[Group] = ()  # The groups of agents that `initial` places.
        # The values of fields that are compared by identity. A copy of a run must share these, not copy them.
        self.unique_values: Sequence[object] = ()
        # From a mask of a pair's bits to the indices of the plugins whose transitions write any of them.
        self.writers: Callable[[int], list[int]] | None = None

    def tell_states(self, catalog: Catalog, placed: Sequence[Group]) -> None:
        """Make the states and the starting counts known, as they are from `popsim_ready` on."""
        self.catalog = catalog
        self.placed = placed
        values = (value for slot in catalog.space.field_slots for value in slot.values)
        self.unique_values = [value for value in values if type(value).__eq__ is object.__eq__]

    def tell_writers(self, writers: Callable[[int], list[int]]) -> None:
        """Make `Setup.writers` work, once the transitions have been tabulated."""
        self.writers = writers


class Setup:
    """The scenario as plugins see it.

    Plugins get it in `popsim_setup` and `popsim_ready`, and later as `model.setup`. The states and the
    scheduler are not yet known in `popsim_setup`. So `is_uniform`, `fields`, `state_count`, `state`,
    `fields_of`, `is_source` and `initial` work from `popsim_ready` on, and `writers` works once the model
    exists.

    Examples:
        >>> setup = popsim.load("tiny").setup
        >>> setup.n, setup.fields, setup.protocol.colors
        (20, ('level', 'color', 'counter'), ('X', 'Y'))
        >>> setup.plugin("boosting").bound
        3
    """

    def __init__(
        self, setup_state: SetupState, plugins: Sequence[Any], is_source: Callable[[State], bool]
    ) -> None:
        self._setup_state = setup_state
        self._plugins = plugins
        self._is_source = is_source

    @property
    def n(self) -> int:
        """The number of agents at the start.

        Once a plugin of yours has read this, `verify` assumes that the rules may depend on n, and tries no
        proof.
        """
        self._setup_state.was_n_read = True
        return self._setup_state.scenario.n

    @property
    def protocol(self) -> Any:
        """The protocol's plugin object."""
        return self._plugins[0]

    @property
    def plugins(self) -> list[Any]:
        """The plugin objects other than the protocol, in the scenario's order, with the scheduler last."""
        return list(self._plugins[1:])

    def plugin(self, name: str) -> Any:
        """Find a plugin object, which may be the protocol or the scheduler.

        Args:
            name: Its name in the scenario, or the name of its class. Case and underscores do not matter.

        Returns:
            The first plugin with that name.

        Raises:
            KeyError: If there is none.
        """
        names = self._setup_state.plugin_names
        for own_name, plugin in zip(names, self._plugins, strict=True):
            if fold(name) in (fold(own_name), fold(type(plugin).__name__)):
                return plugin
        raise KeyError(unknown("plugin", name, names))

    @property
    def event_times(self) -> list[float]:
        """The first time of each event that has `at` or `every`.

        `Model.event_history` has all events that have come, with their repeats and those that wait for a
        condition.
        """
        return [event.first_time for event in self._setup_state.events if event.first_time is not None]

    @property
    def events_change_n(self) -> bool:
        """Whether an event adds or removes agents, so that their number does not stay at `n`."""
        return any(event.add or event.remove for event in self._setup_state.events)

    @property
    def mentioned(self) -> Sequence[Hashable]:
        """The names of the states that `initial`, the events and `placement` use, as they are written."""
        scenario = self._setup_state.scenario
        initial_counts, _ = scenario.initial
        names: list[Hashable] = list(initial_counts)
        if self.rest is not None:
            names.append(self.rest)
        for event in self._setup_state.events:
            for counts in (event.set, event.add):
                if isinstance(counts, Mapping):
                    names.extend(counts)
        if isinstance(scenario.placement, Mapping):
            names.extend(scenario.placement)
        return list(dict.fromkeys(names))

    @property
    def rest(self) -> Hashable:
        """The state's name that `initial` gives as `rest`, or None if it gives none or `random`."""
        _, rest = self._setup_state.scenario.initial
        return None if fold(rest) == "random" else rest

    @property
    def places_at_random(self) -> bool:
        """Whether agents can be put into states that are not `mentioned`.

        That is so if the scenario has `rest: random`, or an event with `scramble` or `call`.
        """
        _, rest = self._setup_state.scenario.initial
        if fold(rest) == "random":
            return True
        return any(event.scramble or event.call for event in self._setup_state.events)

    @property
    def listable_states(self) -> int:
        """The most states that a protocol should list ahead. With more, an open `Field` is cheaper."""
        if self._setup_state.needs_counts:
            return LISTED_STATES
        return math.isqrt(
            EAGER_KEYS
        )  # With this many, all pairs of states can be tabulated ahead of the run.

    def number(self, text: str) -> float:
        """Work out a number, or a formula in n.

        Args:
            text: The number or the formula. n stands for the number of agents at the start.

        Returns:
            Its value.

        Raises:
            ValueError: If the text has no value.

        Examples:
            >>> popsim.load("tiny").setup.number("n/2 + 1")
            11.0
        """
        self._setup_state.has_formula_in_n |= names_n(text)
        return float(number(text, self._setup_state.scenario.n))

    def literal(self, name: Hashable, scope: Mapping[str, Any]) -> Hashable:
        """Find the Python value that a state's name in a scenario file stands for, such as 3 or (0, 'A').

        Args:
            name: The name, as `mentioned` has it. A name that comes from Python is kept as it is, unless it
                is text that calls a class in `scope`.
            scope: A mapping, such as a module's globals, with the dataclasses, named tuples and enumerations
                that the name may use.

        Returns:
            The value.
        """
        if not isinstance(name, str):
            return name
        is_from_a_file = isinstance(name, Text)
        callee, bracket, _ = name.partition("(")
        calls_a_class = bool(bracket) and isinstance(scope.get(callee), type)
        if is_from_a_file or calls_a_class:
            return literal(str(name), scope)
        return name

    def spelled(self, name: Hashable, names: Iterable[Hashable]) -> Hashable:
        """Find the name that a user means, who may have written it in another case or with other underscores.

        Args:
            name: The name as the user wrote it.
            names: The names that are valid.

        Returns:
            The matching one of `names`, or None if there is none.

        Examples:
            >>> popsim.load("tiny").setup.spelled("leader", ["Leader", "Follower"])
            'Leader'
        """
        if name is None:
            return None
        return key_in(dict.fromkeys(names), name)

    def require_agents(self, reason: str) -> None:
        """Rule out the engines `counts` and `leaps`, for a plugin that will look at single agents.

        Args:
            reason: The name of what needs them. It completes the sentence "... needs explicit agents".
        """
        self._setup_state.agent_requirements.append(reason)

    def require_rest(self) -> None:
        """Declare that the protocol has no default state, so that the scenario must place every agent."""
        self._setup_state.has_default = False

    def warn(self, plugin: object, message: str, option: str | tuple[str | int, ...] = ()) -> None:
        """Have popsim issue a `ScenarioWarning` about a plugin, once the scenario is loaded.

        Args:
            plugin: The plugin object, usually `self`. The warning points at its line in the scenario.
            message: The text of the warning.
            option: The name of an option, or a path into it, whose line the warning is to point at instead.
        """
        path = (option,) if isinstance(option, str) else option
        self._setup_state.warnings.append((plugin, path, message))

    # The members below work only from popsim_ready on.

    @property
    def _catalog(self) -> Catalog:
        if self._setup_state.catalog is None:
            raise RuntimeError("the states are not known yet in this hook; they are from popsim_ready on")
        return self._setup_state.catalog

    @property
    def is_uniform(self) -> bool:
        """Whether all pairs are equally likely at each interaction, as they are without a scheduler.

        Raises:
            RuntimeError: If it is used before `popsim_ready`.
        """
        if self._setup_state.is_uniform is None:
            raise RuntimeError("the scheduler is not known yet in this hook; it is from popsim_ready on")
        return self._setup_state.is_uniform

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of all fields. A field that has parts is listed by the names of its parts.

        Raises:
            RuntimeError: If it is used before `popsim_ready`.
        """
        return self._catalog.space.names

    @property
    def state_count(self) -> int | None:
        """The number of states that an agent can have, or None if popsim has no list of them.

        Raises:
            RuntimeError: If it is used before `popsim_ready`.
        """
        return self._catalog.size

    def state(self, name: Hashable) -> State:
        """Look up a state by its name.

        Args:
            name: The name, as in `initial`.

        Returns:
            The whole state, with defaults in the fields that the name leaves open.

        Raises:
            ValueError: If the name is unknown or ambiguous.
            RuntimeError: If it is called before `popsim_ready`.
        """
        catalog = self._catalog
        return catalog.space.state(catalog.code_of(catalog.find(name)))

    def fields_of(self, name: Hashable) -> dict[str, Any]:
        """Look up just those fields that the name of a state fixes.

        Args:
            name: The name, as in `initial`.

        Returns:
            The value of each of these fields.

        Raises:
            ValueError: If the name is unknown or ambiguous.
            RuntimeError: If it is called before `popsim_ready`.

        Examples:
            >>> popsim.load("tiny").setup.fields_of("X0")
            {'level': 0, 'color': 'X'}
        """
        named = self._catalog.find(name)
        slots = self._catalog.space.field_slots
        return {slot.name: slot.decode(named.value) for slot in slots if slot.mask & named.mask}

    def is_source(self, state: State) -> bool:
        """Ask the plugins' hooks `popsim_is_source` about a state.

        Args:
            state: The state.

        Returns:
            Whether any plugin calls it a source.
        """
        return self._is_source(state)

    @property
    def initial(self) -> dict[State, int]:
        """The number of agents in each state at the start, before any plugin divides them.

        The agents of `rest: random` are left out.

        Raises:
            RuntimeError: If it is used before `popsim_ready`.
        """
        space = self._catalog.space
        counts: dict[State, int] = {}
        for code, count in self._setup_state.placed:
            if code is not None and count:  # The agents of `rest: random` have no code.
                state = space.state(code)
                counts[state] = counts.get(state, 0) + count
        return counts

    def writers(self, field: str) -> list[Any]:
        """Find the plugins whose transitions were seen to write a field.

        Args:
            field: The name of the field.

        Returns:
            Their plugin objects. The protocol may be among them.

        Raises:
            ValueError: If the field is unknown.
            RuntimeError: If it is called before the model exists.
        """
        if self._setup_state.writers is None:
            raise RuntimeError("who writes a field is not known until the model exists")
        mask = self._catalog.space.slot(field).mask
        mask_in_both_agents = mask | (mask << 32)
        return [self._plugins[index] for index in self._setup_state.writers(mask_in_both_agents)]
