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

_SEAL = 64  # the length of the *seal*, which ends the file: the digest of all before it, in hexadecimal
_HEADER = "header.json"
_SLICE = 1 << 23  # so many bytes are written between two checks for Ctrl-C
# How many seconds Ctrl-C waits for a checkpoint. It is to take a second in all, with the other files and the
# exit.
_LONGEST_WAIT = 0.3


class Abandoned(Exception):
    """Ctrl-C could not wait for a large checkpoint to be written. The earlier one is left as it was."""


def abandon_if_overdue() -> None:
    """Raise `Abandoned` if Ctrl-C has waited too long."""
    if _interrupts.waited() > _LONGEST_WAIT:
        raise Abandoned


class _SlicedWriter:
    """Writes a member of the zip file to the disk in slices, as one long fsync could not be abandoned."""

    def __init__(self, member: IO[bytes], file: IO[bytes]) -> None:
        self._member = member
        self._file = file

    def write(self, data: bytes) -> None:
        for start in range(0, len(data), _SLICE):
            written = self._member.write(memoryview(data)[start : start + _SLICE])
            if written == _SLICE:
                self._file.flush()
                os.fsync(self._file.fileno())
                abandon_if_overdue()


def _digest(file: IO[bytes]) -> bytes:
    """The digest of all but the seal. Afterwards, the file's position is at the beginning of the seal."""
    left = file.seek(0, os.SEEK_END) - _SEAL
    digest = hashlib.sha256()
    file.seek(0)
    while left > 0:
        chunk = file.read(min(left, _SLICE))
        if not chunk:
            break
        digest.update(chunk)
        left -= len(chunk)
        if left:
            abandon_if_overdue()
    return digest.hexdigest().encode()


def write(path: Path, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    """Write a sealed archive, whole or not at all."""
    with atomic(path, binary=True) as file:
        with zipfile.ZipFile(file, "w") as archive:
            archive.comment = b" " * _SEAL
            archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header))
            for name, array in arrays.items():
                with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                    np.lib.format.write_array(_SlicedWriter(member, file), array, allow_pickle=False)
        seal = _digest(file)
        file.seek(-_SEAL, os.SEEK_END)
        file.write(seal)


def damaged(path: Path, reason: object) -> ScenarioError:
    return ScenarioError(
        f"{path}: the checkpoint is damaged: {reason}. Move it away to repeat the run from its beginning"
    )


def read(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and the arrays of an archive, after its seal has been checked."""
    try:
        with path.open("rb") as file:
            if _digest(file) != file.read():
                raise ValueError("its checksum does not match")
            with np.load(path, allow_pickle=False) as archive:
                arrays = {name: archive[name] for name in archive.files if name != _HEADER}
                return json.loads(archive[_HEADER]), arrays
    except (OSError, ValueError, KeyError, zipfile.BadZipFile) as error:
        raise damaged(path, error) from None
