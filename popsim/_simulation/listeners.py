"""How the parts that watch a run hear of it."""

from typing import NamedTuple

from popsim._engines.interface import Log


class Placement(NamedTuple):
    """A change of agents' states by an event or an edit, and not by an interaction."""

    kind: str  # "event" or "edit"
    text: str  # what was done, in words, such as "set level = 3"
    mask: int  # the bits of the fields that it assigns
    total: bool  # whether it assigns to every agent but the sources, even to those that stay as they were


class Listener:
    """The base class of all that follows a run as it goes, such as a detector or an agent's trace."""

    # Whether `auto` must keep the single agents, and not hand the run over to counts, while this listens.
    needs_single_agents = True

    def saw(self, log: Log) -> None:
        """Called with the log of the interactions that the engine has just done."""

    def placing(self) -> None:
        """Called just before an event or an edit changes agents."""

    def placed(self, placement: Placement) -> None:
        """Called just after an event or an edit has changed agents."""

    def rewound(self) -> None:
        """Called when the run has gone back to an earlier moment."""
