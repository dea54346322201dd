"""Reads a table with a pair of nodes in each row.

Such tables come from spreadsheets, from programs, and from the collections of networks SNAP and KONECT.
"""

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

Role = Literal["source", "target", "weight", "time", "skip"]  # what a column means
Names = Literal["auto", "text"]  # whether nodes that look like numbers are read as numbers, or as text

# For each role, a pattern for the headings that stand for it, in lower case and without punctuation.
_HEADINGS: dict[Role, str] = {
    "source": r"start|initiator|sender|origin|u|i|(from|source|src)(node)?(id)?|(node|id|person|v)[1a]",
    "target": r"end|responder|receiver|v|j|(to|target|dst|destination)(node)?(id)?|(node|id|person|v)[2b]",
    "weight": r"weights?|w",
    "time": r"t|time|timestamp|date|datetime|unixts|ts",
}
# The lines before the table: empty ones, comments, and the `sep=;` of some spreadsheets.
_PREAMBLE = re.compile(rb"(?:[ \t]*(?:(?:[#%]|sep=)[^\n]*)?\r?\n)*+")
_SAMPLE_BYTES = 1 << 16  # how much of a file is looked at to guess its format


def role_of(heading: str) -> Role:
    """What a column with this heading means."""
    word = re.sub(r"[\W_]", "", heading.lower())
    return next((role for role, words in _HEADINGS.items() if re.fullmatch(words, word)), "skip")


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[-+]?(\d+[.,]?\d*|\.\d+)([eE][-+]?\d+)?", text))


class PairTable:
    """A table whose separator and header are guessed from its text.

    `frame` has its rows, and `width` is its number of columns. `headings` is empty if the file has none.
    `comments` are the lines before the table, and `doubts` are warnings for the user.
    """

    def __init__(self, text: bytes, header: bool | None) -> None:
        """`header` says whether the first row is one. With None, that is guessed."""
        if len(text) > 4 * popsim.Edges.LIMIT and text.count(b"\n") > popsim.Edges.LIMIT:
            raise ValueError(f"it has more than {popsim.Edges.LIMIT:,} lines, the limit")
        preamble = _PREAMBLE.match(text)
        start = preamble.end() if preamble else 0
        self.comments = [line.strip() for line in text[:start].decode().splitlines() if line.strip()]
        self.doubts: list[str] = []
        self._first_line = text.count(b"\n", 0, start) + 1
        self._text = _without_comments(text[start:])
        self._separator = _separator_in(self._text)

        top_rows = [fields for _, fields in itertools.islice(self._rows(), 2)]
        if not top_rows:
            raise ValueError("it has no rows")
        first, second = top_rows[0], top_rows[-1]  # they are the same if there is only one row
        first_is_all_words = not any(map(_is_number, first))
        has_pandas_header = first[:2] == ["0", "1"] and not any(map(_is_number, second[:2]))
        seems_header = has_pandas_header or (first_is_all_words and any(map(_is_number, second)))
        self._header_rows = int(seems_header if header is None else header)  # 0 or 1
        self.headings = first if self._header_rows else self._commented_headings(len(first))
        self.width = len(second if self._header_rows else first)
        self.frame = self._parsed()
        if not _is_number(second[0]):
            self._warn_of_commented_edge(text)
        if header is None and first_is_all_words and not self._header_rows and len(top_rows) > 1:
            self._settle_the_first_row(first)

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        """The line number and the fields of each row. This is slow, and serves for guesses and messages."""
        for number, raw in enumerate(io.BytesIO(self._text), self._first_line):
            # With a separator, a tab at either end of a line may border on an empty field.
            line = raw.decode().strip(" \r\n") if self._separator else raw.decode().strip().replace("\t", " ")
            if not line:
                continue
            try:
                (fields,) = csv.reader([line], delimiter=self._separator or " ", skipinitialspace=True)
            except csv.Error as error:
                raise ValueError(f"line {number}: {error}") from None
            yield number, [field.strip() for field in fields]

    def line_of(self, row: int) -> int:
        """The number of the file's line that has this row of `frame`."""
        return next(itertools.islice(self._rows(), row + self._header_rows, None))[0]

    def _commented_headings(self, width: int) -> list[str]:
        """The headings in the last comment before the table, as in `# FromNodeId ToNodeId`, if it has any."""
        words = re.split(r"[\s,;]+", self.comments[-1].lstrip("#% \t")) if self.comments else []
        return words if len(words) == width and {"source", "target"} <= set(map(role_of, words)) else []

    def _parsed(self, as_text: Sequence[int] = ()) -> pd.DataFrame:
        """The rows as pandas reads them. The columns `as_text` are not turned into numbers."""
        if self.width < 2:
            raise ValueError(
                f"line {self.line_of(0)}: expected two nodes, apart by a space, a tab, a comma or a semicolon"
            )
        try:
            frame = pd.read_csv(
                io.BytesIO(self._text),
                sep=self._separator or r"\s+",
                header=None,
                skiprows=self._header_rows,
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
        last_column = frame.iloc[:, -1]  # pandas fills a short row with empty text
        if not pd.api.types.is_numeric_dtype(last_column) and (last_column == "").any():
            self._refuse_uneven_rows()
        return frame

    def _refuse_uneven_rows(self) -> None:
        for row, (line, fields) in enumerate(itertools.islice(self._rows(), self._header_rows, None)):
            if len(fields) != self.width:
                hint = ""
                if row == 1 and not self._header_rows:
                    hint = ". Each row must be one edge. If the first is a header, say `header: true`"
                shown = repr((self._separator or " ").join(fields)[:60])
                raise ValueError(
                    f"line {line}: expected {self.width} columns, as in the rows before, not {shown}{hint}"
                )

    def _warn_of_commented_edge(self, text: bytes) -> None:
        """Warn of the first comment that may be an edge, whose first node begins with # or %."""
        for match in re.finditer(rb"(?m)^[#%]\w.*$", text):
            fields = match[0].decode().split(self._separator)
            if len(fields) == self.width and list(map(str.strip, fields)) != self.headings:
                line = text.count(b"\n", 0, match.start()) + 1
                self.doubts.append(
                    f"line {line} is taken for a comment. If {fields[0]} is a node, put it in quotes"
                )
                return

    def _settle_the_first_row(self, fields: list[str]) -> None:
        """Decide whether a first row of words is a header, in a table whose nodes are words too.

        It is an edge if one of its two nodes comes again, and else a header if its words are usual headings.
        """
        if self.frame.iloc[1:, :2].isin(fields[:2]).any(axis=None):
            return
        if {"source", "target"} <= set(map(role_of, fields)):
            self.headings = fields
            self._header_rows = 1
            self.frame = self.frame.iloc[1:]
        else:
            self.doubts.append(
                f"line {self._first_line} is taken for an edge between {fields[0]!r} and {fields[1]!r}, "
                "which come nowhere else. Say `header: true` if it is a header, or else `header: false`"
            )

    def roles(self, given: Sequence[Role] | None) -> Sequence[Role] | None:
        """The role of each column: as given, or else by the headings. None if these leave it unclear."""
        roles = list(map(role_of, self.headings[: self.width])) if given is None else given
        has_both_nodes_once = roles.count("source") == 1 and roles.count("target") == 1
        is_clear = has_both_nodes_once and roles.count("weight") <= 1 and roles.count("time") <= 1
        if given is not None and not (is_clear and len(given) <= self.width):
            raise popsim.OptionError(
                "columns",
                f"expected `source` and `target` once each, and at most the {self.width} "
                "columns that the file has",
            )
        return roles if is_clear else None

    def ambiguity(self, *examples: str) -> ValueError:
        """The error for columns whose roles are unclear, with examples of the option `columns`."""
        first = " ".join(self.headings or map(str, self.frame.iloc[0]))
        return ValueError(
            f"it has {self.width} columns ({first[:60]}), and it is not clear what they mean. Say so with "
            f"the option `columns`, as in {' or '.join(examples)}"
        )

    def numbers(self, column: int, what: str) -> NDArray[np.float64]:
        """A column of finite numbers that are not negative. An error calls each of them a `what`."""
        values = self.frame.iloc[:, column]
        if self._separator != "," and not pd.api.types.is_numeric_dtype(values):
            values = values.astype(str).str.replace(",", ".")  # as spreadsheets write it in many countries
        numbers = pd.to_numeric(values, errors="coerce").to_numpy(np.float64)
        are_bad = ~(np.isfinite(numbers) & (numbers >= 0))
        if are_bad.any():
            row = int(are_bad.argmax())
            value = str(self.frame.iloc[row, column])
            raise ValueError(f"line {self.line_of(row)}: expected a {what} from 0 on, not {value!r}")
        return numbers

    def nodes(self, roles: Sequence[Role], names: Names) -> tuple[NDArray[np.int64], Any]:
        """Each row's two nodes as indexes into a list of the nodes' names, and that list."""
        columns = [roles.index("source"), roles.index("target")]
        ends = self.frame.iloc[:, columns]
        are_numeric = all(dtype.kind in "iuf" for dtype in ends.dtypes)
        has_leading_zeros = re.search(rb"(?<![\d.:+-])0\d", self._text[:_SAMPLE_BYTES])  # 007 is a name
        if names == "auto" and are_numeric and not has_leading_zeros:
            values = ends.to_numpy()
            if values.dtype.kind != "f":
                return _indexed_integers(values)
            if ((values % 1 == 0) & (np.abs(values) < 2**53)).all():
                return _indexed_integers(values.astype(np.int64))
        return self._nodes_as_text(columns, names)

    def _nodes_as_text(self, columns: list[int], names: Names) -> tuple[NDArray[np.int64], list[str]]:
        """As `nodes`, with the names as they are written, in the order in which they first come."""
        written_indexes, written = pd.factorize(self._parsed(columns).iloc[:, columns].to_numpy().ravel())
        # Stripping only the distinct names is quicker, and may make some of them equal.
        label_indexes, labels = pd.factorize(np.array([name.strip() for name in written], object))
        indexes = label_indexes[written_indexes].reshape(-1, 2)
        are_numerals = np.array([name.lstrip("-").isdecimal() for name in labels])
        are_amiss = labels == ""
        if names == "auto" and are_numerals.mean() > 0.5:
            are_amiss |= ~are_numerals
        if are_amiss.any():
            row = int(are_amiss[indexes].any(axis=1).argmax())
            name = labels[are_amiss][0]
            cause = f"most nodes are whole numbers, but {name!r} is none. If it is a node, say `names: text`"
            raise ValueError(f"line {self.line_of(row)}: {cause if name else 'a node is missing'}")
        return indexes, labels.tolist()


def _indexed_integers(values: NDArray[np.integer]) -> tuple[NDArray[np.int64], NDArray[np.integer]]:
    """Each value as an index into the sorted distinct values, and those values."""
    are_sparse = values.min() < 0 or values.max() > 8 * values.size
    if are_sparse:
        indexes, names = pd.factorize(values.ravel(), sort=True)
        return indexes.reshape(-1, 2), names
    occurs = np.zeros(int(values.max()) + 1, bool)
    occurs[values] = True
    names = np.flatnonzero(occurs)
    if occurs.all():
        return values.astype(np.int64, copy=False), names
    index_of_value = np.cumsum(occurs) - 1
    return index_of_value[values], names


def _without_comments(text: bytes) -> bytes:
    """The text with its comments blanked out, so that each line keeps its number.

    A # within a line begins a comment only after a number, since a name may have one, as C# does.
    """
    if b"#" not in text and b"%" not in text:
        return text
    return re.sub(rb"(?m)^[ \t]*[#%].*$|(?<=\d)[ \t]+#.*$", b"", text)


def _separator_in(text: bytes) -> str | None:
    """The character between the fields of a table, by its first two lines. None means any white space."""
    top_lines = text[:_SAMPLE_BYTES].decode(errors="ignore").splitlines()[:2]
    lines = [re.sub(r'"[^"]*"', "", line) for line in top_lines]
    if not lines or re.fullmatch(r"\s*[-\d]+\s+[-\d]+(\s[^;]*)?", lines[-1]):
        return None
    return next((mark for mark in "\t;," if mark in lines[0]), None)
