"""What must be known of a table's text before pandas can read it: its start, separator and comments."""

import io
import itertools
import re

import numpy as np

SAMPLE_BYTES = 1 << 16  # how much of a file is looked at to guess its format
# The lines before the table: empty rows, comments, and the `sep=;` of some spreadsheets.
_PREAMBLE = re.compile(rb'(?:(?:[ \t]*(?:[#%]|sep=)[^\n]*|(?:[ \t,;]|"")*\r?)\n)*+')
_EMPTY_ROW = re.compile(rb'(?m)^(?:[ \t,;]|"")*\r?$')
_SPREADSHEET_ERROR = re.compile(rb"#(N/A|NV|REF!|VALUE!|NAME\?|DIV/0!|NUM!)")


def table_start(text: bytes) -> int:
    """The offset of the first line that is neither empty nor a comment."""
    preamble = _PREAMBLE.match(text)
    return preamble.end() if preamble else 0


def separator_in(text: bytes) -> str | None:
    """The character between the fields of a table, by its first two rows. None means any white space."""
    sample = io.BytesIO(text[:SAMPLE_BYTES])
    rows = (line for line in sample if table_start(line.rstrip() + b"\n") == 0)
    top_rows = [row.decode(errors="ignore").rstrip("\r\n") for row in itertools.islice(rows, 2)]
    if not top_rows:
        return None
    first, second = (re.sub(r'"[^"]*"|(?<=\d)\s+#\s.*', "", row) for row in (top_rows[0], top_rows[-1]))
    has_headings_between_tabs = re.match(r"\t?[^\W\d][^\t]*\t[^\W\d]", top_rows[0].replace('"', ""))
    if has_headings_between_tabs and first.count("\t") == second.count("\t"):
        return "\t"
    if re.fullmatch(r"\s*[-\d]+\s+[-\d]+(\s[^;]*)?", second):
        return None
    if all(re.fullmatch(r"([^\s,;]+ +){2}\d[\d.,]*", row) for row in (first, second)):
        return None  # A comma here is within a number, as in `ann bob 1,5`.
    return next((mark for mark in "\t;," if mark in first), None)


def without_empty_rows(text: bytes, separator: str | None) -> bytes:
    """The text with its rows of empty fields blanked out, so that each line keeps its number."""
    if separator is None:
        return text
    characters = np.frombuffer(text, np.uint8)  # NumPy finds the starts of lines sooner than a pattern does.
    begins_empty = ((characters[:-1] == ord("\n")) & (characters[1:] == ord(separator))).any()
    if begins_empty or (b'"' in text and b'\n""' in text):
        return _EMPTY_ROW.sub(b"", text)
    return text


def without_comments(text: bytes, separator: str | None) -> bytes:
    """The text with its comments blanked out, so that each line keeps its number.

    A # within a line begins a comment only after a number, since names such as `C#` and `Flat 5 #1` have one.
    """
    if b"#" not in text and b"%" not in text:
        return text

    def kept_part(match: re.Match[bytes]) -> bytes:
        line = match[0]
        for gap in re.finditer(rb"(?<=\d)[ \t]+(?=#)", line):
            row = line[: gap.start()]
            is_in_quotes = row.count(b'"') % 2
            if not is_in_quotes and (not separator or _ends_the_row(row, line[gap.end() :], separator)):
                return row
        return line

    text = re.sub(rb"(?m)^[ \t]*(?!%b)[#%%].*$" % _SPREADSHEET_ERROR.pattern, b"", text)
    if b" #" not in text and b"\t#" not in text:
        return text
    return re.sub(rb"(?m)^.*[ \t]#.*", kept_part, text)


def _ends_the_row(row: bytes, comment: bytes, separator: str) -> bool:
    """Whether what looks like a comment is one, in a table whose fields may have spaces."""
    are_numbers = [bool(re.fullmatch(rb"[-+\d.,eE\s]+", field)) for field in row.split(separator.encode())]
    if len(are_numbers) < 2 or _SPREADSHEET_ERROR.match(comment):
        return False
    return all(are_numbers) or (are_numbers[-1] and not comment[1:2].strip())


def why_no_name(name: str) -> str | None:
    """What is wrong with a field that should name a node, or None if nothing is."""
    if not name:
        return "a node is missing"
    if "\n" in name:
        return f"the node {name[:40]!r} runs over several lines; check its quotes"
    if name[0] == "#" and _SPREADSHEET_ERROR.fullmatch(name.encode()):
        return f"a node is missing, and a spreadsheet has written {name} for it"
    return None
