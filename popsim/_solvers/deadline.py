"""Lets long work show its progress, stop on Ctrl-C, and give up in time."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from typing import TypeVar

from popsim import _progress
from popsim._errors import EngineError, ScenarioError

Result = TypeVar("Result")


class OutOfTime(EngineError):
    """The time limit is reached."""


class Deadline:
    def __init__(self, seconds: float, progress: bool | None) -> None:
        if not seconds > 0:
            raise ScenarioError(f"expected a time limit above 0 seconds, not {seconds!r}")
        self._seconds, self._deadline, self._progress = seconds, time.monotonic() + seconds, progress
        self._report: _progress.Report | None = None
        self._task = ""

    @contextmanager
    def task(self, name: str, share: float = 1) -> Iterator[None]:
        """`name` goes before the count of the progress. It gets this share of the time that is left."""
        outer = self._report, self._task, self._deadline
        with ExitStack() as stack:
            # One task inside another would overwrite its line.
            report = None if self._task else stack.enter_context(_progress.shown(name, self._progress))
            self._report, self._task = report, self._task or name
            self._deadline -= (1 - share) * max(self._deadline - time.monotonic(), 0) if share < 1 else 0
            try:
                yield
            finally:
                self._report, self._task, self._deadline = outer

    def tick(self, done: float, total: float | None = None) -> None:
        if self._report:
            self._report(done, total)
        if time.monotonic() > self._deadline:
            reached = f"{done:,.7g}" + (f" of {total:,.7g}" if total else "")
            raise OutOfTime(f"the time limit of {self._seconds:g} s was reached, at {self._task} {reached}")

    def wait_for(
        self, work: Callable[[], Result], done: float, cancel: Callable[[], None] = lambda: None
    ) -> Result:
        """For a library's call that does not return to Python on its way. If need be, it is left behind."""
        future = Future[Result]()

        def attend() -> None:
            try:
                future.set_result(work())
            except BaseException as error:
                future.set_exception(error)

        threading.Thread(target=attend, daemon=True).start()
        try:
            while True:
                with suppress(TimeoutError):
                    return future.result(0.05)
                self.tick(done)
        finally:
            if not future.done():
                cancel()
