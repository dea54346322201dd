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

_POLLING_SECONDS = 0.05


class OutOfTime(EngineError):
    """The time limit is reached."""


class Deadline:
    """A time limit and a line of progress.

    Long loops call `tick`, which keeps the one and draws the other.
    """

    def __init__(self, seconds: float, progress: bool | None) -> None:
        """`progress` says whether to show the line. With None, it shows if someone is watching."""
        if not seconds > 0:
            raise ScenarioError(f"expected a time limit above 0 seconds, not {seconds!r}")
        self._seconds = seconds
        self._expiry = time.monotonic() + seconds
        self._shows_progress = progress
        self._report: _progress.Report | None = None
        self._task_name = ""  # of the outermost task that is under way

    @contextmanager
    def task(self, name: str, share: float = 1) -> Iterator[None]:
        """A stage of the work, which may take this share of the time that is left.

        The line of progress shows `name` before the number that is given to `tick`.
        """
        outer = self._report, self._task_name, self._expiry
        with ExitStack() as stack:
            if self._task_name:
                self._report = None  # an inner task would overwrite the line of the outer one
            else:
                self._report = stack.enter_context(_progress.shown(name, self._shows_progress))
                self._task_name = name
            if share < 1:
                seconds_left = max(self._expiry - time.monotonic(), 0)
                self._expiry -= (1 - share) * seconds_left
            try:
                yield
            finally:
                self._report, self._task_name, self._expiry = outer

    def tick(self, done: float, total: float | None = None) -> None:
        """Report how far the task has got. Raises OutOfTime if the time is up."""
        if self._report:
            self._report(done, total)
        if time.monotonic() > self._expiry:
            reached = f"{done:,.7g} of {total:,.7g}" if total else f"{done:,.7g}"
            raise OutOfTime(
                f"the time limit of {self._seconds:g} s was reached, at {self._task_name} {reached}"
            )

    def wait_for(
        self, work: Callable[[], Result], *, done: float = 0, cancel: Callable[[], None] = lambda: None
    ) -> Result:
        """Run a long call that cannot tick, such as one into SciPy, in a thread, and tick meanwhile.

        `done` is the progress to show. On Ctrl-C, or when the time is up, `cancel` is called and the thread
        is abandoned.
        """
        future = Future[Result]()

        def run() -> None:
            try:
                future.set_result(work())
            except BaseException as error:
                future.set_exception(error)

        threading.Thread(target=run, daemon=True).start()
        try:
            while True:
                with suppress(TimeoutError):
                    return future.result(_POLLING_SECONDS)
                self.tick(done)
        finally:
            if not future.done():
                cancel()
