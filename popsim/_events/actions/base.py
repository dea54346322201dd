"""What every action of an event must say about itself, and what it refuses unless it says otherwise."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any, ClassVar, NamedTuple, Self

from popsim._arrays import Codes
from popsim._config.code import CodeLoader
from popsim._config.document import Document, KeyPath
from popsim._config.plugin_entries import PluginEntry
from popsim._config.schema import Scenario
from popsim._events.option_changes import OptionChange
from popsim._events.targets import ExportTarget, RunTarget, SolverTarget
from popsim._hooks.hookset import HookSet
from popsim._states.catalog import Catalog

NOT_IN_SBML = (
    "SBML can hold only events that `set`, `add` or `remove` named species of an open network, with no "
    "`once`. To leave the events out, write --set events=null"
)


class ActionError(Exception):
    """The action cannot be done to the population as it is. The event adds its line to the message."""


class ActionContext(NamedTuple):
    """What is known of the scenario when its events are checked."""

    document: Document
    scenario: Scenario
    catalog: Catalog
    entries: Sequence[PluginEntry]
    hooks: HookSet
    loader: CodeLoader
    has_rest: bool  # whether agents that are given no state have one to go to
    is_open: bool  # whether it is a network in which molecules come and go


class EventAction(ABC):
    """One key of an event, checked against the scenario. It is shared by all runs, and never changes."""

    key: ClassVar[str]

    # Facts that others need to know ahead. An action overrides those that are true of it.
    joining: int = 0  # how many agents it adds
    leaving: int = 0  # how many agents it removes
    least_agents: int = 0  # how many agents must be there for it
    option_changes: Sequence[OptionChange] = ()
    calls_users_code: bool = False
    always_begins_phase: bool = False  # whether each of its repeats gets a verdict of its own

    @classmethod
    @abstractmethod
    def checked(cls, written: Any, path: KeyPath, context: ActionContext) -> Self:
        """The action for this value of its key, which the scenario has at `path`."""

    @property
    @abstractmethod
    def written(self) -> Any:
        """The value of its key, as a saved scenario has it."""

    @property
    @abstractmethod
    def details(self) -> str:
        """The words that follow the key in a description, such as `50 S` in `add 50 S`."""

    @property
    def description(self) -> str:
        return f"{self.key} {self.details}".strip()

    # In a run

    def check(self, run: RunTarget) -> None:  # noqa: B027
        """Raise `ActionError` if it cannot be done now. This comes before any action of the event is done."""

    @abstractmethod
    def apply(self, run: RunTarget) -> None:
        """Do it to a run, on any engine."""

    # In `solve` and `mean_field`

    @property
    def solver_obstacle(self) -> str | None:
        """Why the solvers cannot follow it. An action that has `apply_in_solver` makes this None."""
        return f"an event has `{self.key}`, which only a run can do"

    def states_reached(self, codes: Codes, catalog: Catalog) -> Sequence[int] | None:
        """The states into which it may put agents, if these states are there. None stands for any state."""
        return None

    def apply_in_solver(self, solver: SolverTarget) -> None:
        """Do it to counts that are known only by their law, or by their mean."""
        raise ActionError(f"the solvers cannot do `{self.key}`")

    # In `popsim export`

    def export(self, target: ExportTarget) -> None:
        """Say how it changes the count of each species."""
        raise ActionError(NOT_IN_SBML)


def so_many(count: int, state: Hashable = None) -> str:
    """Such as `50 S`, or `50 agents` if no state is named."""
    if state is None:
        state = "agent" if count == 1 else "agents"
    return f"{count:,} {state}"
