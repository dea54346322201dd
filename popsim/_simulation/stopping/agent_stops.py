"""Detects the interaction in which chosen agents change, or in which any agent enters a state."""

from collections.abc import Callable, Iterable

import numpy as np

from popsim._arrays import Ints, States, Words
from popsim._engines.agents import passes
from popsim._engines.interface import Log
from popsim._schedulers.roster import Roster
from popsim._simulation.listeners import Placement
from popsim._simulation.run import Run
from popsim._simulation.stopping.detectors import Detector, StateTest
from popsim._states.functions import StateFunction
from popsim._states.views import State


class ChosenAgents:
    """A set of agents, in a form that makes them quick to find in an engine's log."""

    def __init__(self, agents: Iterable[int]) -> None:
        self.agents = np.unique(np.fromiter(agents, np.int64))
        # A filter by the remainder of an agent's number, which rules out most other agents in one look-up.
        self._marks = np.zeros(passes.MARKS, np.uint8)
        self._marks[self.agents % passes.MARKS] = 1

    def places(self, pairs: Words) -> Ints:
        """Each time that one of these agents takes part, as 2 * step + role. The initiator's role is 0."""
        return passes.occurrences_of(pairs, self._marks, self.agents)


class AgentChanges(Detector):
    """Hits when one of some agents changes its state."""

    def __init__(self, run: Run, agents: Iterable[int]) -> None:
        self._run = run
        self._chosen = ChosenAgents(agents)
        self._codes_before: Ints = np.zeros(0, np.int64)  # the agents' states just before an event or an edit

    def placing(self) -> None:
        self._codes_before = self._run.agents.codes_of(self._chosen.agents)

    def placed(self, placement: Placement) -> None:
        codes = self._run.agents.codes_of(self._chosen.agents)
        if (codes != self._codes_before).any():
            self.is_hit_by_placement = True

    def scan(self, log: Log) -> int:
        # Seen as 32-bit codes, the log has two entries for each step: the initiator and the responder.
        entries = self._chosen.places(log.pairs)
        changed = entries[log.before.view(np.uint32)[entries] != log.after.view(np.uint32)[entries]]
        return int(changed[0]) // 2 if len(changed) else -1


class EntersState(Detector):
    """Hits when any agent comes to pass a test that it did not pass before, or joins and passes it."""

    def __init__(self, run: Run, test: Callable[[State], object]) -> None:
        self._run = run
        # The population just before an event or an edit.
        self._states_before: States = np.zeros(0, np.uint8)
        self._roster_before = Roster.of(0)
        catalog = run.blueprint.catalog
        self._passes = StateFunction(catalog.space, lambda state: bool(test(state)))
        self._compiled_test = StateTest(catalog, self._passes)

    def placing(self) -> None:
        self._states_before = self._run.agents.states.copy()
        self._roster_before = self._run.agents.roster

    def placed(self, placement: Placement) -> None:
        engine = self._run.agents
        before = self._states_before
        is_new = np.zeros(self._run.n, bool)
        if engine.roster is not self._roster_before:  # agents have come or gone, so their slots differ
            old_slots = self._roster_before.slots_of(engine.roster.all_numbers)
            before = before[old_slots]
            is_new = old_slots < 0
        changed = np.flatnonzero((engine.states != before) | is_new)
        if len(changed):
            passed_before = self._passes.over(before[changed])
            passes_now = self._passes.over(engine.states[changed])
            if (passes_now & (is_new[changed] | ~passed_before)).any():
                self.is_hit_by_placement = True
        self._states_before = self._states_before[:0].copy()  # to free the memory

    def scan(self, log: Log) -> int:
        return passes.first_entry(*self._compiled_test.on(log))
