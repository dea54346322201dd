"""Ctrl-C, put off until the run is between two interactions."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_pressed = threading.Event()
pending = _pressed.is_set


def _note(*_: object) -> None:
    if _pressed.is_set():  # a second press gets out of a plugin that hangs
        raise KeyboardInterrupt
    _pressed.set()


def raise_if_pending() -> None:
    if _pressed.is_set() and threading.current_thread() is threading.main_thread():
        _pressed.clear()
        raise KeyboardInterrupt


@contextmanager
def deferred() -> Iterator[None]:
    """Inside, Ctrl-C is raised only by `raise_if_pending`, or on the way out."""
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, _note)
    try:
        yield
        raise_if_pending()
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        _pressed.clear()
