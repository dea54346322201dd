"""Turns as a table, for a terminal or as HTML."""

import html
from collections.abc import Sequence
from typing import NamedTuple

from popsim._inspection import text_columns
from popsim._inspection.text_columns import Row, printable
from popsim._inspection.turn import Turn

WIDTH = 100
_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"  # or a notebook would typeset names with a `$`
_WHEN_AND_WHO = ("interaction", "time", "agent")


class _Cells(NamedTuple):
    """A turn, as text. `own` and `partners` have a place for each field."""

    when_and_who: Row
    own: Row
    partner: str
    partners: Row
    cause: str


class _Layout(NamedTuple):
    header: Row
    rows: Sequence[Sequence[Row]]  # for each turn
    to_the_right: list[bool]

    @property
    def widths(self) -> list[int]:
        return text_columns.natural_widths([self.header, *(row for rows in self.rows for row in rows)])


def _cells(turns: Sequence[Turn], arrow: str) -> list[_Cells]:
    found = []
    for turn, time in zip(turns, _times(turns), strict=True):
        own = [
            printable(old) if old == new else f"{printable(old)} {arrow} {printable(new)}"
            for old, new in zip(turn.before._asdict().values(), turn.after._asdict().values(), strict=True)
        ]
        if turn.partner_before is None:
            partner, partners = "none", [""] * len(own)
        else:
            partner, partners = (
                printable(turn.names[1]),
                [*map(printable, turn.partner_before._asdict().values())],
            )
        when_and_who = str(turn.index), time, printable(turn.names[0])
        found.append(_Cells(when_and_who, own, partner, partners, printable(turn.cause or "")))
    return found


def _times(turns: Sequence[Turn]) -> list[str]:
    """With the same number of decimals, if that takes no more digits than a time is given with."""
    texts = [f"{turn.time:.10g}" for turn in turns]
    decimals = max(len(text.partition(".")[2]) for text in texts)
    if any("e" in text for text in texts):
        return texts
    even = [f"{turn.time:.{decimals}f}" for turn in turns]
    return even if max(map(len, even)) <= 12 else texts


def _side_by_side(cells: list[_Cells], fields: Row) -> _Layout:
    rows = [[(*each.when_and_who, *each.own, each.partner, *each.partners)] for each in cells]
    left = [False] * len(fields)
    return _Layout((*_WHEN_AND_WHO, *fields, "partner", *fields), rows, [True] * 3 + left + [True] + left)


def _partner_below(cells: list[_Cells], fields: Row) -> _Layout:
    rows = [
        [(*each.when_and_who, *each.own)]
        + ([] if each.cause else [("", "", f"met {each.partner}", *each.partners)])
        for each in cells
    ]
    return _Layout((*_WHEN_AND_WHO, *fields), rows, [True] * 3 + [False] * len(fields))


def _row_per_field(cells: list[_Cells], fields: Row) -> _Layout:
    rows = [
        [
            (*(("",) * 4 if place else (*each.when_and_who, each.partner)), *values)
            for place, values in enumerate(zip(fields, each.own, each.partners, strict=True))
        ]
        for each in cells
    ]
    header = (*_WHEN_AND_WHO, "partner", "field", "agent's value", "partner's value")
    return _Layout(header, rows, [True] * 4 + [False] * 3)


def _latest(turns: Sequence[Turn], most: int | None) -> tuple[list[Turn], str]:
    """Those to show, and what to say of the others."""
    skipped = 0 if most is None else max(0, len(turns) - most)
    return list(turns[skipped:]), f"... {skipped:,} more before these" if skipped else ""


def as_lines(turns: Sequence[Turn], most: int | None, width: int = WIDTH) -> list[str]:
    """The last `most` turns, in the first layout that fits. The last layout fits by wrapping."""
    shown, note = _latest(turns, most)
    lines = [note] if note else []
    if not shown:
        return lines
    cells, fields = _cells(shown, "->"), [*map(printable, shown[0].before._fields)]
    for arrange in (_side_by_side, _partner_below, _row_per_field):
        layout = arrange(cells, fields)
        if text_columns.total(layout.widths) <= width:
            break
    widths = text_columns.narrowed(layout.widths, width, kept=4)
    lines += text_columns.lines_of(layout.header, widths, layout.to_the_right)
    indent = " " * (widths[0] + len(text_columns.GAP))
    for each, rows in zip(cells, layout.rows, strict=True):
        for row in rows:
            lines += text_columns.lines_of(row, widths, layout.to_the_right)
        if each.cause:
            lines += [indent + part for part in text_columns.wrapped(f"({each.cause})", width - len(indent))]
    return lines


def as_html(turns: Sequence[Turn], most: int | None) -> str:
    """The last `most` turns. Values that changed are bold."""

    def cell(text: str, tag: str = "td", span: int = 1, bold: bool = False) -> str:
        inner = f"<strong>{html.escape(text)}</strong>" if bold else html.escape(text)
        return f'<{tag} colspan="{span}">{inner}</{tag}>' if span > 1 else f"<{tag}>{inner}</{tag}>"

    shown, note = _latest(turns, most)
    if not shown:
        return paragraph(note or "No interactions.")
    fields = shown[0].before._fields
    header = [cell(name, "th") for name in (*_WHEN_AND_WHO, *fields, "partner", *fields)]
    groups = [cell("", "th")] * 2 + [
        cell(f"the {who}", "th", len(fields) + 1) for who in ("agent", "partner")
    ]
    body = ""
    for turn, each in zip(shown, _cells(shown, "→"), strict=True):
        row = [cell(text) for text in each.when_and_who]
        for name, text in zip(fields, each.own, strict=True):
            row.append(cell(text, bold=getattr(turn.before, name) != getattr(turn.after, name)))
        if each.cause:
            row.append(cell(each.cause, span=len(fields) + 1))
        else:
            row += map(cell, (each.partner, *each.partners))
        body += f"<tr>{''.join(row)}</tr>"
    head = f"<tr>{''.join(groups)}</tr><tr>{''.join(header)}</tr>"
    table = f'<table class="{_NO_MATHEMATICS}"><thead>{head}</thead><tbody>{body}</tbody></table>'
    return paragraph(note) + table if note else table


def paragraph(text: str) -> str:
    return f'<p class="{_NO_MATHEMATICS}">{html.escape(text)}</p>'
