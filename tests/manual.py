"""Reads the pages of the manual into sections, tables and code spans."""

import json
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

DOCS = Path(__file__).parents[1] / "docs"


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]


class Section(NamedTuple):
    heading: str
    text: str  # up to the next heading of any level

    @property
    def tables(self):
        found = []
        for lines in re.findall(r"(?m)(?:^\|.*\n)+", self.text):
            header, _, *rows = (re.split(r"(?<!\\)\|", line)[1:-1] for line in lines.splitlines())
            found.append(Table(header, rows))
        return found

    @property
    def rows(self):
        return [row for table in self.tables for row in table.rows]


def prose(page):
    """The Markdown of a page or a notebook, without its blocks of code."""
    text = page.read_text("utf-8")
    if page.suffix == ".ipynb":
        cells = [cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "markdown"]
        text = "\n\n".join("".join(cell["source"]) for cell in cells)
    return re.sub(r"(?ms)^```.*?^```$", "", text)


def sections(page):
    parts = re.split(r"(?m)^#+ (.*)$", prose(page))[1:]
    return [Section(heading, text) for heading, text in zip(parts[::2], parts[1::2], strict=True)]


def anchors(page):
    """The anchors that GitHub gives to the page's headings. It numbers those that repeat."""
    seen = Counter()
    for section in sections(page):
        anchor = re.sub(r"[^\w\- ]", "", section.heading.lower()).replace(" ", "-")
        yield f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor
        seen[anchor] += 1


def code_spans(*texts):
    return [span for text in texts for span in re.findall(r"`([^`]+)`", text)]
