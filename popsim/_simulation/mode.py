"""Whether a run is going forward for real or is replaying its past, and who hears of it."""

import enum
from collections.abc import Callable
from dataclasses import dataclass, field

from popsim._simulation.listeners import Listener


class Replay(enum.Enum):
    """How much of its past a run is repeating."""

    NONE = enum.auto()  # the run goes forward, or is on an engine whose path may differ the second time
    WITH_HOOKS = enum.auto()  # it repeats its past with records and hooks, and must come to the same records
    AGENTS_ONLY = enum.auto()  # it repeats only the interactions, events and edits


@dataclass
class Mode:
    """How a run is being driven. A replay swaps this whole object, so that nothing leaks in or out of it."""

    replay: Replay = Replay.NONE
    listeners: list[Listener] = field(default_factory=list)
    on_progress: Callable[[], None] | None = None  # called between two calls of the engine
    takes_snapshots: bool = True

    @property
    def calls_hooks(self) -> bool:
        """Whether the run takes records, calls its hooks, and heeds the scenario's end."""
        return self.replay is not Replay.AGENTS_ONLY


class Actor(enum.Enum):
    """Whose code is running.

    The user's changes go into the journal, while a hook repeats its own in a replay.
    """

    USER = enum.auto()
    HOOK = enum.auto()
    LATE_OBSERVER = enum.auto()  # `popsim_observe`, shown an interaction that the engine has left behind
