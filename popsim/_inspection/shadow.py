"""`Model.shadow`: a second population that sees the model's pairs and coin flips, for coupling arguments."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from popsim import _interrupts
from popsim._arrays import States, Words
from popsim._engines.agents.agents_engine import LOG_BLOCK
from popsim._engines.clock import ParallelClock
from popsim._engines.interface import Log
from popsim._errors import EngineError
from popsim._schedulers.roster import Roster
from popsim._simulation.simulation import Simulation
from popsim._states.functions import StateFunction
from popsim._states.space import Space
from popsim._states.views import State

# From an agent's state to the field values that it is to have in a shadow, or to None for no change.
Change = Callable[[State], Mapping[str, Any] | None]


class Stretch:
    """Consecutive interactions of a shadow, as arrays. `Shadow.follow` gives these.

    Each array has a row for each interaction, and two columns: the initiator and the responder.

    Attributes:
        first: The number of the first of these interactions.
        agents: The numbers of the agents that met.
    """

    def __init__(self, space: Space, first: int, log_arrays: Words) -> None:
        self.first = first
        self._space = space
        # The three rows are a log's `pairs`, `before` and `after`. Each 64-bit entry splits into two agents'.
        self.agents, self._before, self._after = log_arrays.view(np.uint32).reshape(3, -1, 2)

    def before(self, field: str) -> NDArray[Any]:
        """Look up a field of the agents as they met.

        Args:
            field: The name of the field.

        Returns:
            Its values, with a row (initiator, responder) for each interaction.

        Raises:
            ValueError: If the field is unknown.
        """
        return self._space.column(self._before, field)

    def after(self, field: str) -> NDArray[Any]:
        """Look up a field of the agents as they parted.

        Args:
            field: The name of the field.

        Returns:
            Its values, with a row (initiator, responder) for each interaction.

        Raises:
            ValueError: If the field is unknown.
        """
        return self._space.column(self._after, field)


class Shadow:
    """A second population, which has a model's rules, pairs and coin flips. `Model.shadow` gives this.

    The model's events and edits do not touch it. It moves only when you iterate over `follow` or `together`.

    Examples:
        >>> model = popsim.load("epidemic", n=4)
        >>> everyone = model.shadow(lambda state: {"state": "I"})
        >>> _ = model.meet(0, 1), model.meet(2, 3)
        >>> (stretch,) = everyone.follow(model.interactions)
        >>> stretch.agents.tolist(), stretch.after("state").tolist()
        ([[0, 1], [2, 3]], [['I', 'I'], ['I', 'I']])
    """

    def __init__(
        self, simulation: Simulation, states: States, position: int, roster: Roster | None = None
    ) -> None:
        self._simulation = simulation
        self._space = simulation.blueprint.space
        self._engine = simulation.run.agents.twin(states, position, roster)

    @property
    def interactions(self) -> int:
        """The number of the run's interactions that are done in the shadow, counted from the run's start."""
        return self._engine.position

    def column(self, field: str) -> NDArray[Any]:
        """Look up a field of all agents, as they are now in the shadow.

        Args:
            field: The name of the field.

        Returns:
            Each agent's value, in the order of their numbers.

        Raises:
            ValueError: If the field is unknown.
        """
        return self._space.column(self._engine.states, field)

    def follow(self, until: int) -> Iterator[Stretch]:
        """Take the shadow forward, a stretch at a time. It moves only as you iterate.

        Args:
            until: The number of interactions at which it stops, such as `model.interactions`.

        Yields:
            The interactions on the way, in consecutive stretches.

        Raises:
            EngineError: If agents have joined or left since the shadow was made, or if it would go ahead of a
                model whose scheduler chooses each pair as the run goes.
        """
        return (stretch for (stretch,) in self.together([self], until))

    @staticmethod
    def together(shadows: Sequence["Shadow"], until: int) -> Iterator[list[Stretch]]:
        """Take several shadows forward in step, as `follow` does for one.

        Args:
            shadows: The shadows, which must all be at the same interaction.
            until: The number of interactions at which they stop.

        Yields:
            Lists with one stretch for each shadow, all of the same interactions.

        Raises:
            ValueError: If the shadows are not at the same interaction.
            EngineError: In the same cases as `follow`.
        """
        if len({shadow.interactions for shadow in shadows}) > 1:
            raise ValueError("these shadows are not at the same interaction")
        while shadows and shadows[0].interactions < until:
            _interrupts.raise_if_overdue()
            end = min(until, shadows[0].interactions + LOG_BLOCK)
            yield [shadow._advance_to(end) for shadow in shadows]

    def _advance_to(self, end: int) -> Stretch:
        """Go on until `end` interactions are done, and return those that it took."""
        first = self.interactions
        self._check_reach(end)
        pieces = []
        with self._simulation.control.taken():
            while self.interactions < end:
                log = self._advance_one_piece(end)
                pieces.append(np.array([log.pairs, log.before, log.after]))
        return Stretch(self._space, first, np.concatenate(pieces, axis=1))

    def _advance_one_piece(self, end: int) -> Log:
        """Repeat a meeting that the user chose, or run up to the next one, a change of rules, or `end`."""
        run = self._simulation.run
        position = self.interactions
        next_chosen_meeting = run.journal.next_meeting(position)
        with run.rule_history.as_in(position) as (rules, rules_end):
            self._engine.rules = rules
            chosen_pair = run.journal.pair_in(position)
            if chosen_pair:
                return self._engine.meet(*chosen_pair, run.journal.flips.get(position))
            return self._engine.advance(min(end, rules_end or end, next_chosen_meeting or end), logged=True)

    def _check_reach(self, end: int) -> None:
        """Raise EngineError if the shadow cannot see the model's pairs until `end` interactions are done."""
        run = self._simulation.run
        if run.choosers and end > run.engine.position:
            raise EngineError(
                "a shadow cannot go ahead of its model, whose scheduler has yet to choose the pairs"
            )
        if (
            isinstance(run.clock, ParallelClock)
            and run.clock.era_of(end - 1).changes != self._engine.roster.changes
        ):
            raise EngineError(
                "agents have come or gone since the shadow was made, so it cannot see the model's pairs. "
                "Make a new one in popsim_restart"
            )

    def __sizeof__(self) -> int:
        return self._engine.states.nbytes

    def __reduce__(self) -> tuple[type["Shadow"], tuple[Simulation, States, int, Roster]]:
        return Shadow, (self._simulation, self._engine.states, self.interactions, self._engine.roster)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Shadow":
        """The copy follows the same model, or the copy of that model if it is being copied too."""
        simulation = memo.get(id(self._simulation), self._simulation)
        return Shadow(simulation, self._engine.states.copy(), self.interactions, self._engine.roster)


def shadow_of(simulation: Simulation, change: Change) -> Shadow:
    """Make a shadow of the present agents, with the fields that `change` gives for each."""
    engine = simulation.run.agents
    catalog = simulation.blueprint.catalog
    space = catalog.space
    if engine.rules.live:
        raise EngineError("a shadow would disturb a plugin that says pure = False")

    def changed_code(state: State) -> int:
        # A `StateFunction` reuses a result for all states that agree in the fields that were read. This
        # result depends on every field, so all must be read.
        state._asdict()
        return space.changed(state._code, change(state) or {})

    states = StateFunction(space, changed_code).over(engine.states).astype(space.dtype)
    are_allowed = catalog.allows.over(states)
    if not are_allowed.all():
        refused = space.state(int(states[are_allowed.argmin()]))
        raise ValueError(f"{refused!r} is not a possible state")
    return Shadow(simulation, states, engine.position)
