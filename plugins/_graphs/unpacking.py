"""The text in a data file, whichever way it is packed and encoded."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import PurePosixPath
from typing import Any

import popsim

_OPENERS: dict[bytes, Callable[[io.BytesIO], Any]] = {  # by the bytes with which a compressed file begins
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
# The errors that a damaged archive may raise.
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)
_CHUNK_BYTES = 1 << 24
_MOST_GZIP_RATIO = 1032  # the most bytes that one byte of a gzip file can unpack to
# UTF-32 comes first, as one of its byte-order marks begins with one of UTF-16.
_MARKED_ENCODINGS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
# From the stand-in for a byte that is not UTF-8 to its character in Windows-1252. The five bytes that have
# none there get that of Latin-1, so that different names stay different.
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def text_of(file: "popsim.DataFile", doubts: list[str]) -> bytes:
    """The file's text, unpacked and in UTF-8, with line feeds between its lines. It may add to `doubts`."""
    try:
        data = _unpacked(file.data)
    except _DAMAGE as error:
        raise ValueError(f"it cannot be unpacked: {error}") from None
    data = _in_utf8_if_marked(data)
    if b"\0" in data[:4096]:
        raise ValueError("it is not a text file. If it is a spreadsheet, save it as CSV in UTF-8")
    if b"\n" not in data:
        data = data.replace(b"\r", b"\n")
    if data.isascii():
        return data
    try:
        text = data.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = _guessed_text(data, doubts)
    return text.replace("\u00a0", " ").encode()


def _in_utf8_if_marked(data: bytes) -> bytes:
    """The data in UTF-8, if a byte-order mark or an XML declaration gives it another encoding."""
    encoding = next((name for name, marks in _MARKED_ENCODINGS.items() if data.startswith(marks)), None)
    if encoding is None:
        declared = re.match(rb"""\s*<\?xml[^>]*encoding\s*=\s*["'](?!(?i:utf))([-\w]+)""", data)
        if declared is None or _is_utf8(
            data
        ):  # An editor that saves in UTF-8 leaves the declaration as it is.
            return data
        encoding = declared[1].decode()
    try:
        return data.decode(encoding).encode()
    except (LookupError, UnicodeError) as error:
        raise ValueError(f"it is marked as {encoding}, but cannot be read so: {error}") from None


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _guessed_text(data: bytes, doubts: list[str]) -> str:
    """The text with each byte that is not UTF-8 read as Windows-1252, with a warning unless in a comment."""
    text = data.decode("utf-8-sig", "surrogateescape")
    row = re.search(r"(?m)^(?![ \t]*[#%]).*[\udc80-\udcff].*", text)
    if row:
        line = text.count("\n", 0, row.start()) + 1
        shown = row[0].translate(_WINDOWS_1252).strip()[:60]
        doubts.append(
            f"line {line} is not UTF-8, and is read as Windows-1252: {shown!r}. Save the file as UTF-8 to "
            "be sure of its names"
        )
    return text.translate(_WINDOWS_1252)


def _unpacked(data: bytes) -> bytes:
    """The content of a zip, gzip, bzip2, xz or tar file. Any other data is returned as it is."""
    if data.startswith(b"PK\3\4"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if "[Content_Types].xml" in archive.namelist():
                raise ValueError("it is a spreadsheet or a document; save it as CSV")
            file_names = [name for name in archive.namelist() if name[-1] != "/"]
            member = archive.getinfo(_only_table(file_names))
            _check_size(member.file_size)
            data = _read(archive.open(member))
    for signature, opener in _OPENERS.items():
        if data.startswith(signature):
            if opener is gzip.open:  # a gzip file ends with its unpacked size, modulo 4 GB
                _check_size(min(int.from_bytes(data[-4:], "little"), _MOST_GZIP_RATIO * len(data)))
            data = _read(opener(io.BytesIO(data)))
            break
    if data[257:262] == b"ustar":  # the signature of a tar file
        with tarfile.open(fileobj=io.BytesIO(data)) as folder:
            entry = folder.getmember(_only_table([each.name for each in folder if each.isfile()]))
            _check_size(entry.size)
            data = _read(folder.extractfile(entry))
    return data


def _only_table(names: Sequence[str]) -> str:
    """The one file of an archive that holds the data. Raises ValueError if that is not clear."""
    ignored = (".", "readme", "license", "meta.")
    tables = [name for name in names if not PurePosixPath(name).name.lower().startswith(ignored)]
    # An archive from the KONECT collection has its edges in the file out.NAME.
    tables = [name for name in tables if PurePosixPath(name).name.startswith("out.")] or tables
    if len(tables) != 1:
        raise ValueError(
            f"it must hold one table, but has {', '.join(tables[:6]) or 'none'}; unpack the one you mean"
        )
    return tables[0]


def _read(stream: Any) -> bytes:
    """All of a stream, read in chunks so that it is refused as soon as it passes the limit."""
    chunks = []
    size = 0
    with stream:
        while chunk := stream.read(_CHUNK_BYTES):
            chunks.append(chunk)
            size += len(chunk)
            _check_size(size)
    return b"".join(chunks)


def _check_size(size: int) -> None:
    if size > popsim.DataFile.LIMIT:
        raise ValueError(f"unpacked, it is larger than {popsim.DataFile.LIMIT:,} bytes, the limit")
