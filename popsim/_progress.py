"""Shows how far a run, a sweep or a solver has got: in a terminal, a notebook or a log."""

import html
import multiprocessing
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol

Report = Callable[[float, float | None], None]  # how much is done, and of how much if that is known

_DELAY = 1.0  # seconds before progress that no one asked for appears
_BETWEEN_UPDATES = 0.1  # seconds


def _is_in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


def _is_terminal() -> bool:
    return bool(sys.stderr and sys.stderr.isatty())


def _can_draw_a_bar() -> bool:
    return _is_terminal() and os.environ.get("TERM") not in ("dumb", "unknown")


def is_watched() -> bool:
    """Whether someone may be looking at this process's output. No one watches a log, a pipe or a worker."""
    return (_is_terminal() or _is_in_notebook()) and not multiprocessing.parent_process()


def _count(done: float, total: float | None) -> str:
    if total:
        return f"{done:,.7g} of {total:,.7g}"
    return f"{done:,.7g}"


def _in_words(what: str, done: float, total: float | None, started: float) -> str:
    return f"{what} {_count(done, total)}, after {time.monotonic() - started:.0f} s"


class _ProgressDisplay(Protocol):
    def show(self, done: float, total: float | None) -> None: ...

    def close(self) -> None: ...


class _TerminalBar:
    """Rich's bar, on standard error.

    A command's bar keeps its clock going between reports, prints warnings above itself, and is erased at the
    end. In a user's program the bar stays, and it neither replaces `sys.stderr` nor draws from a thread,
    which would overwrite the prompt of a debugger.
    """

    def __init__(self, what: str, for_command: bool) -> None:
        from rich.console import Console  # late, as most runs show no bar
        from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn

        self._bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TextColumn("{task.fields[count]}"),
            TimeElapsedColumn(),
            TimeRemainingColumn(),
            console=Console(stderr=True, markup=False, emoji=False, highlight=False),
            auto_refresh=for_command,
            transient=for_command,
            redirect_stdout=False,
            redirect_stderr=for_command,
        )
        self._task = self._bar.add_task(what, total=None, count="")
        if for_command:
            self._start()

    def _start(self) -> None:
        self._bar.start()
        self._bar.console.show_cursor()  # Rich hides it, and a killed process would leave it hidden

    def show(self, done: float, total: float | None) -> None:
        self._bar.update(self._task, completed=done, total=total or None, count=_count(done, total))
        if self._bar.live.is_started:
            self._bar.refresh()
        else:
            self._start()

    def close(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()


class _PlainLine:
    """A line that overwrites itself. In a log or an editor's console, Rich shows nothing until the end."""

    def __init__(self, what: str) -> None:
        self._what = what
        self._started = time.monotonic()
        self._width = 0

    def show(self, done: float, total: float | None) -> None:
        line = _in_words(self._what, done, total, self._started)
        print(f"\r{line:<{self._width}}", end="", file=sys.stderr, flush=True)
        self._width = len(line)

    def close(self) -> None:
        if self._width:
            print(file=sys.stderr)


class _NotebookBar:
    """Plain HTML in a notebook's cell. Rich's bar would need ipywidgets, and a front end that runs them."""

    def __init__(self, what: str) -> None:
        self._what = what
        self._started = time.monotonic()
        self._handle: Any = None

    def show(self, done: float, total: float | None) -> None:
        text = _in_words(self._what, done, total, self._started)
        bar = f'<progress value="{min(done / total, 1):.4f}"></progress> ' if total else ""
        content = {"text/html": bar + html.escape(text), "text/plain": text}
        if self._handle is None:
            self._handle = sys.modules["IPython"].display.display(content, raw=True, display_id=True)
        else:
            self._handle.update(content, raw=True)

    def close(self) -> None:
        pass


@contextmanager
def shown(what: str, wanted: bool | None) -> Iterator[Report | None]:
    """The progress of a call from Python. It gives None if nothing is to be shown.

    With None for `wanted`, progress is shown where someone is watching, once the work has taken a second.
    """
    if not (wanted or (wanted is None and is_watched())):
        yield None
        return
    display: _ProgressDisplay
    if _is_in_notebook():
        display = _NotebookBar(what)
    elif _can_draw_a_bar():
        display = _TerminalBar(what, for_command=False)
    else:
        display = _PlainLine(what)
    with _reporting_to(display, delay=0 if wanted else _DELAY) as report:
        yield report


@contextmanager
def shown_by_command(what: str, quiet: bool) -> Iterator[Report]:
    """The progress of a command, which shows on a terminal only."""
    if quiet or not _can_draw_a_bar():
        yield lambda done, total: None
        return
    with _reporting_to(_TerminalBar(what, for_command=True), delay=0) as report:
        yield report


@contextmanager
def _reporting_to(display: _ProgressDisplay, delay: float) -> Iterator[Report]:
    """Passes on a few reports a second after the delay, and the last one if any was shown."""
    due = time.monotonic() + delay
    is_shown = False
    latest: tuple[float, float | None] = (0.0, None)

    def report(done: float, total: float | None) -> None:
        nonlocal due, is_shown, latest
        latest = (done, total)
        if time.monotonic() >= due:
            due = time.monotonic() + _BETWEEN_UPDATES
            is_shown = True
            display.show(done, total)

    try:
        yield report
    finally:
        if is_shown:
            display.show(*latest)
        display.close()
