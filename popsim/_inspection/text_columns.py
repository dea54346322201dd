"""Lays text out in columns. What is too long is wrapped, and nothing is cut off."""

import unicodedata
from collections.abc import Sequence
from itertools import zip_longest

GAP = "  "

Row = Sequence[str]


def width_of(text: str) -> int:
    """In a terminal, where Chinese characters and emoji take two places."""
    return len(text) if text.isascii() else sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def printable(value: object) -> str:
    """A line break or an escape in a user's value would tear the table."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


def wrapped(text: str, width: int) -> list[str]:
    """Broken at spaces, and within a word only if that is longer than a line."""
    lines = []
    while width_of(text) > width:
        end = min(width, len(text))
        while end > 1 and width_of(text[:end]) > width:
            end -= 1
        space = text.rfind(" ", 1, end + 1)
        lines.append(text[: end if space < 0 else space])
        text = text[end if space < 0 else space + 1 :]
    return [*lines, text]


def natural_widths(rows: Sequence[Row]) -> list[int]:
    return [max(map(width_of, column)) for column in zip(*rows, strict=True)]


def total(widths: Sequence[int]) -> int:
    return sum(widths) + len(GAP) * (len(widths) - 1)


def narrowed(widths: Sequence[int], most: int, kept: int) -> list[int]:
    """The widest columns give way until all fit, but for the first `kept`."""
    widths = [min(width, most) for width in widths]
    while total(widths) > most and (widest := max(widths[kept:])) > 2:
        widths[widths.index(widest, kept)] -= 1
    return widths


def lines_of(row: Row, widths: Sequence[int], to_the_right: Sequence[bool]) -> list[str]:
    def padded(text: str, width: int, right: bool) -> str:
        space = " " * (width - width_of(text))
        return space + text if right else text + space

    cells = map(wrapped, row, widths)
    return [
        GAP.join(map(padded, parts, widths, to_the_right)).rstrip()
        for parts in zip_longest(*cells, fillvalue="")
    ]
