"""Hands the missing trials to a pool, in tasks of about a fifth of a second, and stores what comes back."""

import time
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from typing import NamedTuple

import numpy as np

from popsim import _interrupts
from popsim._errors import EngineError, PopsimError, warn
from popsim._sweeps.plan import SweepPlan
from popsim._sweeps.pools import SCHEDULER_LOST, Pool
from popsim._sweeps.store import Store
from popsim._sweeps.trials import Done, failure

_TASK_SECONDS = 0.2
_LARGEST_TASK = 2048  # the most trials in a task, as all their rows are in memory at once
_CRASHES = 2  # a trial counts as failed once its worker has died so often with no other trial in the task


class _Task(NamedTuple):
    """Some trials of one grid point, which a worker does in one go."""

    point: int  # the index of the grid point
    trials: list[int]  # the trials' numbers


class Dispatcher:
    """Runs those trials of a sweep that the store does not have yet."""

    def __init__(self, plan: SweepPlan, store: Store, scenario_ids: list[int], pool: Pool) -> None:
        """`scenario_ids` has, for each grid point, the number under which the store keeps its trials."""
        self._plan = plan
        self._store = store
        self._scenario_ids = scenario_ids
        self._pool = pool
        # By grid point, the trials that are yet to be handed out. The largest populations come first, so that
        # the last tasks are short ones.
        self._missing: dict[int, np.ndarray] = {}
        for point in sorted(range(len(scenario_ids)), key=lambda point: -plan.points[point].n):
            wanted = np.ones(plan.settings.trials, bool)
            wanted[np.fromiter(store.succeeded(scenario_ids[point], len(wanted)), np.int64)] = False
            if wanted.any():
                self._missing[point] = np.flatnonzero(wanted)
        self.reused = plan.size - sum(map(len, self._missing.values()))  # trials that were stored already
        self.finished = self.reused
        self._task_sizes: dict[int, int] = {}  # by grid point, how many trials take about `_TASK_SECONDS`
        self._retries: deque[_Task] = deque()
        self._crashes: Counter[tuple[int, int]] = Counter()  # by grid point and trial
        self._running: dict[Future[Done], _Task] = {}

    def run(self, on_progress: Callable[[int, int], None]) -> None:
        """Do all missing trials. `on_progress` is given the numbers of trials finished and wanted."""
        had_workers = True
        while self._missing or self._retries or self._running:
            capacity = self._submit_tasks()
            if had_workers and not capacity:
                done_so_far = f"{self.finished:,} of {self._plan.size:,} trials are done"
                warn(f"the Dask scheduler has no workers, and {done_so_far}; waiting for `dask worker`")
            had_workers = bool(capacity)
            on_progress(self.finished, self._plan.size)
            if not self._running:
                time.sleep(0.2)
            completed = wait(self._running, 0.2, FIRST_COMPLETED).done
            done = {future: self._running.pop(future) for future in completed}
            if self._pool.works_meanwhile:  # so that the workers are busy while the results are stored
                self._submit_tasks()
            for future, task in done.items():
                self._collect(task, future)
            _interrupts.raise_if_pending()
        on_progress(self.finished, self._plan.size)

    def _submit_tasks(self) -> int:
        """Give the pool as many tasks as it has room for, and return its capacity."""
        capacity = self._pool.capacity()
        while len(self._running) < capacity and (self._retries or self._missing):
            task = self._retries.popleft() if self._retries else self._next_task(capacity)
            point = self._plan.points[task.point]
            self._running[self._pool.submit(point.recipe, self._plan.seeds(point, task.trials))] = task
        return capacity

    def _next_task(self, capacity: int) -> _Task:
        """Take the next trials off the missing ones. Tasks get smaller at the end, to share out the rest."""
        point, missing = next(iter(self._missing.items()))
        size = min(self._task_sizes.get(point, 1), len(missing) // capacity + 1)
        self._missing[point] = missing[size:]
        if size >= len(missing):
            del self._missing[point]
        return _Task(point, missing[:size].tolist())

    def _collect(self, task: _Task, future: Future[Done]) -> None:
        """Store a task's rows. If its worker has died, its trials are tried again one at a time."""
        try:
            rows, failed, seconds = future.result()
        except CancelledError:
            raise EngineError(SCHEDULER_LOST) from None
        except Exception as error:
            if not self._pool.is_crash(error):
                reason = error if isinstance(error, PopsimError) else f"{type(error).__name__}: {error}"
                raise EngineError(f"a worker cannot run the sweep: {reason}") from error
            first_trial = task.point, task.trials[0]
            if len(task.trials) == 1:
                self._crashes[first_trial] += 1
            if self._crashes[first_trial] < _CRASHES:
                self._retries += [_Task(task.point, [trial]) for trial in task.trials]
                return
            rows = [failure("its worker died each time that it ran this trial")]
            failed = [True]
        else:
            fitting = int(_TASK_SECONDS * len(rows) / max(seconds, 1e-6))
            self._task_sizes[task.point] = max(1, min(fitting, 16 * len(rows), _LARGEST_TASK))
        self._store.add(self._scenario_ids[task.point], zip(task.trials, failed, rows, strict=True))
        self.finished += len(rows)
