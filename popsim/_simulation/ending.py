"""Whether a run has ended, and how."""

from typing import NamedTuple

from popsim._config.stop import Ending


class EndingState(NamedTuple):
    """What `RunEnding` saves."""

    how: Ending | None = None  # None while the run has not ended
    time: float = 0.0  # the time at which the run ended
    pending: Ending | None = None  # the scenario's stop has come, and the last record is yet to be taken


class RunEnding:
    """Whether and how a run has reached its scenario's end.

    It still counts as ended if it goes on from there.
    """

    def __init__(self) -> None:
        self.restore(EndingState())

    def save(self) -> EndingState:
        return EndingState(self.how, self.time, self.pending)

    def restore(self, state: EndingState) -> None:
        self.how, self.time, self.pending = state

    @property
    def has_come(self) -> bool:
        return self.how is not None

    @property
    def name(self) -> str | None:
        """The ending as summary.json has it."""
        return self.how.name if self.how else None

    def reach(self, ending: Ending) -> None:
        """Note that the scenario's stop has come. The run ends once it has taken its last record."""
        self.pending = ending

    def end(self, ending: Ending, time: float) -> None:
        self.restore(EndingState(ending, time))

    def undo(self) -> None:
        """Go on after a change from outside, as silence or the scenario's condition may no longer hold."""
        if self.how and self.how.can_be_undone:
            self.how = None
