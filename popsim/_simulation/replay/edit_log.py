"""How far a run has got through the user's changes, and which agents were changed last."""

from typing import NamedTuple

from popsim._engines.clock import Moment
from popsim._simulation.replay.journal import Edit, Journal


class EditLogState(NamedTuple):
    """What `EditLog` saves."""

    journal: Journal  # shared with the run, and may hold later changes too
    done: int = 0  # how many of the journal's edits are in the past
    unchecked: frozenset[int] = frozenset()  # agents whose new states may not be possible ones
    placed_at: Moment | None = None  # when an event or an edit last put agents into states


class EditLog:
    """A run's position in its journal of edits, and the edited agents that it has yet to check."""

    def __init__(self) -> None:
        self.restore(EditLogState(Journal()))

    def save(self) -> EditLogState:
        return EditLogState(self.journal, self.done, frozenset(self.unchecked), self.placed_at)

    def restore(self, state: EditLogState) -> None:
        self.journal = state.journal
        self.done = state.done
        self.unchecked = set(state.unchecked)
        self.placed_at = state.placed_at

    @property
    def upcoming(self) -> Edit | None:
        """The next edit that the run must repeat, after it has gone back."""
        edits = self.journal.edits
        return edits[self.done] if self.done < len(edits) else None

    def take_upcoming(self) -> Edit:
        """The next edit, which now counts as done."""
        self.done += 1
        return self.journal.edits[self.done - 1]

    def note_done(self, edit: Edit) -> None:
        """Write down a change that the user has made already."""
        self.journal.edits.insert(self.done, edit)
        self.done += 1

    def drop_future(self, now: Moment) -> None:
        """Forget the edits and the forced pairs that lie ahead of the run."""
        self.journal.drop_future(self.done, now.interactions)

    def note_placement(self, now: Moment) -> None:
        self.placed_at = now

    def note_edited(self, agent: int) -> None:
        """Note an agent whose new state must be checked before the run goes on."""
        self.unchecked.add(agent)

    def note_checked(self) -> None:
        self.unchecked = set()
