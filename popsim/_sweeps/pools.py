"""Where trials run: in this process, in local processes, or on a Dask cluster."""

import logging
import os
import signal
import threading
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import closing, contextmanager
from typing import Any

from popsim._errors import EngineError, ScenarioError
from popsim._sweeps import trials
from popsim._sweeps.trials import Done, Recipe, run_trials

_CONNECT_SECONDS = 5
SCHEDULER_LOST = "the Dask scheduler no longer answers, or cancelled the work; the trials so far are kept"


class Pool:
    """Runs the tasks of a sweep. This base class runs each at once, in this process."""

    works_meanwhile = False  # whether to submit new tasks before the results of the last ones are stored

    def capacity(self) -> int:
        """How many tasks to have under way. With 0 the sweep waits."""
        return 1

    def submit(self, recipe: Recipe, seeds: list[int]) -> Future[Done]:
        """Start the task of running a trial for each of the seeds."""
        future: Future[Done] = Future()
        future.set_result(run_trials(recipe, seeds))
        return future

    def is_crash(self, error: BaseException) -> bool:
        """Whether a task's error means that its worker has died."""
        return False

    def close(self) -> None:
        trials.forget()


def _set_up_worker(parent: int) -> None:
    """Have a new worker process ignore Ctrl-C, and exit once its parent is gone."""
    # These signals may be sent to all processes at once, and it is for the parent to end its workers.
    for each in (signal.SIGINT, signal.SIGTERM):
        signal.signal(each, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class LocalPool(Pool):
    """Worker processes on this machine. Each has an executor of its own, so that a death loses one task."""

    works_meanwhile = True

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._latest: dict[Any, Future[Done]] = {}  # for each executor, its latest task

    def capacity(self) -> int:
        return self._workers

    def submit(self, recipe: Recipe, seeds: list[int]) -> Future[Done]:
        """Give the task to an idle worker, or else to a new one."""
        import loky

        idle = [executor for executor, future in self._latest.items() if future.done()]
        for executor in idle:
            try:
                self._latest[executor] = executor.submit(run_trials, recipe, seeds)
                return self._latest[executor]
            except loky.BrokenProcessPool:
                del self._latest[executor]
        one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        executor = loky.ProcessPoolExecutor(
            1, initializer=_set_up_worker, initargs=(os.getpid(),), env=one_thread
        )
        self._latest[executor] = executor.submit(run_trials, recipe, seeds)
        return self._latest[executor]

    def is_crash(self, error: BaseException) -> bool:
        from loky.process_executor import TerminatedWorkerError

        return isinstance(error, TerminatedWorkerError)

    def close(self) -> None:
        for executor, future in self._latest.items():
            executor.shutdown(kill_workers=not future.done())


class DaskPool(Pool):
    """The workers of a Dask cluster. Each of their threads has a second task waiting."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._executor = client.get_executor(pure=False)
        self._threads = 0
        self._asked_at = 0.0  # when the scheduler was last asked for the number of threads

    def capacity(self) -> int:
        """Twice the cluster's number of threads, for which the scheduler is asked once a second at most."""
        if time.monotonic() - self._asked_at > 1:
            client = self._client
            try:
                threads = client.sync(client.scheduler.ncores, callback_timeout=6 * _CONNECT_SECONDS)
            except Exception:
                raise EngineError(SCHEDULER_LOST) from None
            self._threads = sum(threads.values())
            self._asked_at = time.monotonic()
        return 2 * self._threads

    def submit(self, recipe: Recipe, seeds: list[int]) -> Future[Done]:
        import cloudpickle

        # The task is sent as bytes, since Dask would search the scenario for its own keys, and rebuild it.
        task = cloudpickle.dumps((recipe, seeds))
        return self._executor.submit(_run_packed, task, f"popsim-{uuid.uuid4()}")

    def is_crash(self, error: BaseException) -> bool:
        from distributed import KilledWorker

        return isinstance(error, KilledWorker | _BegunBefore)

    def close(self) -> None:
        if self._client.status == "running":
            self._executor.shutdown(wait=False)


class _BegunBefore(Exception):
    """Another worker has begun this task, and has died."""


def _run_packed(task: bytes, name: str) -> Done:
    """Run a pickled task on a Dask worker, unless another worker has died of it.

    Dask gives a dead worker's task to three more, which a fatal trial would kill too. So a flag with this
    `name` is set on the scheduler while the task runs.
    """
    import cloudpickle
    from distributed import Event, get_client

    begun = Event(name, get_client())
    try:
        if begun.is_set():
            raise _BegunBefore
        begun.set()
        return run_trials(*cloudpickle.loads(task))
    finally:
        begun.clear()


def _connected(address: str) -> Any:
    """A Dask client for the scheduler at this address."""
    try:
        from distributed import Client
    except ImportError:
        raise ScenarioError('a scheduler needs popsim\'s extra `dask`: pip install "popsim[dask]"') from None
    client: Future[Any] = Future()

    def connect() -> None:
        try:
            client.set_result(Client(address, timeout=_CONNECT_SECONDS, set_as_default=False))
        except Exception as error:
            client.set_exception(error)

    # Dask's own timeout does not cover a port that accepts and then says nothing.
    threading.Thread(target=connect, daemon=True).start()
    try:
        return client.result(_CONNECT_SECONDS + 1)
    except Exception as error:
        reason = str(error) or "timed out"
        raise ScenarioError(
            f"no Dask scheduler answers at {address}: {reason}. Is one running there?"
        ) from None


@contextmanager
def _muted(name: str) -> Iterator[None]:
    """Inside, this logger is silent. Dask logs tracebacks that say less than popsim's errors do."""
    logger = logging.getLogger(name)
    was_disabled = logger.disabled
    logger.disabled = True
    try:
        yield
    finally:
        logger.disabled = was_disabled


@contextmanager
def pool_for(workers: int | None, scheduler: Any) -> Iterator[Pool]:
    """The pool for so many local workers, or for a `scheduler`, which is an address or a Dask Client.

    With neither, there is a local worker for each core.
    """
    if workers is not None and (scheduler is not None or workers < 1):
        raise ScenarioError("expected either a number of local workers, at least 1, or a scheduler")
    if isinstance(scheduler, str):
        with (
            _muted("distributed.client"),
            closing(_connected(scheduler)) as client,
            closing(DaskPool(client)) as pool,
        ):
            yield pool
        return
    if scheduler is None and workers is None:
        import loky

        workers = loky.cpu_count()
    chosen: Pool
    if workers is None:
        chosen = DaskPool(scheduler)
    elif workers > 1:
        chosen = LocalPool(workers)
    else:
        chosen = Pool()
    with closing(chosen):
        yield chosen
