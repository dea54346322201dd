"""The base of all parts of `Model`: what the model is, how far it has come, and how it finds an agent."""

from collections.abc import Hashable, Iterable

import mesa

from popsim._hooks.setup import Setup
from popsim._model.agent import Agent
from popsim._model.session import Session

# The ways in which a user can give an agent: its number, its `Agent`, or the name of its node.
AgentLike = int | Agent | Hashable


class CoreMembers(mesa.Model):
    """The members of `Model` on which its other members build."""

    _session: Session
    _agent_objects: dict[int, Agent]  # Each `Agent` that has been asked for so far, by its number.

    def __setattr__(self, name: str, value: object) -> None:
        """An attribute that a hook sets on the model belongs to the run, and goes back in time with it."""
        session = vars(self).get("_session")
        if session and name not in session.built_in_attributes:
            session.run.memory.note_assignment((None, name), by_hook=session.run.is_in_hook)
        super().__setattr__(name, value)

    @property
    def n(self) -> int:
        """The present number of agents. `setup.n` is the number at the start."""
        return self._session.run.n

    @property
    def seed(self) -> int:
        """The seed of the run. If none was given, this is the one that popsim has drawn."""
        return self._session.run.seed

    @property
    def engine(self) -> str:
        """The name of the engine in use: "agents", "counts", "leaps" or "plain"."""
        return self._session.run.current_engine.as_reported.name

    @property
    def setup(self) -> Setup:
        """The scenario as plugins see it, with the plugin objects of this run."""
        return self._session.run.plugins.setup

    @property
    def interactions(self) -> int:
        """The number of interactions so far. In an open reaction network, it is the number of reactions."""
        return self._session.run.moment.interactions

    @property
    def time(self) -> float:
        """The present time of the run.

        This is parallel time, which grows by 1/n in each interaction, unless the scenario has reactions,
        recorded contacts or a `popsim_rate`. It cannot be set; use `run` or `seek`.
        """
        if "_session" not in vars(self):  # Mesa's own __init__ may ask before there is a run.
            return 0.0
        return self._session.time

    @time.setter
    def time(self, value: float) -> None:
        if "_session" in vars(self):  # Mesa's own __init__ sets the time, before there is a run.
            raise AttributeError("time cannot be set; use run(until=...) or seek()")

    def _number_of(self, agent: AgentLike, ever: bool = False) -> int:
        """The number of an agent that is present. With `ever`, it may also have left, or be yet to join."""
        number_or_name = agent.index if isinstance(agent, Agent) else agent
        return self._session.checked_number(number_or_name, ever)

    def _numbers_of(self, agents: AgentLike | Iterable[AgentLike], ever: bool = False) -> list[int]:
        """The numbers of one agent or of several, each checked by `_number_of`."""
        # A node's name may be text or a tuple, and is then one agent although it can be iterated over.
        if isinstance(agents, tuple) and self._session.run.nodes.is_label(agents):
            return [self._number_of(agents, ever)]
        if isinstance(agents, str) or not isinstance(agents, Iterable):
            return [self._number_of(agents, ever)]
        return [self._number_of(agent, ever) for agent in agents]

    def _view(self, index: int) -> Agent:
        """The one `Agent` object for the agent with this number. It is made at its first use."""
        if index not in self._agent_objects:
            self._agent_objects[index] = Agent(self._session, index)
        return self._agent_objects[index]
