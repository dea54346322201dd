"""`call`: a user's function is called with the model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

from popsim._config.document import KeyPath
from popsim._events.actions.base import ActionContext, EventAction
from popsim._events.targets import RunTarget


@dataclass(frozen=True)
class Call(EventAction):
    key = "call"
    calls_users_code = True
    solver_obstacle = "an event calls a function, which may do anything"

    function: Callable[[Any], object]
    saved_reference: str | None = None  # as in `code/mine.py:storm`, unless it was given from Python

    @classmethod
    def checked(cls, written: Any, path: KeyPath, context: ActionContext) -> Self:
        if callable(written):
            return cls(written)
        with context.document.at(*path):
            return cls(*context.loader.function_of_the_model(written))

    @property
    def written(self) -> Any:
        return self.saved_reference or self.function

    @property
    def details(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)

    def apply(self, run: RunTarget) -> None:
        run.call(self.function, self.details)
