"""The checkpoint's container: NumPy's .npz with a JSON header, sealed by a SHA-256 in the zip's comment."""

import hashlib
import json
import os
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from popsim import _interrupts
from popsim._errors import ScenarioError
from popsim._results.files import atomic

_SEAL = 64
_HEADER = "header.json"
_SLICE = 1 << 23  # bytes; a smaller file is never abandoned
_PATIENCE = 0.3  # seconds; what is left of Ctrl-C's second goes to the other files and the exit


class Abandoned(Exception):
    """Ctrl-C could not wait for a large file, which is left as it was."""


def give_way() -> None:
    if _interrupts.waited() > _PATIENCE:
        raise Abandoned


class _InSlices:
    """Takes each slice of a member to the disk, since one long fsync at the end could not be abandoned."""

    def __init__(self, member: IO[bytes], file: IO[bytes]) -> None:
        self._member, self._file = member, file

    def write(self, data: bytes) -> None:
        for start in range(0, len(data), _SLICE):
            if self._member.write(memoryview(data)[start : start + _SLICE]) == _SLICE:
                self._file.flush()
                os.fsync(self._file.fileno())
                give_way()


def _digest(file: IO[bytes]) -> bytes:
    """Of all but the seal, where it leaves the file."""
    left, digest = file.seek(0, 2) - _SEAL, hashlib.sha256()
    file.seek(0)
    while left > 0 and (chunk := file.read(min(left, _SLICE))):
        digest.update(chunk)
        if left := left - len(chunk):
            give_way()
    return digest.hexdigest().encode()


def write(path: Path, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    with atomic(path, binary=True) as file:
        with zipfile.ZipFile(file, "w") as archive:
            archive.comment = b" " * _SEAL
            archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header))
            for name, array in arrays.items():
                with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                    np.lib.format.write_array(_InSlices(member, file), array, allow_pickle=False)
        seal = _digest(file)
        file.seek(-_SEAL, 2)
        file.write(seal)


def damaged(path: Path, reason: object) -> ScenarioError:
    return ScenarioError(
        f"{path}: the checkpoint is damaged: {reason}. Move it away to repeat the run from its beginning"
    )


def read(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    try:
        with path.open("rb") as file:
            if _digest(file) != file.read():
                raise ValueError("its checksum does not match")
            with np.load(path, allow_pickle=False) as archive:
                arrays = {name: archive[name] for name in archive.files if name != _HEADER}
                return json.loads(archive[_HEADER]), arrays
    except (OSError, ValueError, KeyError, zipfile.BadZipFile) as error:
        raise damaged(path, error) from None
