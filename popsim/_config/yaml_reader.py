"""YAML as people save it, read into dicts, lists and `Text`.

No scalar is given a type here. The schema knows what each key expects, so `no` stays a word and
`1e6` becomes a number only where that is meant.
"""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from popsim import _limits
from popsim._errors import ScenarioError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNREADABLE = "\ufffd"
_SPACES = dict.fromkeys(map(ord, "\u00a0\u2007\u2009\u202f\u3000"), " ") | dict.fromkeys(
    map(ord, "\ufeff\u200b\x1a")
)
_CURLY = re.compile("[\u201c\u201e\u2018](.*)[\u201d\u201c\u2019]")
_NULLS = {"", "~", "null", "Null", "NULL"}
_TAGS = {None, "!", *(f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "map", "seq"))}


class Text(str):
    """A scalar as written, and where."""

    origin = ""
    quoted = False


def text(value: str, origin: str, quoted: bool = False) -> Text:
    made = Text(value)
    made.origin, made.quoted = origin, quoted
    return made


def read_file(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            raw = file.read(_limits.FILE_BYTES + 1)
    except OSError as error:
        raise ScenarioError(f"{path}: cannot read it: {error.strerror}") from None
    if len(raw) > _limits.FILE_BYTES:
        raise ScenarioError(f"{path}: the file is larger than {_limits.FILE_BYTES:,} bytes, the limit")
    return parse(decoded(raw), str(path), numbered=True)


def decoded(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw.count(0) > len(raw) // 4:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    text = raw.decode(encoding or "utf-8", "replace")
    # Bytes of a legacy code page do no harm in comments; in a value they are refused. Some may pass
    # for UTF-8 by chance, and would then be control characters or line ends.
    if encoding is None and _UNREADABLE in text:
        text = re.sub("[\x85\u2028\u2029]", _UNREADABLE, text)
    return re.sub("[\x80-\x84\x86-\x9f\ufffe\uffff]", _UNREADABLE, text)


def parse(source: str, name: str, numbered: bool = False) -> Any:
    source = re.sub(r"\r+\n|\r", "\n", source.translate(_SPACES))
    if re.match(r"(\s*#.*\n)*\s*\{", source):  # JSON, in which indentation means nothing
        source = source.replace("\t", " ")
    # YAML allows tabs between the words of a line, but PyYAML does not.
    source = re.sub(r"(?m)(?<=[:,-])\t+|(?<![ \t])[ \t]+(?=#|$)", lambda m: " " * len(m[0]), source)
    reader = _YamlReader(source, name, numbered)
    try:
        found = reader.document()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        problem = error.problem or ""
        _refuse_misspelt_entry(source, reader, mark.line if mark else 0)
        if "'\\t'" in problem:
            problem = "found a tab; YAML is indented with spaces"
        elif error.context and error.context_mark:
            problem += f" ({error.context}, from line {error.context_mark.line + 1})"
        raise ScenarioError(f"{reader.place(mark.line if mark else 0)}: not valid YAML: {problem}") from None
    except yaml.reader.ReaderError as error:
        place = reader.place(source.count("\n", 0, error.position))
        raise ScenarioError(
            f"{place}: not a text file: it has the character #x{error.character:02x}"
        ) from None
    if numbered and isinstance(found, Text):  # no line has a colon and a space
        _refuse_misspelt_entry(source, reader, source.count("\n"))
    return found


def _refuse_misspelt_entry(source: str, reader: "_YamlReader", last: int) -> None:
    """YAML takes `n = 1000` and `n:1000` for the start of a longer text, and blames a later line."""
    entry = re.compile(r"\s*([\w.]+)(?:\s*=(?!=)\s*|\s*:(?=[^\s/]))([^#]*)")
    for number, line in enumerate(source.split("\n")[: last + 1]):
        if (match := entry.match(line)) and ".py" not in match[1]:
            written, right = match[0].strip(), f"{match[1]}: {match[2].strip()}"
            raise ScenarioError(f"{reader.place(number)}: `{written}` is not YAML; write `{right}`")


class _YamlReader:
    def __init__(self, source: str, name: str, numbered: bool) -> None:
        self._source, self._name, self._numbered = source, name, numbered
        self._events: Iterator[Any] = yaml.parse(source, Loader=yaml.SafeLoader)
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._values = self._deepest = 0

    def place(self, line: int) -> str:
        return f"{self._name}:{line + 1}" if self._numbered else self._name

    def _error(self, event: Any, message: str) -> ScenarioError:
        return ScenarioError(f"{self.place(event.start_mark.line)}: {message}")

    def document(self) -> Any:
        found = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._node(event, 0, False)
                if found is not None and value is not None:
                    raise self._error(event, "a second document starts here; a file holds one scenario")
                found = found if value is None else value
        return found

    def _count(self, event: Any, values: int, depth: int) -> None:
        self._values += values
        self._deepest = max(self._deepest, depth)
        if depth > _limits.NESTING:
            raise self._error(event, f"nested more than {_limits.NESTING} deep, the limit")
        if self._values > _limits.YAML_VALUES:
            limit = f"{_limits.YAML_VALUES:,}"
            raise self._error(event, f"more than {limit} values with aliases expanded, the limit")

    def _node(self, event: Any, depth: int, in_flow: bool) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, f"the alias *{event.anchor} has no finished anchor before it")
            value, values, height = self._anchors[event.anchor]
            self._count(event, values, depth + height)
            return value
        if event.tag not in _TAGS:
            raise self._error(event, f"the tag {event.tag} is not supported; write a plain value")
        values, deepest, self._deepest = self._values, self._deepest, depth
        self._count(event, 1, depth)
        if isinstance(event, yaml.ScalarEvent):
            value = self._scalar(event, in_flow)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._node(item, depth + 1, bool(event.flow_style)) for item in self._items()]
        else:
            value = self._mapping(depth, event.flow_style)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - values, self._deepest - depth
        self._deepest = max(self._deepest, deepest)
        return value

    def _items(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _scalar(self, event: Any, in_flow: bool) -> Text | None:
        if _UNREADABLE in event.value:
            raise self._error(event, f"{event.value!r} is not UTF-8 text; save the file as UTF-8")
        if event.style is None and event.value in _NULLS:
            return None
        if in_flow and event.style is None and re.fullmatch(r"[-+]?\d{1,3}", event.value):
            end = event.end_mark.index
            rest = re.match(r",\d{3}(?![\d:eE_])", self._source[end : end + 5])
            if rest and (rest[0][1] == "0" or not self._in_plain_list(end)):
                raise self._error(
                    event,
                    f"{event.value}{rest[0]} is ambiguous: YAML reads the comma as the end of the value. "
                    "For one number leave the comma out; for two, put a space after it",
                )
        curly = _CURLY.fullmatch(event.value)
        origin = self.place(event.start_mark.line)
        return text((curly[1] if curly else event.value).strip(), origin, bool(event.style or curly))

    def _in_plain_list(self, place: int) -> bool:
        """As in [10,100,1000], which cannot be one number with its thousands marked."""
        before = re.search(r"\[\s*([\d,]*)$", self._source[max(0, place - 400) : place])
        after = re.match(r"[\d,.eE]*", self._source[place : place + 400])
        return bool(before and after and not re.fullmatch(r"\d{1,3}(,\d{3})+(\.\d*)?", before[1] + after[0]))

    def _mapping(self, depth: int, flow: bool) -> dict[Text, Any]:
        mapping: dict[Text, Any] = {}
        merged: dict[Text, Any] = {}
        for event in self._items():
            key, value = self._node(event, depth + 1, False), self._node(next(self._events), depth + 1, flow)
            if not isinstance(key, Text):
                raise self._error(event, "expected a name as the key")
            if key == "<<":
                for other in value if isinstance(value, list) else [value]:
                    if not isinstance(other, dict):
                        raise self._error(event, "`<<` expects a mapping to merge")
                    merged = other | merged
                continue
            if key in mapping:
                first = next(each for each in mapping if each == key)
                raise self._error(event, f"the key {str(key)!r} is repeated; it is also at {first.origin}")
            if flow and value is None and key[:1].isdigit():
                raise self._error(
                    event,
                    f"a comma inside a number makes {str(key)!r} a key; write 1000 or 0.5, with no comma",
                )
            if value is None and ":" in key:
                raise self._error(event, f"{str(key)!r} is read as one word; put a space after the colon")
            mapping[key] = value
        return {key: value for key, value in merged.items() if key not in mapping} | mapping
