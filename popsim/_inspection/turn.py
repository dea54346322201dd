"""One agent's part in one interaction."""

from dataclasses import dataclass, field

from popsim._schedulers.node_names import UNNAMED, Name, NodeNames
from popsim._states.views import State


@dataclass(frozen=True)
class Turn:
    """One agent's part in an interaction, or a change to it by an event or an edit.

    Attributes:
        index: The number of the interaction, counted from 0. For an event or an edit, it is the number of the
            next interaction.
        time: The time of the run just after the turn.
        agent: The agent's number.
        before: The agent's state before the turn.
        after: The agent's state after the turn.
        partner: The other agent's number, or None for an event or an edit.
        partner_before: The other agent's state as they met, or None for an event or an edit.
        initiator: Whether the agent was the initiator, or None for an event or an edit.
        cause: Words that describe the event or the edit, or None for an interaction.

    Examples:
        >>> model = popsim.load("epidemic", n=10)
        >>> model.agent(7).set(state="I")
        >>> _ = model.meet(7, 8)
        >>> edit, meeting = model.life(7)
        >>> edit.cause, meeting.partner, meeting.initiator
        ('edit: set state = I', 8, True)
    """

    index: int
    time: float
    agent: int
    before: State
    after: State
    partner: int | None = None
    partner_before: State | None = None
    initiator: bool | None = None
    cause: str | None = None
    _nodes: NodeNames = field(default=UNNAMED, compare=False)

    @property
    def names(self) -> tuple[Name, Name | None]:
        """The names of the nodes of the agent and its partner, or their numbers if nodes have no names.

        The second is None if there is no partner.
        """
        partner_name = None if self.partner is None else self._nodes.name_of(self.partner)
        return self._nodes.name_of(self.agent), partner_name

    def __repr__(self) -> str:
        agent, partner = self.names
        occasion = self.cause or f"met {partner} ({self.partner_before})"
        result = "unchanged" if self.after == self.before else f"-> {self.after}"
        return f"#{self.index} t={self.time:.10g} agent {agent} ({self.before}) {occasion} {result}"
