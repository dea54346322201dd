"""A second population on a model's schedule, for coupling arguments."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from popsim import _interrupts
from popsim._arrays import States, Words
from popsim._engines.agents.agents_engine import LOG_BLOCK
from popsim._engines.clock import ParallelClock
from popsim._errors import EngineError
from popsim._schedulers.roster import Roster
from popsim._simulation.simulation import Simulation
from popsim._states.functions import StateFunction
from popsim._states.space import Space
from popsim._states.views import State

Change = Callable[[State], Mapping[str, Any] | None]


class Stretch:
    """Interactions from number `first` on. Each array has a row (initiator, responder) per interaction."""

    def __init__(self, space: Space, first: int, words: Words) -> None:
        self.first, self._space = first, space
        self.agents, self._before, self._after = words.view(np.uint32).reshape(3, -1, 2)

    def before(self, field: str) -> NDArray[Any]:
        return self._space.column(self._before, field)

    def after(self, field: str) -> NDArray[Any]:
        return self._space.column(self._after, field)


class Shadow:
    """Made by `Model.shadow`. It has the model's rules, pairs and flips, but not its events or edits."""

    def __init__(
        self, simulation: Simulation, states: States, position: int, roster: Roster | None = None
    ) -> None:
        self._simulation, self._space = simulation, simulation.blueprint.space
        self._engine = simulation.run.agents.twin(states, position, roster)

    @property
    def interactions(self) -> int:
        return self._engine.position

    def column(self, field: str) -> NDArray[Any]:
        """Each agent's value of this field, in the order of their numbers."""
        return self._space.column(self._engine.states, field)

    def follow(self, until: int) -> Iterator[Stretch]:
        """Go on to this many interactions, a stretch at a time."""
        return (stretch for (stretch,) in self.together([self], until))

    @staticmethod
    def together(shadows: Sequence["Shadow"], until: int) -> Iterator[list[Stretch]]:
        """`follow` for shadows that are at the same interaction, in step."""
        if len({shadow.interactions for shadow in shadows}) > 1:
            raise ValueError("these shadows are not at the same interaction")
        while shadows and (first := shadows[0].interactions) < until:
            _interrupts.raise_if_overdue()
            yield [shadow._stretch(min(until, first + LOG_BLOCK)) for shadow in shadows]

    def _stretch(self, end: int) -> Stretch:
        first, parts, simulation = self.interactions, [], self._simulation
        journal = simulation.run.journal
        self._check_reach(end)
        with simulation.control.taken():
            while self.interactions < end:
                meeting = journal.next_meeting(self.interactions)
                with simulation.run.rule_history.as_in(self.interactions) as (
                    self._engine.rules,
                    replaced_at,
                ):
                    if pair := journal.pair_in(self.interactions):
                        log = self._engine.meet(*pair, journal.flips.get(self.interactions))
                    else:
                        log = self._engine.advance(min(end, replaced_at or end, meeting or end), logged=True)
                parts.append(np.array([log.pairs, log.before, log.after]))
        return Stretch(self._space, first, np.concatenate(parts, axis=1))

    def _check_reach(self, end: int) -> None:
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
        """It follows the same model, unless that is being copied too."""
        simulation = memo.get(id(self._simulation), self._simulation)
        return Shadow(simulation, self._engine.states.copy(), self.interactions, self._engine.roster)


def shadow_of(simulation: Simulation, change: Change) -> Shadow:
    engine, catalog = simulation.run.agents, simulation.blueprint.catalog
    if engine.rules.live:
        raise EngineError("a shadow would disturb a plugin that says pure = False")
    space = catalog.space
    changed = StateFunction(space, lambda state: space.changed(_read(state), change(state) or {}))
    states = changed.over(engine.states).astype(space.dtype)
    if not (allowed := catalog.allows.over(states)).all():
        raise ValueError(f"{space.state(int(states[allowed.argmin()]))!r} is not a possible state")
    return Shadow(simulation, states, engine.position)


def _read(state: State) -> int:
    state._asdict()  # the result depends on every field
    return state._code
