"""The text in a data file, whichever way it is packed and encoded."""

import bz2
import codecs
import gzip
import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import PurePosixPath
from typing import Any

import popsim

_STREAMS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)
_PIECE = 1 << 24
_MOST_PER_BYTE = 1032  # that gzip can unpack to


def text_of(file: "popsim.DataFile") -> bytes:
    """As UTF-8, with a line feed at the end of each line."""
    try:
        data = _unpacked(file.data)
    except _DAMAGE as error:
        raise ValueError(f"it cannot be unpacked: {error}") from None
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", "replace").encode()
    if b"\0" in data[:4096]:
        raise ValueError("it is not a text file. If it is a spreadsheet, save it as CSV")
    if not data.isascii():
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", "replace")
        data = text.replace("\u00a0", " ").encode()
    return data if b"\n" in data else data.replace(b"\r", b"\n")


def _unpacked(data: bytes) -> bytes:
    if data.startswith(b"PK\3\4"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if "[Content_Types].xml" in archive.namelist():
                raise ValueError("it is a spreadsheet or a document; save it as CSV")
            member = archive.getinfo(_only_table([each for each in archive.namelist() if each[-1] != "/"]))
            _check_size(member.file_size)
            data = _read(archive.open(member))
    for mark, opened in _STREAMS.items():
        if data.startswith(mark):
            if opened is gzip.open:  # it ends with its size, less any multiple of 4 GB
                _check_size(min(int.from_bytes(data[-4:], "little"), _MOST_PER_BYTE * len(data)))
            data = _read(opened(io.BytesIO(data)))
            break
    if data[257:262] == b"ustar":
        with tarfile.open(fileobj=io.BytesIO(data)) as folder:
            entry = folder.getmember(_only_table([each.name for each in folder if each.isfile()]))
            _check_size(entry.size)
            data = _read(folder.extractfile(entry))
    return data


def _only_table(names: Sequence[str]) -> str:
    """KONECT has its edges in the file out.NAME."""
    beside = (".", "readme", "license", "meta.")
    tables = [name for name in names if not PurePosixPath(name).name.lower().startswith(beside)]
    tables = [name for name in tables if PurePosixPath(name).name.startswith("out.")] or tables
    if len(tables) != 1:
        raise ValueError(
            f"it must hold one table, but has {', '.join(tables[:6]) or 'none'}; unpack the one you mean"
        )
    return tables[0]


def _read(stream: Any) -> bytes:
    pieces, size = [], 0
    with stream:
        while piece := stream.read(_PIECE):
            pieces.append(piece)
            _check_size(size := size + len(piece))
    return b"".join(pieces)


def _check_size(size: int) -> None:
    if size > popsim.DataFile.LIMIT:
        raise ValueError(f"unpacked, it is larger than {popsim.DataFile.LIMIT:,} bytes, the limit")
