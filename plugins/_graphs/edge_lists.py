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

from . import table_text
from .numerals import is_number, values_of

Role = Literal["source", "target", "weight", "time", "skip"]  # what a column means
Names = Literal["auto", "text"]  # whether nodes that look like numbers are read as numbers, or as text

# For each role, a pattern for the headings that stand for it, in lower case and without punctuation.
_HEADINGS: dict[Role, str] = {
    "source": r"start|initiator|sender|origin|u|i|(from|source|src)(node)?(id)?|(node|id|person|v)[1a]",
    "target": r"end|responder|receiver|v|j|(to|target|dst|destination)(node)?(id)?|(node|id|person|v)[2b]",
    "weight": r"weights?|w",
    "time": r"t|time|timestamp|date|datetime|unixts|ts",
}
CLOCK = re.compile(r"\d\d?:\d\d")  # how a time of day begins
_SURE_HEADINGS = {"source", "from"}  # Unlike `u` or `node1`, these are hardly ever names of nodes.
_SAMPLE_ROWS = 100
_MOST_NODES_PER_EDGE = 10  # A first row with a larger ratio is an edge, and not the sizes of the graph.


def role_of(heading: str) -> Role:
    """What a column with this heading means."""
    word = re.sub(r"[\W_]", "", heading.lower())
    return next((role for role, words in _HEADINGS.items() if re.fullmatch(words, word)), "skip")


def _has_both_nodes(headings: Sequence[str]) -> bool:
    return {"source", "target"} <= set(map(role_of, headings))


class EdgeListTable:
    """A table whose separator and header are guessed from its text.

    `frame` has its rows, and `width` is its number of columns. `headings` is empty if the file has none.
    `data_columns` are the columns that are neither empty nor the names of the rows. `comments` are the lines
    before the table. A file from the KONECT collection begins with its `structure` and its `kind_of_weights`,
    as in `% sym positive`; for other files these are empty.
    """

    def __init__(self, text: bytes, header: bool | None, doubts: list[str]) -> None:
        """`header` says whether the first row is one, or is None for a guess. Warnings go to `doubts`."""
        if len(text) > 4 * popsim.Edges.LIMIT and text.count(b"\n") > popsim.Edges.LIMIT:
            raise ValueError(f"it has more than {popsim.Edges.LIMIT:,} lines, the limit")
        start = table_text.table_start(text)
        self.comments = [line.strip() for line in text[:start].decode().splitlines() if line.strip(' \t,;"')]
        konect = re.match(r"%\s*(sym|asym|bip)\b\s*(\S*)", "".join(self.comments[:1]))
        self.structure, self.kind_of_weights = konect.groups() if konect else ("", "")
        self.doubts = doubts
        self._first_line = text.count(b"\n", 0, start) + 1
        body = text[start:]
        self._separator = table_text.separator_in(body)
        body = table_text.without_comments(body, self._separator)
        self._text = table_text.without_empty_rows(body, self._separator)

        top_rows = [fields for _, fields in itertools.islice(self._rows(), 2)]
        if not top_rows:
            raise ValueError("it has no rows")
        first, second = top_rows[0], top_rows[-1]  # they are the same if there is only one row
        if header is None:
            self._refuse_misplaced_header(top_rows)
        first_is_all_words = not any(map(is_number, first))
        seems_header = _is_pandas_header(first, second) or (
            first_is_all_words and any(map(is_number, second))
        )
        if header is None and len(first) != len(second):
            seems_header = seems_header or self._has_sizes_of_its_own(first)
        self._header_rows = int(seems_header if header is None else header)  # 0 or 1
        self.headings = first if self._header_rows else self._commented_headings(len(first))
        self.width = len(second if self._header_rows else first)
        self.frame = self._parsed()
        if not is_number(second[0]):
            self._warn_of_commented_edge(text)
        if header is None and first_is_all_words and not self._header_rows and len(top_rows) > 1:
            self._settle_the_first_row(first)
        if header is not False:
            self._settle_the_sizes(first)
        if len(self.headings) == self.width - 1 and self._has_row_numbers_of_r():
            self.headings = ["", *self.headings]
        self.data_columns = [column for column in range(self.width) if self._holds_data(column)]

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

    def _refuse_misplaced_header(self, top_rows: list[list[str]]) -> None:
        """Refuse a header that has no rows below it, or a title above it."""
        is_header = [
            _has_both_nodes(row) and bool(_SURE_HEADINGS & set(map(str.lower, row))) for row in top_rows
        ]
        if is_header == [True]:
            raise ValueError("it has a header, and no rows")
        if is_header == [False, True] and "" in top_rows[0]:
            raise ValueError(
                f"line {self._first_line} stands above the header; remove it, or begin it with #"
            )

    def _commented_headings(self, width: int) -> list[str]:
        """The headings in the last comment before the table, as in `# FromNodeId ToNodeId`, if it has any."""
        words = re.split(r"[\s,;]+", self.comments[-1].lstrip("#% \t")) if self.comments else []
        return words if len(words) == width and _has_both_nodes(words) else []

    def _parsed(self, as_text: Sequence[int] = ()) -> pd.DataFrame:
        """The rows as pandas reads them. The columns `as_text` are not turned into numbers."""
        if self.width < 2:
            raise ValueError(
                f"line {self.line_of(0)}: expected two nodes, apart by a space, a tab, a comma or a "
                "semicolon. If the line is no edge, begin it with #"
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
        roles = list(map(role_of, fields))
        are_usual = _has_both_nodes(fields)
        if are_usual:
            columns = [roles.index("source"), roles.index("target")]
        else:
            columns = [column for column, field in enumerate(fields) if field][:2]
        names = [fields[column] for column in columns]
        comes_again = self.frame.iloc[1:, columns].isin(names).any(axis=None)
        has_row_names = not fields[0] and len(fields) > 2 and (self.frame.iloc[1:, 0] != "").all()
        if has_row_names or (are_usual and not comes_again):
            self.headings = fields
            self._header_rows = 1
            self.frame = self.frame.iloc[1:]
        elif not comes_again or names[0].lower() in _SURE_HEADINGS:
            self.doubts.append(
                f"line {self._first_line} is taken for an edge between {names[0]!r} and {names[-1]!r}. "
                "Say `header: true` if it is a header, or else `header: false`"
            )

    def _has_sizes_of_its_own(self, first: list[str]) -> bool:
        """Whether a first row that is not as wide as the next ends with the number of the other rows."""
        if len(first) > 3 or not all(map(str.isdecimal, first)):
            return False
        return int(first[-1]) == len(re.findall(rb"\n[ \t]*\S", self._text))

    def _settle_the_sizes(self, first: list[str]) -> None:
        """Deal with a first row that may give the numbers of nodes and edges: `n m`, `m n` or `n n m`."""
        if len(first) not in (2, 3) or not all(map(str.isdecimal, first)):
            return
        sizes = list(map(int, first))
        rows = self.frame.iloc[1 - self._header_rows :, :2]
        if sizes[-1] == len(rows):
            nodes = sizes[0]
        elif len(sizes) == 2 and sizes[0] == len(rows):
            nodes = sizes[1]
        else:
            return
        if self._header_rows:
            self.headings = []
            if len(sizes) == 3 and sizes[0] != sizes[1]:
                raise ValueError(f"line {self._first_line} gives the sizes of a matrix that is not square")
            with_edges = len(pd.unique(rows.to_numpy().ravel()))
            if with_edges != nodes:
                self.doubts.append(
                    f"line {self._first_line} gives {nodes:,} nodes, but the edges have {with_edges:,}, and "
                    "these are the agents"
                )
            return
        ends = rows.to_numpy()
        is_square = len(sizes) == 2 or sizes[0] == sizes[1]
        is_plausible = len(rows) > 1 and nodes <= _MOST_NODES_PER_EDGE * len(rows)
        if not (is_square and is_plausible and ends.dtype.kind in "iu"):
            return
        if ends.max() <= nodes and len(np.unique(ends)) <= nodes:
            raise ValueError(
                f"line {self._first_line} may be an edge, or may give the sizes: {nodes:,} nodes and "
                f"{len(rows):,} edges. Say `header: true` for the sizes, or `header: false` for an edge"
            )

    def _has_row_numbers_of_r(self) -> bool:
        """Whether the rows begin with distinct numbers in quotes, which R's write.table gives no heading."""
        is_quoted = re.match(rb'"[^\n]*\n\s*"\d+"', self._text)
        numbers = self.frame.iloc[:, 0]
        return bool(is_quoted) and numbers.dtype.kind == "i" and numbers.is_unique

    def _holds_data(self, column: int) -> bool:
        heading = self.headings[column] if column < len(self.headings) else None
        if column == 0 and heading in ("", "Unnamed: 0"):
            return False
        values = self.frame.iloc[:, column]
        return bool(heading) or values.iloc[0] != "" or bool((values != "").any())

    def roles(self, given: Sequence[Role] | None) -> Sequence[Role] | None:
        """The role of each column: as given, or else by the headings. None if these leave it unclear."""
        roles = list(map(role_of, self.headings[: self.width])) if given is None else given
        has_both_nodes_once = roles.count("source") == 1 and roles.count("target") == 1
        is_clear = has_both_nodes_once and roles.count("weight") <= 1 and self._has_one_time(roles)
        if given is not None and not (is_clear and len(given) <= self.width):
            raise popsim.OptionError(
                "columns",
                f"expected `source` and `target` once each, and at most the {self.width} "
                "columns that the file has",
            )
        return roles if is_clear else None

    def _has_one_time(self, roles: Sequence[Role]) -> bool:
        """Whether at most one column is a time, not counting a time of day that follows its date."""
        columns = [column for column, role in enumerate(roles[: self.width]) if role == "time"]
        if len(columns) == 2 and columns[1] == columns[0] + 1:
            day, clock = (str(self.frame.iloc[0, column]) for column in columns)
            return bool(CLOCK.match(clock)) and not CLOCK.search(day) and not is_number(day)
        return len(columns) <= 1

    def check_the_headings(self) -> None:
        """Refuse headings that may stand over other columns than their own, or are those of a matrix."""
        if not self.headings:
            return
        first_column = self.frame.iloc[:, 0]
        is_square = len(self.frame) == self.width - 1 and self.headings != ["", "0", "1"]
        if is_square and list(map(str, first_column)) == self.headings[1:]:
            raise ValueError("it is an adjacency matrix; save it as an edge list, or as Matrix Market")
        counts = f"the header has {len(self.headings)} fields, and the rows have {self.width}"
        lacks_a_node = _has_both_nodes(self.headings) and not _has_both_nodes(self.headings[: self.width])
        if self._separator and lacks_a_node:
            raise ValueError(counts)
        if max(self.data_columns, default=0) < len(self.headings):
            return
        if len(self.headings) > 2 or first_column.is_unique:
            raise ValueError(
                f"{counts}. Say what the rows hold with the option `columns`, as in [skip, source, target] "
                "if they begin with their names. A field that has the separator in it needs quotes"
            )
        if self.roles(None):
            self.doubts.append(f"{counts}, of which the first two are used. `columns` can name the others")

    def on_data_columns(self, roles: Sequence[Role]) -> list[Role]:
        """The role of every column, if these are the roles of the first `data_columns`."""
        if len(self.data_columns) < 2:
            return list(roles)
        role_at = dict(zip(self.data_columns, roles, strict=False))
        for column, heading in enumerate(self.headings):
            is_node = role_at.get(column) in ("source", "target")
            if is_node and len(heading) > 1 and role_of(heading) in ("weight", "time"):
                raise ValueError(
                    f"the column {heading!r} would be taken for nodes. Name the nodes' columns in `columns`"
                )
        return [role_at.get(column, "skip") for column in range(max(role_at) + 1)]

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
        if values.dtype.kind in "iuf" and not self._may_have_thousands(column):
            numbers = values.to_numpy(np.float64)
        else:
            numbers = self._written_numbers(column)
        are_bad = ~(np.isfinite(numbers) & (numbers >= 0))
        if are_bad.any():
            row = int(are_bad.argmax())
            value = str(self.frame.iloc[row, column])
            raise ValueError(f"line {self.line_of(row)}: expected a {what} from 0 on, not {value!r}")
        return numbers

    def _may_have_thousands(self, column: int) -> bool:
        """Whether the points that pandas has taken for decimal marks may stand between thousands."""
        if self.frame.dtypes.iloc[column].kind != "f":
            return False
        rows = itertools.islice(self._rows(), self._header_rows, _SAMPLE_ROWS)
        texts = [text for _, fields in rows for text in fields[column : column + 1]]
        if not all(re.fullmatch(r"\d+|[1-9]\d{0,2}\.\d{3}", text) for text in texts):
            return False
        return self._separator == ";" or any(map(str.isdecimal, texts))

    def _written_numbers(self, column: int) -> NDArray[np.float64]:
        """A column's values by the decimal mark that fits all its rows, with NaN for what is no number."""
        values = self.frame.iloc[:, column]
        if pd.api.types.is_numeric_dtype(values):
            values = self._parsed([column]).iloc[:, column]
        indexes, distinct = pd.factorize(values)
        texts = [str(text).strip() for text in distinct]

        def first_of(are_meant: NDArray[np.bool_]) -> str:
            row = int(are_meant[indexes].argmax())
            return f"{texts[indexes[row]]!r} in line {self.line_of(row)}"

        return values_of(texts, self._separator, first_of, self.doubts)[indexes]

    def nodes(self, roles: Sequence[Role], names: Names) -> tuple[NDArray[np.int64], Any]:
        """Each row's two nodes as indexes into a list of the nodes' names, and that list."""
        ends, labels = self._nodes_as_written([roles.index("source"), roles.index("target")], names)
        return _with_sides_apart(ends, labels) if self.structure == "bip" else (ends, labels)

    def _nodes_as_written(self, columns: list[int], names: Names) -> tuple[NDArray[np.int64], Any]:
        ends = self.frame.iloc[:, columns]
        are_numeric = all(dtype.kind in "iuf" for dtype in ends.dtypes)
        # A numeral such as 007 is a name. The pattern begins with the 0, which makes the search quick.
        has_leading_zeros = bool(re.search(rb"0(?<![\d.:+-]0)\d", self._text[: table_text.SAMPLE_BYTES]))
        if names == "auto" and are_numeric:
            values = ends.to_numpy()
            if values.dtype.kind == "f":
                self._refuse_rounded_nodes(values)
                if has_leading_zeros:  # They may be in another column, and then 12.0 is still the node 12.
                    written = pd.unique(self._parsed(columns).iloc[:, columns].to_numpy().ravel())
                    has_leading_zeros = any(re.match(r"0\d", name) for name in written)
            if has_leading_zeros or any(map(self._may_have_thousands, columns)):
                return self._nodes_as_text(columns, names)
            if values.dtype.kind != "f":
                return _indexed_integers(values)
            if (np.abs(values) < 2**53).all() and (values % 1 == 0).all():
                return _indexed_integers(values.astype(np.int64))
        return self._nodes_as_text(columns, names)

    def _refuse_rounded_nodes(self, values: NDArray[np.float64]) -> None:
        """Refuse nodes such as 1.23457E+11, to which a spreadsheet rounds many long numbers alike."""
        rounded = re.search(rb"\d\.\d{1,5}E\+[1-9]\d", self._text) if values.max() >= 1e10 else None
        if rounded and float(rounded[0]) in values:
            line = self._first_line + self._text.count(b"\n", 0, rounded.start())
            raise ValueError(
                f"line {line}: the node {rounded[0].decode()} has lost digits. Save the column as text"
            )

    def _nodes_as_text(self, columns: list[int], names: Names) -> tuple[NDArray[np.int64], list[str]]:
        """As `nodes`, with the names as they are written, in the order in which they first come."""
        frame = self.frame
        if not all(map(pd.api.types.is_string_dtype, (frame.iloc[:, column] for column in columns))):
            frame = self._parsed(columns)
        written_indexes, written = pd.factorize(frame.iloc[:, columns].to_numpy().ravel())
        # Stripping only the distinct names is quicker, and may make some of them equal.
        label_indexes, labels = pd.factorize(np.array([name.strip() for name in written], object))
        indexes = label_indexes[written_indexes].reshape(-1, 2)

        def line_with(label: int) -> int:
            return self.line_of(int((indexes == label).any(axis=1).argmax()))

        are_numerals = [name.lstrip("-").isdecimal() for name in labels]
        expects_numerals = names == "auto" and sum(are_numerals) > len(labels) / 2
        for label, name in enumerate(labels):
            cause = table_text.why_no_name(name)
            if not cause and expects_numerals and not are_numerals[label]:
                cause = (
                    f"most nodes are whole numbers, but {name!r} is none. If it is a node, say `names: text`"
                )
            if cause:
                raise ValueError(f"line {line_with(label)}: {cause}")
        label = next((label for label, name in enumerate(labels) if " # " in name), -1)
        if label >= 0 and f'"{labels[label]}"'.encode() not in self._text:
            self.doubts.append(
                f"line {line_with(label)}: {labels[label]!r} is taken for a name. Put it in quotes if it is "
                "one, or else give the comment a line of its own"
            )
        return indexes, labels.tolist()


def _is_pandas_header(first: list[str], second: list[str]) -> bool:
    """Whether the first row has the numbers that pandas gives to columns without names."""
    return first[:3] == ["", "0", "1"] or (first[:2] == ["0", "1"] and not any(map(is_number, second[:2])))


def _with_sides_apart(ends: NDArray[np.int64], names: Any) -> tuple[NDArray[np.int64], list[str]]:
    """The ends and names of a bipartite graph whose sides are numbered alike: L1, L2, ... and R1, R2, ..."""
    labels = [f"{side}{name}" for side in "LR" for name in names]
    used_labels, new_ends = np.unique(ends + [0, len(names)], return_inverse=True)
    return new_ends.reshape(-1, 2), [labels[index] for index in used_labels]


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
