"""How the parts that watch a run hear of it."""

from typing import TYPE_CHECKING, NamedTuple

from popsim._engines.interface import Log

if TYPE_CHECKING:
    from popsim._simulation.simulation import Simulation


class Placement(NamedTuple):
    """Agents are put into states from outside."""

    kind: str  # "event" or "edit"
    text: str
    mask: int  # the fields that it assigns
    total: bool  # whether it assigns to all but the sources, even to those that stay as they were


class Listener:
    def saw(self, log: Log) -> None:
        """The latest interactions."""

    def placing(self, simulation: "Simulation") -> None:
        """A placement is about to happen."""

    def placed(self, simulation: "Simulation", placement: Placement) -> None:
        """It has happened."""

    def rewound(self) -> None:
        """The run has gone back."""
