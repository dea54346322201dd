"""All that the future of a run depends on, besides its blueprint and its seed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from popsim._append_only import AppendOnlyList
from popsim._blueprint.engine_choice import EngineChoice
from popsim._engines.clock import BEGINNING, Era, Moment
from popsim._engines.population import Counts, SavedPopulation
from popsim._hooks.plugin_set import Attribute
from popsim._large_pages import copied
from popsim._reflection.copying import Copier
from popsim._schedulers.roster import Roster
from popsim._simulation.recording.history import History
from popsim._simulation.replay.generators import GeneratorStates
from popsim._simulation.replay.journal import Journal
from popsim._simulation.replay.plugin_memory import Remembered


class Handover(NamedTuple):
    """From this moment on, another engine has the population."""

    moment: Moment
    engine: str
    states: tuple[int, ...] = ()  # the codes that the counts engine has listed, unless it has all


class DoneEvent(NamedTuple):
    event: int  # its place among the blueprint's
    moment: Moment
    before: Counts | None  # the population just before it, if it has begun a phase
    after: Counts | None  # and just after, if the scenario's `answer` needs that


@dataclass
class Progress:
    """Where a run is in its schedule."""

    moment: Moment = BEGINNING
    record_number: int = 0  # of the next record, as `RecordSchedule` counts them
    record_due: Moment = BEGINNING
    steer_due: bool = False  # a record is taken, and `popsim_steer` has yet to get through
    done: AppendOnlyList[DoneEvent] = field(default_factory=AppendOnlyList)
    times_done: tuple[int, ...] = ()  # for each of the blueprint's events
    true_conditions: frozenset[int] = frozenset()  # the events whose `when` held when it was last asked
    conditions_due: bool = True  # whether one may have turned since then
    retuned_by: tuple[int, ...] = ()  # the events that have changed options, by the last time that they did
    answer: str | None = None  # the right output as the present phase began, if any event repeats
    eras: AppendOnlyList[Era] = field(
        default_factory=AppendOnlyList
    )  # one for each time that agents have come or gone
    edits_done: int = 0  # of the journal
    ended: str | None = None  # how, as summary.json says it
    ended_at: float = 0.0  # and at what time
    reached: str | None = None  # the scenario's stop has hit, and the run has yet to take its last record
    placed_at: Moment | None = None  # when an event or an edit last put agents into states
    edited: set[int] = field(default_factory=set)  # agents whose new states are yet to be checked
    # See `handover.py` for these.
    handovers: tuple[Handover, ...] = ()
    looked_at: int = 0
    regret: float = 0.0

    def copy(self) -> "Progress":
        return replace(self, edited=set(self.edited))


class RuleChange(NamedTuple):
    """From this interaction on, the transitions have other settings."""

    interaction: int
    before: Mapping[Attribute, Any]  # the values that were replaced


@dataclass(frozen=True)
class RunState:
    """`Run.state` gives one, and `Run.resume` goes on from one.

    A snapshot, a checkpoint, a deep copy and a pickle all hold just this. So whatever a new feature adds to a
    run belongs here.
    """

    progress: Progress
    engine: EngineChoice  # of the start
    population: SavedPopulation
    roster: Roster | None  # if the engine has single agents
    learned_values: Sequence[Any]  # of an open field, in the order that gives them their codes
    remembered: Remembered
    generators: GeneratorStates
    rule_changes: tuple[RuleChange, ...]
    tape: History
    records: int  # how many of the tape's records are in the past
    journal: Journal

    def copied(self, copier: Copier) -> "RunState":
        """For the same run. It shares the tape and the journal, which do not go back with the run."""
        return replace(
            self,
            progress=self.progress.copy(),
            population=copied(self.population),
            remembered=self.remembered.copied(copier),
        )

    def kept(self, copier: Copier) -> "RunState":
        """As `copied`, for a snapshot. No engine will run on this array, so it needs no large pages."""
        remembered = self.remembered.copied(copier)
        return replace(
            self, progress=self.progress.copy(), population=self.population.copy(), remembered=remembered
        )

    def detached(self, copier: Copier) -> "RunState":
        """For another run, to whose plugins and model `copier` leads."""
        changes = tuple(RuleChange(at, copier.values(before)) for at, before in self.rule_changes)
        return replace(
            self.copied(copier),
            rule_changes=changes,
            tape=self.tape.copy(),
            journal=self.journal.copied(copier),
        )
