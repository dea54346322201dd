"""`Agent`, which reads and writes one entry of the engine's array of states."""

import difflib
import operator
from typing import Any

import mesa

from popsim._errors import unknown
from popsim._inspection.life import Turns, life
from popsim._inspection.why import Chain, why
from popsim._model.session import Session
from popsim._simulation import edits


class Agent(mesa.Agent):
    """One agent of a model, as it is now. `Model.agent` and `Model.agents` give these.

    It is a `mesa.Agent`, and has each field of its state as an attribute. Assigning to a field changes the
    run, as `set` does. You may also give an agent attributes of your own, unless the name looks like a
    misspelled field.

    Attributes:
        index: The agent's number, which it keeps for life.
        unique_id: The same number, under Mesa's name for it.
        node: The name of the agent's node on a graph, or its number if the nodes have no names.
        model: The model that the agent belongs to.

    Examples:
        >>> model = popsim.load("epidemic", n=10)
        >>> agent = model.agent(7)
        >>> agent.state
        'S'
        >>> agent.state = "I"
        >>> model.counts()["I"]
        2
    """

    _session: Session

    def __init__(self, session: Session, index: int) -> None:
        # Mesa's own __init__ would number agents in the order in which they are asked for.
        self.__dict__.update(_session=session, model=session.model, unique_id=index, index=index, pos=None)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        space = self._session.blueprint.space
        # `node` is not a property, because a plugin's field of that name must take precedence.
        if name == "node" and name not in space.slots:
            return self._session.run.nodes.name_of(self.index)
        if name not in space.slots:
            raise AttributeError(unknown("field", name, space.names))
        return space.get(self._session.code_of(self.index), name)

    def __setattr__(self, name: str, value: Any) -> None:
        """Set a field, or else an attribute of the user's, which goes back with the run if a hook sets it."""
        space = self._session.blueprint.space
        run = self._session.run
        if name in space.slots:
            self.set(**{name: value})
            return
        is_misspelled_field = difflib.get_close_matches(name, space.names, cutoff=0.9)
        if is_misspelled_field:
            raise AttributeError(unknown("field", name, space.names))
        run.memory.note_assignment((self.index, name), by_hook=run.is_in_hook)
        super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._session.blueprint.space.names]

    def __reduce__(self) -> tuple[object, ...]:
        """A copy of an agent is the agent with the same number in the copy of its model."""
        return operator.methodcaller("_view", self.index), (self.model,)

    def set(self, **fields: Any) -> None:
        """Change several fields at once.

        The run remembers such an edit, so it happens again if you go back and then forward. An edit in the
        past discards those that came after it.

        A combination of values that a plugin rules out is refused only when the run goes on, with an
        `EngineError`. So you can also assign the fields one after another.

        Args:
            **fields: The new value of each field that is to change.

        Raises:
            ValueError: If a field is unknown, or a value is not one of its field's.
            IndexError: If the agent is not in the population.

        Examples:
            >>> agent = popsim.load("tiny").agent(7)
            >>> agent.set(level=1, color="Y")
            >>> agent
            Agent(7, level=1, color='Y', counter=0)
        """
        with self._session.editing() as run:
            edits.set_fields(run, self.index, fields)

    def life(self) -> Turns:
        """List all that has happened to this agent so far, as `Model.life` does.

        Returns:
            A turn for each of its interactions, and for each change by an event or an edit, oldest first.
        """
        return life(self._session.simulation, self.index)

    def why(self, field: str | None = None) -> Chain:
        """Follow this agent's value of a field back to where it began, as `Model.why` does.

        Args:
            field: The name of the field. By default it is the protocol's `main_field`, or else the first
                field.

        Returns:
            The turns that handed the value over or changed it, oldest first.

        Raises:
            ValueError: If the field is unknown.
        """
        return why(self._session.simulation, self.index, field)

    def remove(self) -> None:
        """Take this agent out of the population. The others keep their numbers.

        As in Mesa, a second call does nothing.

        Raises:
            EngineError: If fewer than two agents would be left, or if n cannot change, as with recorded
                contacts.

        Examples:
            >>> model = popsim.load("epidemic", n=4)
            >>> model.agent(1).remove()
            >>> model.agent_numbers().tolist()
            [0, 2, 3]
        """
        with self._session.editing() as run:
            is_present = run.agents.roster.slot_of(self.index) >= 0
            if is_present:
                edits.remove(run, self.index)

    def __repr__(self) -> str:
        engine = self._session.agents()
        name = self._session.run.nodes.name_of(self.index)
        if engine.roster.slot_of(self.index) < 0:
            return f"Agent({name!r}, not in the population)"
        fields = self._session.blueprint.space.state(engine.code_of(self.index))._asdict()
        values = ", ".join(f"{field}={value!r}" for field, value in fields.items())
        return f"Agent({name!r}, {values})"
