"""`options`: plugins get other options. `_events/option_changes.py` works out what follows from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from popsim._arrays import Codes
from popsim._config.document import KeyPath
from popsim._events.actions.base import ActionContext, EventAction
from popsim._events.option_changes import OptionChange, changes_of
from popsim._events.targets import RunTarget, SolverTarget
from popsim._states.catalog import Catalog


@dataclass(frozen=True)
class ChangeOptions(EventAction):
    key = "options"
    solver_obstacle = None

    option_changes: Sequence[OptionChange]

    @classmethod
    def checked(cls, written: Any, path: KeyPath, context: ActionContext) -> Self:
        return cls(
            changes_of(context.document, path, written, context.entries, context.scenario.n, context.loader)
        )

    @property
    def written(self) -> Any:
        return {change.key: change.saved for change in self.option_changes}

    @property
    def details(self) -> str:
        return ", ".join(
            f"{key} = {getattr(value, '__name__', value)}" for key, value in self.written.items()
        )

    def apply(self, run: RunTarget) -> None:
        run.change_options()

    def states_reached(self, codes: Codes, catalog: Catalog) -> Sequence[int]:
        return ()

    def apply_in_solver(self, solver: SolverTarget) -> None:
        solver.change_options()
