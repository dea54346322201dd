"""Where a run is to stop, as one value. Runs, the debugger, sweeps and the solvers all take it.

A new kind of stop is a class here, listed in `_KINDS`. `_simulation/stopping/goals.py` says how a run detects
it. The solvers refuse a kind that they do not know.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

from popsim._config.code import CodeLoader
from popsim._config.keys import as_time, is_reference
from popsim._errors import fold
from popsim._expressions import syntax
from popsim._expressions.arithmetic import shown
from popsim._expressions.binding import Formula, Scope

_HINT = "until takes a time, `silent`, `consensus`, or a condition such as L == 1"
_WHEN = "at time {time:.10g}, after {interactions:,} interactions"


class Ending(NamedTuple):
    """One of the ways in which a run can end."""

    name: str  # as summary.json and trials.csv have it
    sentence: str  # for the command's summary, with gaps for `time` and `interactions`
    reason: str  # completes "The scenario has ended, as ..."
    can_be_undone: bool = False  # whether the run goes on again after the user has changed an agent
    is_final: bool = False  # whether the outputs are settled, so that the last record is enough for a verdict


TIME = Ending("time", "", "")
MAX_TIME = Ending(
    "max_time",
    "Stopped by max_time at {time:.10g}: the run did not get where `until` asks",
    "it reached run.max_time",
)
SILENT = Ending("silent", f"Silent {_WHEN}", "nothing can change any more", can_be_undone=True, is_final=True)
CONSENSUS = Ending("consensus", f"Consensus {_WHEN}", "all agents agree", can_be_undone=True, is_final=True)
CONDITION = Ending("condition", f"The condition holds {_WHEN}", "its condition came true", can_be_undone=True)


class Stop(ABC):
    """The goal of a run: the value of `run.until`, or of the argument `until`."""

    ending: ClassVar[Ending]  # of a run that reaches this stop
    missed: ClassVar[str] = "and the condition does not hold"  # said of a run that falls silent short of it
    involves_everyone: ClassVar[bool] = False  # whether it seldom comes before every agent has had a turn
    needs_model: ClassVar[bool] = False  # whether a trial of a sweep needs a `Model` to detect it

    @classmethod
    @abstractmethod
    def read(cls, value: Any, n: int) -> Self | None:
        """The stop that this value stands for, or None if it is not one of this kind."""

    @property
    @abstractmethod
    def written(self) -> Any:
        """The stop as a saved scenario has it."""

    @property
    def goal(self) -> str:
        """Words that complete "before the run reached ..."."""
        return f"its condition {self.written}"

    @property
    def kind_in_words(self) -> str:
        """What kind of stop it is, for a refusal."""
        return f"`{self.written}`"

    def loaded(self, loader: CodeLoader) -> Self:
        """The stop with any Python code that it names."""
        return self

    def is_reached_by(self, ending: str | None) -> bool:
        """Whether a run with this ending got where it was asked to go."""
        return ending == self.ending.name

    def ending_in_words(self, ending: str, time: float, interactions: int) -> str:
        """A sentence on how a run with this stop has ended. It is empty if the run just came to its time."""
        sentence = ENDINGS[ending].sentence.format(time=time, interactions=interactions)
        if ending == SILENT.name and not self.is_reached_by(ending):
            return f"{sentence}, {self.missed}."
        return f"{sentence}." if sentence else ""

    def cut_short_warning(self, time: float) -> str:
        return f"max_time cut the run at time {time:.10g}, before it reached {self.goal}"

    def fell_silent_warning(self, time: float) -> str:
        return f"the run fell silent at time {time:.10g} without reaching {self.goal}"


@dataclass(frozen=True)
class AtTime(Stop):
    """A time that is known ahead."""

    ending = TIME
    time: float

    @classmethod
    def read(cls, value: Any, n: int) -> Self:
        try:
            return cls(as_time(value, n))
        except ValueError as error:
            raise ValueError(f"{error} ({_HINT})") from None

    @property
    def written(self) -> float:
        return self.time


@dataclass(frozen=True)
class AtSilence(Stop):
    """The interaction after which no count can change any more."""

    ending = SILENT
    involves_everyone = True
    written = "silent"
    goal = "silence"

    @classmethod
    def read(cls, value: Any, n: int) -> Self | None:
        return cls() if isinstance(value, str) and fold(value) == "silent" else None


class AtCondition(Stop):
    """A stop that is a condition on the columns. An event's `when` is one of these too."""

    @abstractmethod
    def bound(self, scope: Scope) -> Formula:
        """The condition, checked against the columns. Raises ValueError if it makes no sense there."""


@dataclass(frozen=True)
class AtConsensus(AtCondition):
    """All agents give the same output."""

    ending = CONSENSUS
    missed = "with no consensus"
    involves_everyone = True
    written = "consensus"
    goal = "a consensus"

    @classmethod
    def read(cls, value: Any, n: int) -> Self | None:
        return cls() if isinstance(value, str) and fold(value) == "consensus" else None

    def bound(self, scope: Scope) -> Formula:
        return scope.consensus()


@dataclass(frozen=True)
class AtFormula(AtCondition):
    """A condition that the user has written, such as `L == 1`, or the name of a column that is one."""

    ending = CONDITION
    source: str

    @classmethod
    def read(cls, value: Any, n: int) -> Self | None:
        if not isinstance(value, str):
            return None
        source = str(value).strip()
        if syntax.is_condition(source):
            syntax.parse(source)  # refuses what cannot be read
            return cls(source)
        with suppress(ValueError):
            names = {name.lower() for name in syntax.names_in(syntax.parse(source))}
            if names - {"n", "inf", "infinity", "nan"}:
                return cls(source)
        return None

    @property
    def written(self) -> str:
        return self.source

    def bound(self, scope: Scope) -> Formula:
        try:
            return scope.changing_condition(self.source)
        except ValueError as error:
            if syntax.is_condition(self.source):
                raise
            raise ValueError(f"{error} ({_HINT})") from None


@dataclass(frozen=True)
class AtFunction(Stop):
    """A function of the model returns true. It is given itself, or named as in `mine.py:done`."""

    ending = CONDITION
    needs_model = True
    kind_in_words = "a function"
    function: Callable[[Any], object] | None  # None until the reference is loaded
    reference: str | None = None
    saved_reference: str | None = None  # the reference as it reads in a result folder, beside the file's copy

    @classmethod
    def read(cls, value: Any, n: int) -> Self | None:
        if callable(value):
            return cls(value)
        if isinstance(value, str) and is_reference(value):
            return cls(None, str(value))
        return None

    @property
    def written(self) -> Any:
        return self.saved_reference or self.reference or self.function

    @property
    def goal(self) -> str:
        return f"its condition {self.reference or getattr(self.function, '__name__', self.function)}"

    def loaded(self, loader: CodeLoader) -> Self:
        if self.reference is None:
            return self
        function, saved_reference = loader.function_of_the_model(self.reference)
        return replace(self, function=function, saved_reference=saved_reference)


# In the order in which they are tried. A time comes last, as it refuses all that is left.
_KINDS: tuple[type[Stop], ...] = (AtFunction, AtSilence, AtConsensus, AtFormula, AtTime)
ENDINGS = {each.name: each for each in (MAX_TIME, *(kind.ending for kind in _KINDS))}


def read_stop(value: Any, n: int) -> Stop:
    """The stop that a user's value stands for. A time may be arithmetic in n."""
    return next(stop for kind in _KINDS if (stop := kind.read(value, n)))


def read_condition(value: Any, n: int) -> AtCondition:
    """The condition that the `when` of an event stands for."""
    condition: AtCondition | None = AtConsensus.read(value, n)
    if isinstance(value, str) and syntax.is_condition(value):
        condition = AtFormula.read(value, n)
    if condition is None:
        raise ValueError(f"expected a condition on the columns, such as Y > X, not {shown(value)}")
    return condition
