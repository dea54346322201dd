"""Detects the interaction after which nothing can change any more."""

import numpy as np

from popsim._config.stop import SILENT
from popsim._engines.agents import passes
from popsim._engines.interface import Log
from popsim._schedulers.schedules import edges_of
from popsim._simulation.run import Run
from popsim._simulation.stopping.detectors import Detector

_FIRST_EDGES = 64  # how many edges are looked at in the first go
_MOST_EDGES = 1 << 18  # and in any later one


class Silence(Detector):
    """No count can change any more. With `anew`, a silence that is there from the first does not count.

    On a graph, no edge can change an agent. A swap counts there, as it brings states to new neighbors.
    """

    needs_single_agents = False
    ending = SILENT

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
