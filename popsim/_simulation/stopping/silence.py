"""Detects the interaction after which nothing can change any more."""

import numpy as np

from popsim._config.stop import SILENT, AtSilence
from popsim._engines.agents import passes
from popsim._engines.interface import Log
from popsim._schedulers.schedules import edges_of
from popsim._simulation.replay.journal import Awaited
from popsim._simulation.run import Run
from popsim._simulation.stopping.detectors import Detector

# The search for an active edge goes through the edges in chunks, which grow from the first size to the
# largest.
_FIRST_CHUNK = 64
_LARGEST_CHUNK = 1 << 18


class Silence(Detector):
    """Hits when no count can change any more. With `anew`, a silence that is there already does not count.

    On a graph, it hits when no edge can change an agent. A swap of two states counts as a change there, as it
    brings them to new neighbors.
    """

    needs_single_agents = False
    ending = SILENT

    def __init__(self, run: Run, anew: bool) -> None:
        self._run = run
        self._is_armed = not anew  # whether a silence counts as a hit
        self.is_about_edges = edges_of(run.who_meets) is not None and not run.choosers
        self._last_active_edge = 0  # the index of the edge that the latest search found

    def holds(self) -> bool:
        """Whether the population is silent now."""
        engine = self._run.engine
        if self.is_about_edges:
            return not self._has_active_edge()
        return engine.rules.is_silent(*engine.counts())

    def _has_active_edge(self) -> bool:
        """Whether some edge is *active*, which means that its two agents could change by meeting.

        The search begins at the edge that it found last. With few active edges a search takes long, but the
        edge that it finds also stays active for long.
        """
        engine = self._run.agents
        table = self._run.scheduler.edges(engine.roster)
        assert table is not None
        unsearched = len(table.edges)
        start = self._last_active_edge
        chunk = _FIRST_CHUNK
        while unsearched > 0:
            start %= len(table.edges)
            edges = table.edges[start : start + chunk]
            # An edge has two slots in one 64-bit word, and a pair has their two states in the same way.
            pairs = engine.states[edges.view(np.uint32)].astype(np.uint32).view(np.uint64)
            active = engine.rules.can_change(pairs)
            if not table.is_directed:
                reversed_pairs = pairs << np.uint64(32) | pairs >> np.uint64(32)
                active = active | engine.rules.can_change(reversed_pairs)
            if active.any():
                self._last_active_edge = start + int(active.argmax())
                return True
            unsearched -= len(edges)
            start += len(edges)
            chunk = min(4 * chunk, _LARGEST_CHUNK)
        return False

    def as_awaited(self) -> Awaited:
        return Awaited(AtSilence.written, anew=not self._is_armed)

    def begin(self) -> bool:
        is_silent = self.holds()
        if not is_silent:
            self._is_armed = True
        return is_silent and self._is_armed

    def scan(self, log: Log) -> int:
        """If the population is silent now, it fell silent at the last change in the log."""
        if self.is_about_edges:
            changed_from_the_end = (log.before != log.after)[::-1]
            if not changed_from_the_end.any():
                return -1
            last_change = len(log.before) - 1 - int(changed_from_the_end.argmax())
        else:
            last_change = passes.last_change(log.before, log.after)
        return last_change if last_change >= 0 and self.holds() else -1
