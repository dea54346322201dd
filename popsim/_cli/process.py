"""What the command does about its surroundings: signals, pipes and the terminal's encoding."""

import io
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from popsim._cli.common import note
from popsim._errors import ScenarioWarning


class _Outlet(io.FileIO):
    """Standard output or error.

    When its reader goes away, as `head` does, the run must still write its files.
    """

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), self.fileno())
            return len(data)


def prepare_the_process() -> None:
    # Batch systems end a job with SIGTERM, and give it some seconds to save its work.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for name in ("stdout", "stderr"):
        old = getattr(sys, name)
        if not isinstance(old, io.TextIOWrapper):
            continue
        if old.isatty():
            old.reconfigure(errors="backslashreplace")
        else:
            outlet = io.BufferedWriter(_Outlet(old.fileno(), "w", closefd=False))
            setattr(
                sys, name, io.TextIOWrapper(outlet, old.encoding, "backslashreplace", line_buffering=True)
            )


@contextmanager
def warnings_as_lines() -> Iterator[None]:
    """Each ScenarioWarning once, on standard error, and without a line of Python."""
    shown: set[str] = set()
    with warnings.catch_warnings(action="always", category=ScenarioWarning):
        usual = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
            if not issubclass(category, ScenarioWarning):
                usual(message, category, *place, **more)
            elif str(message) not in shown:
                shown.add(str(message))
                note(f"popsim: warning: {message}")

        warnings.showwarning = show
        yield
