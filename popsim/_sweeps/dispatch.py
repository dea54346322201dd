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
_LARGEST_TASK = 2048  # trials, as all their rows are in memory at once
_CRASHES = 2  # of a trial on its own, before it counts as the trial's fault


class _Task(NamedTuple):
    point: int
    trials: list[int]


class Dispatcher:
    def __init__(self, plan: SweepPlan, store: Store, shelves: list[int], pool: Pool) -> None:
        self._plan, self._store, self._shelves, self._pool = plan, store, shelves, pool
        self._missing: dict[int, np.ndarray] = {}
        # The largest populations first, so that the last tasks are short ones.
        for place in sorted(range(len(shelves)), key=lambda place: -plan.points[place].n):
            wanted = np.ones(plan.settings.trials, bool)
            wanted[np.fromiter(store.succeeded(shelves[place], len(wanted)), np.int64)] = False
            self._missing |= {place: np.flatnonzero(wanted)} if wanted.any() else {}
        self.reused = self.finished = plan.size - sum(map(len, self._missing.values()))
        self._sizes: dict[int, int] = {}
        self._again: deque[_Task] = deque()
        self._crashes: Counter[tuple[int, int]] = Counter()
        self._running: dict[Future[Done], _Task] = {}

    def run(self, on_progress: Callable[[int, int], None]) -> None:
        """`on_progress` gets the number of trials finished and wanted."""
        had_workers = True
        while self._missing or self._again or self._running:
            capacity = self._fill()
            if had_workers and not capacity:
                done_so_far = f"{self.finished:,} of {self._plan.size:,} trials are done"
                warn(f"the Dask scheduler has no workers, and {done_so_far}; waiting for `dask worker`")
            had_workers = bool(capacity)
            on_progress(self.finished, self._plan.size)
            if not self._running:
                time.sleep(0.2)
            done = {
                future: self._running.pop(future) for future in wait(self._running, 0.2, FIRST_COMPLETED).done
            }
            if self._pool.works_meanwhile:  # no worker waits while the disk does
                self._fill()
            for future, task in done.items():
                self._collect(task, future)
            _interrupts.raise_if_pending()
        on_progress(self.finished, self._plan.size)

    def _fill(self) -> int:
        capacity = self._pool.capacity()
        while len(self._running) < capacity and (self._again or self._missing):
            task = self._again.popleft() if self._again else self._next_task(capacity)
            point = self._plan.points[task.point]
            self._running[self._pool.submit(point.recipe, self._plan.seeds(point, task.trials))] = task
        return capacity

    def _next_task(self, capacity: int) -> _Task:
        place, missing = next(iter(self._missing.items()))
        size = min(self._sizes.get(place, 1), len(missing) // capacity + 1)
        self._missing[place] = missing[size:]
        if size >= len(missing):
            del self._missing[place]
        return _Task(place, missing[:size].tolist())

    def _collect(self, task: _Task, future: Future[Done]) -> None:
        try:
            rows, failed, seconds = future.result()
        except CancelledError:
            raise EngineError(SCHEDULER_LOST) from None
        except Exception as error:
            if not self._pool.is_crash(error):
                reason = error if isinstance(error, PopsimError) else f"{type(error).__name__}: {error}"
                raise EngineError(f"a worker cannot run the sweep: {reason}") from error
            first = task.point, task.trials[0]
            self._crashes[first] += len(task.trials) == 1
            if self._crashes[first] < _CRASHES:
                self._again += [_Task(task.point, [trial]) for trial in task.trials]
                return
            rows, failed = [failure("its worker died each time that it ran this trial")], [True]
        else:
            self._sizes[task.point] = max(
                1, min(int(_TASK_SECONDS * len(rows) / max(seconds, 1e-6)), 16 * len(rows), _LARGEST_TASK)
            )
        self._store.add(self._shelves[task.point], zip(task.trials, failed, rows, strict=True))
        self.finished += len(rows)
