"""The decorators that compile a function with Numba, and the folder where compiled code is kept.

A *kernel* is a compiled function that Python can call, and that is cached on disk. A *helper* is a function
that is compiled into each kernel that calls it.
"""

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
_FOLDER_PREFIX = "popsim-kernels-"
# The folders and files from which a kernel may take helpers, constants and the layouts of its arguments,
# besides its own file. tests/jit/test_kernel_cache.py fails if a kernel takes any of these from elsewhere.
_SHARED_SOURCES = ("_jit", "_engines", "_schedulers", "_tables", "_arrays.py", "_limits.py")


def _sources_digest() -> str:
    """A hash of the shared sources, which is the key of the cache.

    Numba by itself notices a change only in a kernel's own file, and would go on using outdated code.
    """
    digest = hashlib.sha256()
    for name in _SHARED_SOURCES:
        source = _PACKAGE / name
        files = [source] if source.is_file() else sorted(source.rglob("*.py"))
        for file in files:
            digest.update(file.read_bytes())
    return digest.hexdigest()[:16]


def _cache_folder() -> Path | None:
    """Make the folder for the kernels of the present sources, in the first location that can be written to.

    If there is no such location, it warns and returns None.
    """
    beside_the_code = _PACKAGE / "_jit" / "__pycache__"
    users_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    name = _FOLDER_PREFIX + _sources_digest()
    for location in filter(None, (numba.config.CACHE_DIR, beside_the_code, users_cache)):
        folder = Path(location, name)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        # Only the folders beside the code are cleared out. Those elsewhere may serve other installations.
        for outdated in set(beside_the_code.glob(f"{_FOLDER_PREFIX}*")) - {beside_the_code / name}:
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


class _CompilerListener(event.Listener):
    """Adds up the time that Numba spends compiling, and tells a user at a terminal once about the wait."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._has_announced = False
        # A stack, because the functions that a kernel calls are compiled in the middle of its compilation.
        self._start_times: list[float] = []

    def on_start(self, compiling: event.Event) -> None:
        self._start_times.append(time.perf_counter())
        is_ours = str(compiling.data["dispatcher"].py_func.__module__).startswith("popsim.")
        if is_ours and is_watched() and not self._has_announced:
            self._has_announced = True
            print("popsim is compiling what this run needs. That takes some seconds, once.", file=sys.stderr)

    def on_end(self, compiling: event.Event) -> None:
        started = self._start_times.pop()
        if not self._start_times:
            self.seconds += time.perf_counter() - started


_LISTENER = _CompilerListener()
event.register("numba:compile", _LISTENER)


def running_time() -> float:
    """A clock in seconds that stands still while Numba compiles."""
    return time.perf_counter() - _LISTENER.seconds


def helper(function: Function) -> Function:
    """Mark a function as a part of kernels. It is inlined into each that calls it, and cannot allocate.

    It gets no wrapper for calls from Python, which would take longer to compile than the helper itself. Such
    a call runs the uncompiled function.
    """
    options = {"error_model": "numpy", "forceinline": True, "_nrt": False, "no_cfunc_wrapper": True}
    return cast(Function, register_jitable(**options)(function))


def outer_helper(function: Function) -> Function:
    """Mark a helper that has only one caller, and that itself calls large kernels.

    Numba pastes it into its caller before compiling. If it were compiled on its own first, as a `helper` is,
    LLVM would optimize all those kernels once more.
    """
    return cast(Function, numba.njit(inline="always")(function))


def also_in_kernels(function: Function) -> Function:
    """Mark an ordinary Python function so that kernels may call it too."""
    return cast(Function, register_jitable(function))


def kernel(*, allocates: bool = False) -> Callable[[Function], Function]:
    """Mark a function as a kernel. It is compiled at its first call, and the result is kept on disk.

    A kernel that creates arrays must say that it `allocates`. The others are compiled without Numba's
    reference counting, which is costly in a tight loop.
    """

    def compiled(function: Function) -> Function:
        options = {
            "cache": _CACHE_FOLDER is not None,
            "nogil": True,
            "no_cfunc_wrapper": True,
            "error_model": "numpy",
            "_nrt": allocates,
        }
        # Numba reads its cache folder only as it wraps a function, so the user's setting can be put back.
        users_setting = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = str(_CACHE_FOLDER or "")
        try:
            return cast(Function, numba.njit(**options)(function))
        finally:
            numba.config.CACHE_DIR = users_setting

    return compiled
