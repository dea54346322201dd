"""Reasons to stop a run. On explicit agents each finds the very interaction, in the log of a block."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from popsim._arrays import Ints, States, Words
from popsim._engines.agents import passes
from popsim._engines.interface import Log
from popsim._schedulers.roster import Roster
from popsim._schedulers.schedules import edges_of
from popsim._simulation.listeners import Listener, Placement
from popsim._simulation.run import Run
from popsim._states.catalog import Catalog
from popsim._states.functions import StateFunction
from popsim._states.views import State

_TABLE_BITS = 20
_FIRST_EDGES, _MOST_EDGES = 64, 1 << 18  # that are looked at in one go


class Stop(Listener):
    struck = False  # by an event or an edit
    stepwise = False  # whether it can only be asked about the present
    times: Sequence[float] = ()  # at which it may hit between two interactions, in continuous time

    @property
    def looks_at_rests(self) -> bool:
        """Whether the run must rest at each record for it."""
        return self.stepwise

    def begin(self) -> bool:
        """Get ready for the interactions to come. True if it is time to stop already."""
        return False

    def scan(self, log: Log) -> int:
        """The step of the log after which to stop, or -1."""
        raise NotImplementedError


class Chosen:
    """Some agents, quick to find in a log."""

    def __init__(self, agents: Iterable[int]) -> None:
        self.agents = np.unique(np.fromiter(agents, np.int64))
        self._marks = np.zeros(passes.MARKS, np.uint8)
        self._marks[self.agents % passes.MARKS] = 1

    def places(self, pairs: Words) -> Ints:
        """2 * step + role, for each time that one of them takes part."""
        return passes.places_of(pairs, self._marks, self.agents)


class AgentChanges(Stop):
    def __init__(self, run: Run, agents: Iterable[int]) -> None:
        self._run, self._chosen = run, Chosen(agents)
        self._held: Ints = np.zeros(0, np.int64)  # their states before a placement

    def placing(self) -> None:
        self._held = self._run.agents.codes_of(self._chosen.agents)

    def placed(self, placement: Placement) -> None:
        self.struck |= bool((self._run.agents.codes_of(self._chosen.agents) != self._held).any())

    def scan(self, log: Log) -> int:
        places = self._chosen.places(log.pairs)
        changed = places[log.before.view(np.uint32)[places] != log.after.view(np.uint32)[places]]
        return int(changed[0]) // 2 if len(changed) else -1


class StateTest:
    """A test of states, in the form that the compiled passes take."""

    def __init__(self, catalog: Catalog, test: StateFunction[bool]) -> None:
        self._test, self._table = test, None
        space = catalog.space
        codes = catalog.representatives(space.mask, 1 << 16) if space.bits <= _TABLE_BITS else None
        if codes is not None:
            self._table = np.zeros(space.mask + 1, np.int8)
            self._table[codes] = test.over(codes)

    def on(self, log: Log) -> tuple[Words, Words, NDArray[np.int8]]:
        """`before`, `after` and `inside`. With too many codes for a table, results stand for codes."""
        if self._table is not None:
            return log.before, log.after, self._table
        both = self._test.over(np.stack([log.before, log.after]).view(np.uint32))
        before, after = both.astype(np.uint32).view(np.uint64)
        return before, after, np.array([0, 1], np.int8)


class EntersState(Stop):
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
            self.struck |= bool((now & (is_new[moved] | ~was)).any())
        self._held = self._held[:0].copy()

    def scan(self, log: Log) -> int:
        return passes.first_entry(*self._test.on(log))


class Silence(Stop):
    """No count can change any more. With `anew`, a silence that is there from the first does not count.

    On a graph, no edge can change an agent. A swap counts there, as it brings states to new neighbors.
    """

    needs_single_agents = False

    def __init__(self, run: Run, anew: bool) -> None:
        self._run, self._skips = run, anew
        self.is_about_edges = edges_of(run.who_meets) is not None and not run.choosers
        self._witness = 0  # the edge that could change an agent when one was last looked for

    def holds(self) -> bool:
        engine = self._run.engine
        if self.is_about_edges:
            return not self._has_active_edge()
        return engine.rules.is_silent(*engine.counts())

    def _has_active_edge(self) -> bool:
        """The fewer there are, the longer the search takes, but the longer one of them lasts."""
        engine = self._run.agents
        table = self._run.scheduler.edges(engine.roster)
        assert table is not None
        left, size, start = len(table.edges), _FIRST_EDGES, self._witness
        while left > 0:
            start %= len(table.edges)
            edges = table.edges[start : start + size]
            pairs = engine.states[edges.view(np.uint32)].astype(np.uint32).view(np.uint64)
            active = engine.rules.can_change(pairs)
            if not table.is_directed:
                active = active | engine.rules.can_change(pairs << np.uint64(32) | pairs >> np.uint64(32))
            if active.any():
                self._witness = start + int(active.argmax())
                return True
            left, start, size = left - len(edges), start + len(edges), min(4 * size, _MOST_EDGES)
        return False

    def begin(self) -> bool:
        silent = self.holds()
        self._skips = self._skips and silent
        return silent and not self._skips

    def scan(self, log: Log) -> int:
        if self.is_about_edges:
            changed = (log.before != log.after)[::-1]
            step = len(changed) - 1 - int(changed.argmax()) if changed.any() else -1
        else:
            step = passes.last_change(log.before, log.after)
        return step if step >= 0 and self.holds() else -1


class Holds(Stop):
    """A function of the present is true."""

    stepwise, needs_single_agents = True, False

    def __init__(self, test: Callable[[], object]) -> None:
        self._test = test

    def begin(self) -> bool:
        return bool(self._test())

    def scan(self, log: Log) -> int:
        return 0 if self.begin() else -1
