"""The decorators that compile a function with Numba, and the folder where compiled code is kept."""

import hashlib
import os
import shutil
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from popsim._progress import is_watched

Function = TypeVar("Function", bound=Callable[..., object])

_PACKAGE = Path(__file__).parents[1]
_PREFIX = "popsim-kernels-"
# The folders and files from which a kernel may take helpers, constants and the layouts of its arguments.
_SHARED_SOURCES = ("_jit", "_engines", "_schedulers", "_tables", "_arrays.py", "_limits.py")


def _sources_digest() -> str:
    """Numba notices a change only in a kernel's own file, but helpers and layouts come from others."""
    digest = hashlib.sha256()
    for name in _SHARED_SOURCES:
        source = _PACKAGE / name
        files = [source] if source.is_file() else sorted(source.rglob("*.py"))
        for file in files:
            digest.update(file.read_bytes())
    return digest.hexdigest()[:16]


def _cache_folder() -> Path | None:
    """A folder for the kernels of just these sources, in the first place that can be written to."""
    beside_the_code = _PACKAGE / "_jit" / "__pycache__"
    users_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    name = _PREFIX + _sources_digest()
    for place in filter(None, (numba.config.CACHE_DIR, beside_the_code, users_cache)):
        folder = Path(place, name)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        # The other places may serve several installations.
        for outdated in set(beside_the_code.glob(f"{_PREFIX}*")) - {beside_the_code / name}:
            shutil.rmtree(outdated, ignore_errors=True)
        return folder
    warnings.warn(
        "popsim has no folder to keep its compiled code in, so it compiles again at each start. "
        "Set NUMBA_CACHE_DIR to a folder that you can write to",
        RuntimeWarning,
        stacklevel=1,
    )
    return None


_CACHE_FOLDER = _cache_folder()


class _Watch(event.Listener):
    """Times the compiler, and says once why nothing seems to happen."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._has_spoken = False
        self._started: list[float] = []  # a kernel's callees are compiled in its midst

    def on_start(self, compiling: event.Event) -> None:
        self._started.append(time.perf_counter())
        is_ours = str(compiling.data["dispatcher"].py_func.__module__).startswith("popsim.")
        if is_ours and is_watched() and not self._has_spoken:
            self._has_spoken = True
            print("popsim is compiling what this run needs. That takes some seconds, once.", file=sys.stderr)

    def on_end(self, compiling: event.Event) -> None:
        started = self._started.pop()
        if not self._started:
            self.seconds += time.perf_counter() - started


_WATCH = _Watch()
event.register("numba:compile", _WATCH)


def running_time() -> float:
    """A clock in seconds that stands still while Numba compiles."""
    return time.perf_counter() - _WATCH.seconds


def helper(function: Function) -> Function:
    """A part of a kernel, which is compiled into each kernel that calls it.

    It gets no entry for calls from Python, which would take longer to compile than the helper itself. Such a
    call runs the plain function.
    """
    options = {"error_model": "numpy", "forceinline": True, "_nrt": False, "no_cfunc_wrapper": True}
    return cast(Function, register_jitable(**options)(function))


def outer_helper(function: Function) -> Function:
    """A helper with one caller that calls large kernels.

    Compiled on its own, it would optimize them all again.
    """
    return cast(Function, numba.njit(inline="always")(function))


def also_in_kernels(function: Function) -> Function:
    """A plain Python function that kernels may call too."""
    return cast(Function, register_jitable(function))


def kernel(*, allocates: bool = False) -> Callable[[Function], Function]:
    """A compiled function that is kept on disk. It compiles at its first call.

    Unless it `allocates` arrays, Numba counts no references in it, which is dear in a tight loop.
    """

    def compiled(function: Function) -> Function:
        options = {
            "cache": _CACHE_FOLDER is not None,
            "nogil": True,
            "no_cfunc_wrapper": True,
            "error_model": "numpy",
            "_nrt": allocates,
        }
        # Numba reads this setting once, as it wraps the function.
        users_setting, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_CACHE_FOLDER or "")
        try:
            return cast(Function, numba.njit(**options)(function))
        finally:
            numba.config.CACHE_DIR = users_setting

    return compiled
