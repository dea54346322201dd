"""A folder for results, which never loses the ones that it held before."""

import itertools
import os
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from popsim._errors import ScenarioError
from popsim._results.files import atomic

EARLIER = "earlier"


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


def set_aside(folder: Path, names: Iterable[str]) -> Path | None:
    """Move the files of these names to `earlier/NUMBER`, and return that folder if there were any."""
    found = [name for name in dict.fromkeys(names) if os.path.lexists(folder / name)]
    if not found:
        return None
    places = (folder / EARLIER / str(number) for number in itertools.count(1))
    place = next(each for each in places if not each.exists())
    ensure_writable(place)
    for name in found:
        (place / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).rename(place / name)
    return place


def write_code(folder: Path, files: Mapping[str, tuple[Path, bytes]]) -> None:
    for name, (_, source) in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with atomic(folder / name, binary=True) as file:
            file.write(source)
