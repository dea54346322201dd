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
    """Runs each task at once, in this process."""

    works_meanwhile = False

    def capacity(self) -> int:
        """How many tasks to have under way. With 0 the sweep waits."""
        return 1

    def submit(self, recipe: Recipe, seeds: list[int]) -> Future[Done]:
        future: Future[Done] = Future()
        future.set_result(run_trials(recipe, seeds))
        return future

    def is_crash(self, error: BaseException) -> bool:
        """Whether a task failed as its worker died."""
        return False

    def close(self) -> None:
        trials.forget()


def _serve_while_alive(parent: int) -> None:
    # They may go to all processes, and the parent ends its workers.
    for each in (signal.SIGINT, signal.SIGTERM):
        signal.signal(each, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class LocalPool(Pool):
    """An executor for each worker, so that a death loses just the one task."""

    works_meanwhile = True

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._latest: dict[Any, Future[Done]] = {}

    def capacity(self) -> int:
        return self._workers

    def submit(self, recipe: Recipe, seeds: list[int]) -> Future[Done]:
        import loky

        for executor in [executor for executor, future in self._latest.items() if future.done()]:
            try:
                self._latest[executor] = executor.submit(run_trials, recipe, seeds)
                return self._latest[executor]
            except loky.BrokenProcessPool:
                del self._latest[executor]
        one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        executor = loky.ProcessPoolExecutor(
            1, initializer=_serve_while_alive, initargs=(os.getpid(),), env=one_thread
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
    """Has a second task waiting for each thread."""

    def __init__(self, client: Any) -> None:
        self._client, self._executor = client, client.get_executor(pure=False)
        self._threads, self._asked = 0, 0.0

    def capacity(self) -> int:
        if time.monotonic() - self._asked > 1:
            client = self._client
            try:
                threads = client.sync(client.scheduler.ncores, callback_timeout=6 * _CONNECT_SECONDS)
            except Exception:
                raise EngineError(SCHEDULER_LOST) from None
            self._threads, self._asked = sum(threads.values()), time.monotonic()
        return 2 * self._threads

    def submit(self, recipe: Recipe, seeds: list[int]) -> Future[Done]:
        import cloudpickle

        # As bytes, since Dask would search the scenario for its own keys, and rebuild it.
        return self._executor.submit(
            _run_packed, cloudpickle.dumps((recipe, seeds)), f"popsim-{uuid.uuid4()}"
        )

    def is_crash(self, error: BaseException) -> bool:
        from distributed import KilledWorker

        return isinstance(error, KilledWorker | _BegunBefore)

    def close(self) -> None:
        if self._client.status == "running":
            self._executor.shutdown(wait=False)


class _BegunBefore(Exception):
    """The task's first worker has died."""


def _run_packed(task: bytes, name: str) -> Done:
    """Dask gives the task of a dead worker to three more, which a fatal trial would kill too."""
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
    """Dask logs tracebacks that say less than our errors do."""
    logger = logging.getLogger(name)
    was, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was


@contextmanager
def pool_for(workers: int | None, scheduler: Any) -> Iterator[Pool]:
    """`scheduler` is an address or a Dask Client."""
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
    with closing(
        DaskPool(scheduler) if workers is None else LocalPool(workers) if workers > 1 else Pool()
    ) as own:
        yield own
