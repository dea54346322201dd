"""Lays text out in columns. What is too long is wrapped, and nothing is cut off.

Rich measures and wraps the text. Its `Table` is not used: it has no row that spans the columns, which the
cause of a turn needs, and it takes twenty times as long, which is seconds for the whole life of an agent.
"""

from collections.abc import Sequence
from itertools import zip_longest

from rich.cells import cell_len

GAP = "  "
_NARROWEST = 2  # room for one wide character

Row = Sequence[str]


def width_of(text: str) -> int:
    """The width in a terminal, where a Chinese character counts twice and a combining accent not at all."""
    return len(text) if text.isascii() else cell_len(text)


def printable(value: object) -> str:
    """The value as text, with escapes for line breaks and other characters that would tear a table."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


def wrapped(text: str, width: int) -> list[str]:
    """The text's lines, broken at spaces, and within a word only if that is longer than a line."""
    if width_of(text) <= width:
        return [text]
    from rich.console import Console  # late, as few tables need it and it is slow to import
    from rich.text import Text

    return [line.plain.rstrip() for line in Text(text).wrap(Console(), width, overflow="fold")]


def natural_widths(rows: Sequence[Row]) -> list[int]:
    return [max(map(width_of, column)) for column in zip(*rows, strict=True)]


def total(widths: Sequence[int]) -> int:
    return sum(widths) + len(GAP) * (len(widths) - 1)


def narrowed(widths: Sequence[int], most: int, kept: int) -> list[int]:
    """Widths whose total is at most `most`. The widest columns give way, but for the first `kept`."""
    widths = [min(width, most) for width in widths]
    while total(widths) > most and max(widths[kept:]) > _NARROWEST:
        widest = widths.index(max(widths[kept:]), kept)
        widths[widest] -= 1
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


def table(rows: Sequence[Row]) -> list[str]:
    """A line for each row, aligned to the left and as wide as it needs to be."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = natural_widths(rows)
    to_the_right = [False] * len(widths)
    return [line for row in rows for line in lines_of(row, widths, to_the_right)]
