"""Reads a table with a pair of nodes in each row, as SNAP, KONECT, spreadsheets and programs write them."""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import popsim

Role = Literal["source", "target", "weight", "time", "skip"]
Names = Literal["auto", "text"]

_HEADINGS: dict[Role, str] = {
    "source": r"start|initiator|sender|origin|u|i|(from|source|src)(node)?(id)?|(node|id|person|v)[1a]",
    "target": r"end|responder|receiver|v|j|(to|target|dst|destination)(node)?(id)?|(node|id|person|v)[2b]",
    "weight": r"weights?|w",
    "time": r"t|time|timestamp|date|datetime|unixts|ts",
}
_PREAMBLE = re.compile(rb"(?:[ \t]*(?:(?:[#%]|sep=)[^\n]*)?\r?\n)*+")
_SAMPLE = 1 << 16  # bytes


def role_of(heading: str) -> Role:
    word = re.sub(r"[\W_]", "", heading.lower())
    return next((role for role, words in _HEADINGS.items() if re.fullmatch(words, word)), "skip")


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?(\d+[.,]?\d*|\.\d+)([eE][-+]?\d+)?", text))


class EdgeTable:
    """`headings` is empty if the file has none. `doubts` are warnings for the user."""

    def __init__(self, text: bytes, header: bool | None) -> None:
        if len(text) > 4 * popsim.Edges.LIMIT and text.count(b"\n") > popsim.Edges.LIMIT:
            raise ValueError(f"it has more than {popsim.Edges.LIMIT:,} lines, the limit")
        preamble = _PREAMBLE.match(text)
        start = preamble.end() if preamble else 0
        self.comments = [line.strip() for line in text[:start].decode().splitlines() if line.strip()]
        self.doubts: list[str] = []
        self._first_line, self._text = text.count(b"\n", 0, start) + 1, _without_comments(text[start:])
        self._separator = _separator_in(self._text)
        self._skipped = 0  # rows at the top
        rows = [fields for _, fields in itertools.islice(self._rows(), 2)]
        if not rows:
            raise ValueError("it has no rows")
        has_words = not any(map(_is_number, rows[0]))
        is_of_pandas = rows[0][:2] == ["0", "1"] and not any(map(_is_number, rows[-1][:2]))
        seems_header = is_of_pandas or (has_words and any(map(_is_number, rows[-1])))
        self._skipped = int(seems_header if header is None else header)
        self.headings = rows[0] if self._skipped else self._commented_headings(len(rows[0]))
        self.width = len(rows[0] if len(rows) == 1 else rows[self._skipped])
        self.frame = self._parsed()
        if not _is_number(rows[-1][0]):
            self._look_for_hashtags(text)
        if header is None and has_words and not self._skipped and len(rows) > 1:
            self._settle_the_first_row(rows[0])

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        """Slowly, each with the number of its line."""
        for number, raw in enumerate(io.BytesIO(self._text), self._first_line):
            if line := raw.decode().strip(" \r\n" if self._separator else None):
                line = line if self._separator else line.replace("\t", " ")
                try:
                    (fields,) = csv.reader([line], delimiter=self._separator or " ", skipinitialspace=True)
                except csv.Error as error:
                    raise ValueError(f"line {number}: {error}") from None
                yield number, [field.strip() for field in fields]

    def line_of(self, row: int) -> int:
        return next(itertools.islice(self._rows(), row + self._skipped, None))[0]

    def _commented_headings(self, width: int) -> list[str]:
        words = re.split(r"[\s,;]+", self.comments[-1].lstrip("#% \t")) if self.comments else []
        return words if len(words) == width and {"source", "target"} <= set(map(role_of, words)) else []

    def _parsed(self, as_text: Sequence[int] = ()) -> pd.DataFrame:
        if self.width < 2:
            raise ValueError(
                f"line {self.line_of(0)}: expected two nodes, apart by a space, a tab, a comma or a semicolon"
            )
        try:
            frame = pd.read_csv(
                io.BytesIO(self._text),
                sep=self._separator or r"\s+",
                header=None,
                skiprows=self._skipped,
                dtype=dict.fromkeys(as_text, object),
                na_filter=False,
                skipinitialspace=True,
                low_memory=False,
            )
        except pd.errors.EmptyDataError:
            raise ValueError("it has a header, and no rows") from None
        except pd.errors.ParserError as error:
            self._refuse_uneven_rows()
            raise ValueError(f"it cannot be read as a table: {error}") from None
        if not pd.api.types.is_numeric_dtype(last := frame.iloc[:, -1]) and (last == "").any():
            self._refuse_uneven_rows()
        return frame

    def _refuse_uneven_rows(self) -> None:
        for row, (line, fields) in enumerate(itertools.islice(self._rows(), self._skipped, None)):
            if len(fields) != self.width:
                hint = ". Each row must be one edge. If the first is a header, say `header: true`" * (
                    row == 1 and not self._skipped
                )
                shown = repr((self._separator or " ").join(fields)[:60])
                raise ValueError(
                    f"line {line}: expected {self.width} columns, as in the rows before, not {shown}{hint}"
                )

    def _look_for_hashtags(self, text: bytes) -> None:
        for match in re.finditer(rb"(?m)^[#%]\w.*$", text):
            fields = match[0].decode().split(self._separator)
            if len(fields) == self.width and list(map(str.strip, fields)) != self.headings:
                line = text.count(b"\n", 0, match.start()) + 1
                self.doubts.append(
                    f"line {line} is taken for a comment. If {fields[0]} is a node, put it in quotes"
                )
                return

    def _settle_the_first_row(self, fields: list[str]) -> None:
        """Where nodes are words too, a header shows by words that come nowhere else."""
        if self.frame.iloc[1:, :2].isin(fields[:2]).any(axis=None):
            return
        if {"source", "target"} <= set(map(role_of, fields)):
            self.headings, self._skipped, self.frame = fields, 1, self.frame.iloc[1:]
        else:
            self.doubts.append(
                f"line {self._first_line} is taken for an edge between {fields[0]!r} and {fields[1]!r}, "
                "which come nowhere else. Say `header: true` if it is a header, or else `header: false`"
            )

    def roles(self, given: Sequence[Role] | None) -> Sequence[Role] | None:
        """Those given, or else those of the headings, if these name the two nodes."""
        roles = list(map(role_of, self.headings[: self.width])) if given is None else given
        is_clear = (
            roles.count("source") == roles.count("target") == 1 >= max(map(roles.count, ("weight", "time")))
        )
        if given is not None and not (is_clear and len(given) <= self.width):
            raise popsim.OptionError(
                "columns",
                f"expected `source` and `target` once each, and at most the {self.width} "
                "columns that the file has",
            )
        return roles if is_clear else None

    def ambiguity(self, *examples: str) -> ValueError:
        first = " ".join(self.headings or map(str, self.frame.iloc[0]))
        return ValueError(
            f"it has {self.width} columns ({first[:60]}), and it is not clear what they mean. Say so with "
            f"the option `columns`, as in {' or '.join(examples)}"
        )

    def numbers(self, column: int, what: str) -> NDArray[np.float64]:
        values = self.frame.iloc[:, column]
        if self._separator != "," and not pd.api.types.is_numeric_dtype(values):
            values = values.astype(str).str.replace(",", ".")  # as spreadsheets write it in many countries
        numbers = pd.to_numeric(values, errors="coerce").to_numpy(np.float64)
        if (bad := ~(np.isfinite(numbers) & (numbers >= 0))).any():
            value = str(self.frame.iloc[bad.argmax(), column])
            raise ValueError(
                f"line {self.line_of(int(bad.argmax()))}: expected a {what} from 0 on, not {value!r}"
            )
        return numbers

    def nodes(self, roles: Sequence[Role], names: Names) -> tuple[NDArray[np.int64], Any]:
        """Each row's two nodes, as places among the names, and these names."""
        columns = [roles.index("source"), roles.index("target")]
        ends, padded = self.frame.iloc[:, columns], re.search(rb"(?<![\d.:+-])0\d", self._text[:_SAMPLE])
        if names == "auto" and all(kind.kind in "iuf" for kind in ends.dtypes) and not padded:
            values = ends.to_numpy()
            if values.dtype.kind != "f" or ((values % 1 == 0) & (np.abs(values) < 2**53)).all():
                return _numbered(values if values.dtype.kind != "f" else values.astype(np.int64))
        places, written = pd.factorize(self._parsed(columns).iloc[:, columns].to_numpy().ravel())
        same, labels = pd.factorize(np.array([name.strip() for name in written], object))
        places = same[places].reshape(-1, 2)
        is_numeral = np.array([name.lstrip("-").isdecimal() for name in labels])
        is_amiss = (labels == "") | (~is_numeral & (names == "auto" and is_numeral.mean() > 0.5))
        if is_amiss.any():
            row, name = int(is_amiss[places].any(axis=1).argmax()), labels[is_amiss][0]
            cause = f"most nodes are whole numbers, but {name!r} is none. If it is a node, say `names: text`"
            raise ValueError(f"line {self.line_of(row)}: {cause if name else 'a node is missing'}")
        return places, labels.tolist()


def _numbered(values: NDArray[np.integer]) -> tuple[NDArray[np.int64], NDArray[np.integer]]:
    if values.min() < 0 or values.max() > 8 * values.size:
        places, names = pd.factorize(values.ravel(), sort=True)
        return places.reshape(-1, 2), names
    occurs = np.zeros(int(values.max()) + 1, bool)
    occurs[values] = True
    return values.astype(np.int64, copy=False) if occurs.all() else (np.cumsum(occurs) - 1)[
        values
    ], np.flatnonzero(occurs)


def _without_comments(text: bytes) -> bytes:
    """Their lines stay, so that the others keep their numbers. A name may have a # in it, as in C#."""
    if b"#" not in text and b"%" not in text:
        return text
    return re.sub(rb"(?m)^[ \t]*[#%].*$|(?<=\d)[ \t]+#.*$", b"", text)


def _separator_in(text: bytes) -> str | None:
    """None for any run of spaces and tabs."""
    lines = [re.sub(r'"[^"]*"', "", line) for line in text[:_SAMPLE].decode(errors="ignore").splitlines()[:2]]
    if not lines or re.fullmatch(r"\s*[-\d]+\s+[-\d]+(\s[^;]*)?", lines[-1]):
        return None
    return next((mark for mark in "\t;," if mark in lines[0]), None)
