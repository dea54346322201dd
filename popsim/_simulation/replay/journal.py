"""What was done to a run from outside. A replay does it again."""

import bisect
from array import array
from collections.abc import Mapping
from typing import Any, NamedTuple

from popsim._engines.clock import Moment
from popsim._hooks.plugin_set import Attribute
from popsim._reflection.copying import Copier
from popsim._simulation.replay.generators import MesaStates
from popsim._simulation.replay.plugin_memory import Tag


class AgentEdit(NamedTuple):
    moment: Moment
    agent: int
    changes: Mapping[str, Any]  # by field


class Departure(NamedTuple):
    moment: Moment
    agent: int


class Arrival(NamedTuple):
    moment: Moment
    code: int
    agents: int


class PluginEdit(NamedTuple):
    """The user has changed what plugins remember, or has drawn from the model's generators."""

    moment: Moment
    attributes: Mapping[Attribute, Any]
    tags: Mapping[Tag, Any]
    generators: MesaStates | None

    def copied(self, copier: Copier) -> "PluginEdit":
        return self._replace(attributes=copier.values(self.attributes), tags=copier.values(self.tags))


Edit = AgentEdit | Departure | Arrival | PluginEdit


class Journal:
    """After a seek back, the later entries wait for the run to come by again."""

    def __init__(self) -> None:
        self.edits: list[Edit] = []
        self.meetings: dict[int, tuple[int, int]] = {}  # pairs forced on interactions, by their numbers
        self._meeting_numbers: list[int] = []  # ascending
        self.flips: dict[int, dict[int, bool]] = {}  # answers forced on some of those, by the flips' salts
        # Where a hook chooses the pairs, the word of each interaction so far. Shadows and replays follow it.
        self.chosen = array("Q")
        # Edits by hooks are not listed, since the hooks make them again. So a replay must call the hooks.
        self.hooks_have_acted = False

    def copied(self, copier: Copier) -> "Journal":
        twin = Journal()
        twin.edits = [edit.copied(copier) if isinstance(edit, PluginEdit) else edit for edit in self.edits]
        twin.meetings, twin._meeting_numbers = dict(self.meetings), list(self._meeting_numbers)
        twin.flips = dict(self.flips)
        twin.hooks_have_acted, twin.chosen = self.hooks_have_acted, self.chosen[:]
        return twin

    def add_meeting(self, interaction: int, pair: tuple[int, int]) -> None:
        if interaction not in self.meetings:
            bisect.insort(self._meeting_numbers, interaction)
        self.meetings[interaction] = pair

    def note_choice(self, interaction: int, pair: tuple[int, int]) -> None:
        self.chosen[interaction : interaction + 1] = array("Q", [pair[0] | pair[1] << 32])

    def pair_in(self, interaction: int) -> tuple[int, int] | None:
        """If the user has forced it, or a hook has chosen it."""
        if interaction in self.meetings or interaction >= len(self.chosen):
            return self.meetings.get(interaction)
        responder, initiator = divmod(self.chosen[interaction], 1 << 32)
        return initiator, responder

    def next_meeting(self, interaction: int) -> int | None:
        """The number of the first forced meeting from this interaction on."""
        place = bisect.bisect_left(self._meeting_numbers, interaction)
        return self._meeting_numbers[place] if place < len(self._meeting_numbers) else None

    def drop_future(self, edits_done: int, interactions: int) -> None:
        del self.edits[edits_done:]
        while self._meeting_numbers and self._meeting_numbers[-1] >= interactions:
            self.flips.pop(self._meeting_numbers[-1], None)
            del self.meetings[self._meeting_numbers.pop()]
