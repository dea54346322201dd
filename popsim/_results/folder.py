"""A folder for results: one run at a time, and it never loses what it held before."""

import itertools
import os
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from popsim._errors import ScenarioError, warn
from popsim._results.files import atomic

EARLIER = "earlier"
LOCK = ".popsim.lock"

Code = Mapping[str, tuple[Path, bytes]]  # by the name of the copy: the original, and its source


def ensure_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder):
            pass
    except OSError as error:
        reason = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror
        raise ScenarioError(
            f"cannot write to the output folder {folder}: {reason}; choose another --out"
        ) from None


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Makes the folder, and takes it away again if it stays empty.

    The lock ends with the process, however that ends.
    """
    made = [each for each in (folder, *folder.parents) if not os.path.lexists(each)]
    ensure_writable(folder)
    descriptor = _lock(folder)
    try:
        yield
    finally:
        with suppress(OSError):
            (folder / LOCK).unlink()
        os.close(descriptor)
        with suppress(OSError):
            for each in made:
                each.rmdir()


def _lock(folder: Path) -> int:
    """Opens and locks the folder's lock file, and returns its descriptor.

    `filelock.FileLock` would leave its file among the results, and on some file systems it falls back to a
    lock that is only a file, which a killed run leaves behind.
    """
    while True:
        descriptor = os.open(folder / LOCK, os.O_RDWR | os.O_CREAT, 0o666)
        if not _tries_to_lock(descriptor):
            os.close(descriptor)
            raise ScenarioError(
                f"{folder} is in use by another run of popsim; wait for it, or choose another --out"
            )
        with suppress(FileNotFoundError):  # the run before may have removed the file after it was opened here
            if os.path.samestat(os.fstat(descriptor), (folder / LOCK).stat()):
                return descriptor
        os.close(descriptor)


def _tries_to_lock(descriptor: int) -> bool:
    """Whether the run may go ahead, as it also may on a file system that has no locks."""
    try:
        return filelock.lock_descriptor(descriptor, blocking=False)
    except OSError as error:
        warn(f"the output folder cannot be locked ({error.strerror}), so do not start a second run in it")
        return True


def refuse_to_replace(folder: Path, names: Collection[str], is_ours: Callable[[str], bool]) -> None:
    for name in names:
        if os.path.lexists(folder / name) and not is_ours(name):
            raise ScenarioError(
                f"{folder / name} is not a result of popsim's, or has been edited since, and a result would "
                "replace it. Choose another --out, or move the file"
            )


def set_aside(
    folder: Path, known: Collection[str], wanted: Collection[str], is_ours: Callable[[str], bool], code: Code
) -> Path | None:
    """Move popsim's own files of the `known` names to `earlier/NUMBER`. Returns that folder if needed.

    If someone else's file has one of the `wanted` names, it refuses, and moves nothing. Copies of `code` that
    are in place already stay, as they may be the originals.
    """
    outdated = outdated_code(folder, code)
    in_place = [name for name in code if name not in outdated]
    refuse_to_replace(folder, [*wanted, *outdated], is_ours)
    found = [name for name in (*known, *outdated) if os.path.lexists(folder / name) and is_ours(name)]
    if not found:
        return None
    places = (folder / EARLIER / str(number) for number in itertools.count(1))
    place = next(each for each in places if not each.exists())
    ensure_writable(place)
    for name in (*found, *in_place):
        (place / name).parent.mkdir(parents=True, exist_ok=True)
        (shutil.copyfile if name in in_place else os.rename)(folder / name, place / name)
    return place


def outdated_code(folder: Path, code: Code) -> list[str]:
    """The names of the copies that are missing, or hold something else."""
    return [
        name
        for name, (_, source) in code.items()
        if not (folder / name).is_file() or (folder / name).read_bytes() != source
    ]


def write_code(folder: Path, code: Code) -> None:
    for name in outdated_code(folder, code):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with atomic(folder / name, binary=True) as file:
            file.write(code[name][1])
