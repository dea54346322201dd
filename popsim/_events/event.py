"""One of a scenario's events, checked: when it comes, and what it does."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from popsim._config.schema import Event
from popsim._config.stop import AtCondition
from popsim._errors import EngineError
from popsim._events.actions import ACTIONS
from popsim._events.actions.base import ActionContext, ActionError, EventAction
from popsim._events.option_changes import OptionChange


@dataclass(frozen=True)
class PlannedEvent:
    """An event comes at times, or when its `condition` turns true. Each time is an *occurrence*."""

    written: Event
    position: int  # in the file's list of events
    origin: str  # the file, line and key, as the start of a message
    actions: Sequence[EventAction]  # in the order in which they are done

    @classmethod
    def checked(cls, written: Event, position: int, context: ActionContext) -> Self:
        path = ("events", position)
        values = written.actions
        actions = [
            kind.checked(values[kind.key], (*path, kind.key), context)
            for kind in ACTIONS
            if kind.key in values
        ]
        assert len(actions) == len(values), "every action in the schema needs a class in ACTIONS"
        return cls(written, position, context.document.located(path, ""), actions)

    @property
    def condition(self) -> AtCondition | None:
        return self.written.when

    def time_of(self, repeat: int) -> float:
        """The time of the occurrence that has so many before it. Infinite if there is no such occurrence."""
        first = self.written.first_time
        if first is None:
            return math.inf
        if repeat == 0:
            return first
        if self.written.every is None:
            return math.inf
        time = float(f"{first + repeat * self.written.every:.14g}")  # so that 3 * 0.1 is 0.3
        is_too_late = self.written.until is not None and time > self.written.until
        return math.inf if is_too_late else time

    @property
    def repeats_forever(self) -> bool:
        return self.written.every is not None and self.written.until is None

    def begins_phase(self, repeat: int) -> bool:
        """Whether this occurrence gets a verdict of its own, even if the right answer stays as it is."""
        is_routine = repeat > 0 and self.written.every is not None
        return not is_routine or any(action.always_begins_phase for action in self.actions)

    @cached_property
    def growth(self) -> int:
        """By how much each occurrence changes the number of agents."""
        return sum(action.joining - action.leaving for action in self.actions)

    @cached_property
    def option_changes(self) -> Sequence[OptionChange]:
        return [change for action in self.actions for change in action.option_changes]

    @property
    def calls_users_code(self) -> bool:
        return any(action.calls_users_code for action in self.actions)

    @cached_property
    def description(self) -> str:
        """As events.csv and the verdicts have it."""
        actions = "; ".join(action.description for action in self.actions)
        if self.condition:
            return f"when {self.condition.written}: {actions}"
        if self.written.every:
            return f"every {self.written.every:g}: {actions}"
        return actions

    def written_out(self) -> dict[str, object]:
        """As a saved scenario has it."""
        timing = {
            "at": self.written.first_time,
            "every": self.written.every,
            "until": self.written.until,
            "when": self.condition.written if self.condition else None,
            "once": self.written.once or None,
        }
        given = {key: value for key, value in timing.items() if value is not None}
        return given | {action.key: action.written for action in self.actions}

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Inside, an action's refusal becomes an error that names this event's line."""
        try:
            yield
        except ActionError as error:
            raise EngineError(f"{self.origin}{error}") from None


def too_few(left: int) -> str:
    """Why a population cannot shrink to so many agents."""
    return f"a population needs at least two agents, and this would leave {max(left, 0)}"
