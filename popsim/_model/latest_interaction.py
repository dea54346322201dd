"""Notes the last interaction before a run comes to rest, so that `run` and `interact` can return it."""

from popsim._engines.interaction import Interaction, interactions
from popsim._engines.interface import Log
from popsim._simulation.listeners import Listener, Placement
from popsim._simulation.run import Run


class LatestInteraction(Listener):
    """Keeps the latest log of interactions.

    An event or an edit that follows makes it forget the log, as that may be what has stopped the run. If the
    interaction `is_required`, the log is kept even then, and `auto` must keep the single agents.
    """

    def __init__(self, run: Run, is_required: bool) -> None:
        self._run = run
        self._is_required = is_required
        self.needs_single_agents = is_required
        self._log: Log | None = None

    def saw(self, log: Log) -> None:
        self._log = log

    def placed(self, placement: Placement) -> None:
        if not self._is_required:
            self._log = None

    def interaction(self) -> Interaction | None:
        """The last interaction of the log, or None if there is no log or there are no single agents."""
        run = self._run
        if self._log is None or not run.has_single_agents:
            return None
        last_step = len(self._log.pairs) - 1
        return next(interactions(self._log, run.blueprint.space, run.clock, run.nodes, [last_step]))
