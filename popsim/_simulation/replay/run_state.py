"""All that the future of a run depends on, besides its blueprint and its seed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from popsim._append_only import AppendOnlyList
from popsim._blueprint.engine_choice import EngineChoice
from popsim._engines.clock import Era, Moment
from popsim._engines.population import SavedPopulation
from popsim._hooks.plugin_set import Attribute
from popsim._large_pages import copied
from popsim._reflection.copying import Copier
from popsim._schedulers.roster import Roster
from popsim._simulation.current_engine import SwitchingState
from popsim._simulation.ending import EndingState
from popsim._simulation.event_log import EventLogState
from popsim._simulation.recording.recorder import RecorderState
from popsim._simulation.replay.edit_log import EditLogState
from popsim._simulation.replay.generators import GeneratorStates
from popsim._simulation.replay.plugin_memory import Remembered


class RuleChange(NamedTuple):
    """From this interaction on, some attributes of plugins that the transitions read have other values."""

    interaction: int
    before: Mapping[Attribute, Any]  # the values that were replaced


@dataclass(frozen=True)
class RunState:
    """The saved state of a run. `Run.state` gives one, and `Run.resume` goes on from one.

    A snapshot, a checkpoint, a deep copy and a pickle all hold just this. So whatever a new feature adds to a
    run belongs here, in the state of the part that owns it.
    """

    moment: Moment
    eras: AppendOnlyList[Era]  # one for each time that agents have come or gone
    # The parts of the run
    recorder: RecorderState
    events: EventLogState
    edits: EditLogState
    ending: EndingState
    switching: SwitchingState
    # The population
    first_engine: EngineChoice
    population: SavedPopulation
    roster: Roster | None  # None unless the engine has single agents
    learned_values: Sequence[Any]  # the values found so far for an open field, in the order of their codes
    # The plugins
    remembered: Remembered
    generators: GeneratorStates
    rule_changes: tuple[RuleChange, ...]

    def as_snapshot(self, copier: Copier) -> Self:
        """A copy to keep. It shares the history and the journal, which do not go back with the run."""
        return replace(self, population=self.population.copy(), remembered=self.remembered.copied(copier))

    def to_run_on(self, copier: Copier) -> Self:
        """As `as_snapshot`, with the population in memory that suits an engine."""
        return replace(self, population=copied(self.population), remembered=self.remembered.copied(copier))

    def for_another_run(self, copier: Copier) -> Self:
        """A copy that shares nothing. `copier` redirects references to the other run's plugins and model."""
        return replace(
            self.to_run_on(copier),
            recorder=self.recorder._replace(history=self.recorder.history.copy()),
            edits=self.edits._replace(journal=self.edits.journal.copied(copier)),
            rule_changes=tuple(
                RuleChange(change.interaction, copier.values(change.before)) for change in self.rule_changes
            ),
        )
