"""Prepares a file in the format Matrix Market for SciPy, which reads a number only as far as it can.

Left to itself, SciPy takes 1.0D+02 and 1,5 for 1, and so it does 1.5 in a matrix of integers.
"""

import re

from .table_text import table_start

_BANNER = re.compile(rb"(?im)^[ \t]*%+[ \t]*matrix[ _]?market[ \t]+(matrix[ \t].*)$")


def has_banner(text: bytes) -> bool:
    """Whether a comment at the top is the format's banner, however that is spelled."""
    return bool(_BANNER.search(text, 0, table_start(text)))


def in_standard_form(text: bytes) -> bytes:
    """The file with the standard banner as its first line, and numbers that SciPy reads to their ends.

    Each line of numbers keeps its position, so that SciPy's messages name the right one.
    """
    start = table_start(text)
    banner = _BANNER.search(text, 0, start)
    if banner is None:
        raise ValueError("expected a first line such as %%MatrixMarket matrix coordinate real general")
    kind = re.sub(rb"integer|double", b"real", banner[1].lower())
    comment_lines = text.count(b"\n", 0, start)
    head = b"%%MatrixMarket " + kind + b"\n%" * (comment_lines - 1)
    return b"\n".join([head, _plain_numbers(text[start:], comment_lines + 1), b""])


def _plain_numbers(body: bytes, first_line: int) -> bytes:
    """The lines of numbers, with Fortran's exponents rewritten. Anything else in them is refused."""
    marks = body.translate(None, b"0123456789 \t\r\n")
    if not marks.translate(None, b".").replace(b"e-", b"").replace(b"e+", b""):
        return body
    body = re.sub(rb"%.*", b"", body).translate(bytes.maketrans(b"dDE", b"eee"))
    # Fortran leaves out the letter before an exponent of three digits, as in 1.0-100.
    body = re.sub(rb"([-+])(?<=\d[-+])(?=\d{3}\s)", rb"e\1", body + b"\n")
    stray = re.search(rb"[^-+.e\d\s]|[-+](?<=\d[-+])", body)
    if stray:
        line = first_line + body.count(b"\n", 0, stray.start())
        shown = body.split(b"\n")[line - first_line].decode().strip()
        raise ValueError(f"line {line}: expected numbers such as 12, 0.5 or 1e-3, not {shown[:60]!r}")
    return body
