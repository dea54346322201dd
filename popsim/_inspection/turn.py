"""One agent's part in one interaction."""

from dataclasses import dataclass, field

from popsim._schedulers.node_names import UNNAMED, Name, NodeNames
from popsim._states.views import State


@dataclass(frozen=True)
class Turn:
    """An agent's part in interaction number `index`.

    If an event or an edit changed it instead, `cause` says which, there is no partner, and `index` is
    that of the next interaction.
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
        """Of the nodes of the agent and its partner. Without names, these are their numbers."""
        return self._nodes.name_of(self.agent), None if self.partner is None else self._nodes.name_of(
            self.partner
        )

    def __repr__(self) -> str:
        what = self.cause or f"met {self.names[1]} ({self.partner_before})"
        result = "unchanged" if self.after == self.before else f"-> {self.after}"
        return f"#{self.index} t={self.time:.10g} agent {self.names[0]} ({self.before}) {what} {result}"
