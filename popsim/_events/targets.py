"""What an action may ask of the run, the solver or the export that it is done to."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, Protocol

from popsim._arrays import Codes, Stream
from popsim._engines.interface import AnyEngine
from popsim._events.ensemble import Ensemble
from popsim._states.catalog import Catalog


class RunTarget(Protocol):
    """A run, at one occurrence of an event. `_simulation/event_target.py` has the real thing."""

    catalog: Catalog
    stream: Stream  # this occurrence's own random numbers
    repeat: int  # how often the event has come before
    time: float

    @property
    def engine(self) -> AnyEngine: ...

    def placing(self, description: str, mask: int, total: bool = False) -> AbstractContextManager[None]:
        """Change agents inside this, so that `life`, `why` and the stops hear of it.

        `mask` has the fields that are assigned. With `total`, all agents but the sources get new values.
        """

    def note_new_size(self) -> None:
        """Say that agents have come or gone, so that time passes at another pace."""

    def make_room(self, newcomers: int) -> None:
        """Raise `ActionError` unless an engine can take so many more agents."""

    def change_options(self) -> None:
        """Give the plugins the options of this event."""

    def call(self, function: Callable[[Any], object], name: str) -> None:
        """Call a user's function with the model, once the plugins have heard of the earlier actions."""


class SolverTarget(Protocol):
    """A solver, at one occurrence of an event."""

    catalog: Catalog
    codes: Codes  # the states in ascending order, which are the first columns of the ensemble
    ensemble: Ensemble
    repeat: int  # how often the event has come before

    def change_options(self) -> None:
        """Go on with the rules that the options of this event lead to."""


class ExportTarget(Protocol):
    """The assignments of one event in SBML."""

    counts_molecules: bool  # whether the number of molecules is free to change

    def add(self, species: str, amount: int) -> None: ...

    def assign(self, species: str, count: int) -> None: ...
