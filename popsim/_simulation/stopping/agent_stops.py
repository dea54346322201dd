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


class Chosen:
    """Some agents, quick to find in a log."""

    def __init__(self, agents: Iterable[int]) -> None:
        self.agents = np.unique(np.fromiter(agents, np.int64))
        self._marks = np.zeros(passes.MARKS, np.uint8)
        self._marks[self.agents % passes.MARKS] = 1

    def places(self, pairs: Words) -> Ints:
        """2 * step + role, for each time that one of them takes part."""
        return passes.places_of(pairs, self._marks, self.agents)


class AgentChanges(Detector):
    def __init__(self, run: Run, agents: Iterable[int]) -> None:
        self._run, self._chosen = run, Chosen(agents)
        self._held: Ints = np.zeros(0, np.int64)  # their states before a placement

    def placing(self) -> None:
        self._held = self._run.agents.codes_of(self._chosen.agents)

    def placed(self, placement: Placement) -> None:
        self.is_hit_by_placement |= bool((self._run.agents.codes_of(self._chosen.agents) != self._held).any())

    def scan(self, log: Log) -> int:
        places = self._chosen.places(log.pairs)
        changed = places[log.before.view(np.uint32)[places] != log.after.view(np.uint32)[places]]
        return int(changed[0]) // 2 if len(changed) else -1


class EntersState(Detector):
    def __init__(self, run: Run, test: Callable[[State], object]) -> None:
        self._run, catalog = run, run.blueprint.catalog
        self._held: States = np.zeros(0, np.uint8)  # all states before a placement
        self._held_roster = Roster.of(0)
        self._inside = StateFunction(catalog.space, lambda state: bool(test(state)))
        self._test = StateTest(catalog, self._inside)

    def placing(self) -> None:
        self._held, self._held_roster = self._run.agents.states.copy(), self._run.agents.roster

    def placed(self, placement: Placement) -> None:
        engine, held, is_new = self._run.agents, self._held, np.zeros(self._run.n, bool)
        if engine.roster is not self._held_roster:
            slots = self._held_roster.slots_of(engine.roster.all_numbers)
            held, is_new = held[slots], slots < 0
        if len(moved := np.flatnonzero((engine.states != held) | is_new)):
            was, now = (self._inside.over(states[moved]) for states in (held, engine.states))
            self.is_hit_by_placement |= bool((now & (is_new[moved] | ~was)).any())
        self._held = self._held[:0].copy()

    def scan(self, log: Log) -> int:
        return passes.first_entry(*self._test.on(log))
