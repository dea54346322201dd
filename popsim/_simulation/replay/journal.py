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
    """Some fields of one agent get new values."""

    moment: Moment
    agent: int
    changes: Mapping[str, Any]  # the new value of each field


class Departure(NamedTuple):
    """One agent leaves the population."""

    moment: Moment
    agent: int


class Arrival(NamedTuple):
    """So many `agents` join the population, in the state with this `code`."""

    moment: Moment
    code: int
    agents: int


class PluginEdit(NamedTuple):
    """The user has changed what plugins remember, or has drawn from the model's generators."""

    moment: Moment
    attributes: Mapping[Attribute, Any]
    tags: Mapping[Tag, Any]  # attributes of the model or its agents that hooks use too
    generators: MesaStates | None

    def copied(self, copier: Copier) -> "PluginEdit":
        return self._replace(attributes=copier.values(self.attributes), tags=copier.values(self.tags))


Edit = AgentEdit | Departure | Arrival | PluginEdit


class Awaited(NamedTuple):
    """Something that the caller had the run wait for."""

    until: str | None  # a stop as it is written; None for a function
    anew: bool  # whether it first had to cease to hold


class Leg(NamedTuple):
    """One call that has moved a run without single agents, with the arguments of `Simulation.advance`.

    The path of such a run depends on where it halts and what it waits for. So a replay makes the same calls.
    """

    start: Moment
    end: Moment
    goal: Moment | float
    pauses: tuple[float, ...]
    to_end: bool
    awaited: tuple[Awaited, ...]


class Journal:
    """The user's edits and forced pairs, in order.

    After the run has gone back, the later entries are kept, and are done again when it comes to their
    moments.
    """

    def __init__(self) -> None:
        self.edits: list[Edit] = []
        # A *meeting* is an interaction whose pair was forced. These go by the number of the interaction.
        self.meetings: dict[int, tuple[int, int]] = {}
        self._meeting_numbers: list[int] = []  # the keys of `meetings`, in ascending order
        # For some meetings, the forced answers of `chance`, each under the salt that identifies its flip.
        self.flips: dict[int, dict[int, bool]] = {}
        # If a hook chooses the pairs, the pair of each interaction so far, with the initiator in the low 32
        # bits. Replays and shadow populations follow it.
        self.chosen = array("Q")
        # Edits by hooks are not listed, since the hooks make them again. So a replay must call the hooks.
        self.hooks_have_acted = False
        self.legs: list[Leg] = []

    def copied(self, copier: Copier) -> "Journal":
        """A journal for another run. `copier` redirects references to that run's plugins and model."""
        other = Journal()
        other.edits = [edit.copied(copier) if isinstance(edit, PluginEdit) else edit for edit in self.edits]
        other.meetings = dict(self.meetings)
        other._meeting_numbers = list(self._meeting_numbers)
        other.flips = dict(self.flips)
        other.chosen = self.chosen[:]
        other.hooks_have_acted = self.hooks_have_acted
        other.legs = list(self.legs)
        return other

    def add_meeting(self, interaction: int, pair: tuple[int, int]) -> None:
        if interaction not in self.meetings:
            bisect.insort(self._meeting_numbers, interaction)
        self.meetings[interaction] = pair

    def note_choice(self, interaction: int, pair: tuple[int, int]) -> None:
        """Write down the pair of this interaction, which is the next new one or a replayed one."""
        initiator, responder = pair
        self.chosen[interaction : interaction + 1] = array("Q", [initiator | responder << 32])

    def pair_in(self, interaction: int) -> tuple[int, int] | None:
        """The pair of this interaction, if the user has forced it or a hook has chosen it."""
        if interaction in self.meetings or interaction >= len(self.chosen):
            return self.meetings.get(interaction)
        responder, initiator = divmod(self.chosen[interaction], 1 << 32)
        return initiator, responder

    def next_meeting(self, interaction: int) -> int | None:
        """The number of the first forced meeting from this interaction on."""
        index = bisect.bisect_left(self._meeting_numbers, interaction)
        return self._meeting_numbers[index] if index < len(self._meeting_numbers) else None

    def drop_future(self, edits_done: int, interactions: int) -> None:
        """Keep only the edits and the meetings that are in the past."""
        del self.edits[edits_done:]
        while self._meeting_numbers and self._meeting_numbers[-1] >= interactions:
            self.flips.pop(self._meeting_numbers[-1], None)
            del self.meetings[self._meeting_numbers.pop()]
