"""YAML as people save it, read into dicts, lists and `Text`.

No scalar is given a type here. The schema knows what each key expects, so `no` stays a word and
`1e6` becomes a number only where that is meant.
"""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from popsim import _limits
from popsim._errors import ScenarioError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNREADABLE = "\ufffd"  # the replacement character, which stands for bytes that could not be decoded
# Tables for `str.translate`: unusual spaces become plain ones, and invisible characters are dropped.
_ODD_SPACES = dict.fromkeys(map(ord, "\u00a0\u2007\u2009\u202f\u3000"), " ")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))
_IN_CURLY_QUOTES = re.compile("[\u201c\u201e\u2018](.*)[\u201d\u201c\u2019]")
_NULLS = {"", "~", "null", "Null", "NULL"}
_TAGS = {None, "!", *(f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "map", "seq"))}


class Text(str):
    """A scalar as it was written, which knows where that was."""

    origin = ""  # the file and line, or the override, as the start of a message
    quoted = False


def text(value: str, origin: str, quoted: bool = False) -> Text:
    made = Text(value)
    made.origin = origin
    made.quoted = quoted
    return made


def read_file(path: Path) -> Any:
    """The content of a YAML file."""
    try:
        with path.open("rb") as file:
            raw = file.read(_limits.FILE_BYTES + 1)
    except OSError as error:
        raise ScenarioError(f"{path}: cannot read it: {error.strerror}") from None
    if len(raw) > _limits.FILE_BYTES:
        raise ScenarioError(f"{path}: the file is larger than {_limits.FILE_BYTES:,} bytes, the limit")
    return parse(decoded(raw), str(path), numbered=True)


def decoded(raw: bytes) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32. Anything else in it becomes U+FFFD."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    if encoding is None and raw.count(0) > len(raw) // 4:  # so many zero bytes mean UTF-16 without a mark
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    text = raw.decode(encoding or "utf-8", "replace")
    # Bytes of a legacy code page do no harm in comments; in a value they are refused. Some may pass
    # for UTF-8 by chance, and would then be control characters or line ends.
    if encoding is None and _UNREADABLE in text:
        text = re.sub("[\x85\u2028\u2029]", _UNREADABLE, text)
    return re.sub("[\x80-\x84\x86-\x9f\ufffe\uffff]", _UNREADABLE, text)


def parse(source: str, name: str, numbered: bool = False) -> Any:
    """The content of a YAML text. Messages call it `name`, and give line numbers if it is `numbered`."""
    source = re.sub(r"\r+\n|\r", "\n", source.translate(_ODD_SPACES | _INVISIBLE))
    if re.match(r"(\s*#.*\n)*\s*\{", source):  # JSON, in which indentation means nothing
        source = source.replace("\t", " ")
    # YAML allows tabs between the words of a line, but PyYAML does not.
    source = re.sub(r"(?m)(?<=[:,-])\t+|(?<![ \t])[ \t]+(?=#|$)", lambda m: " " * len(m[0]), source)
    reader = _YamlReader(source, name, numbered)
    try:
        found = reader.document()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = mark.line if mark else 0
        problem = error.problem or ""
        _refuse_misspelt_entry(source, reader, line)
        if "'\\t'" in problem:
            problem = "found a tab; YAML is indented with spaces"
        elif error.context and error.context_mark:
            problem += f" ({error.context}, from line {error.context_mark.line + 1})"
        raise ScenarioError(f"{reader.origin(line)}: not valid YAML: {problem}") from None
    except yaml.reader.ReaderError as error:
        origin = reader.origin(source.count("\n", 0, error.position))
        raise ScenarioError(
            f"{origin}: not a text file: it has the character #x{error.character:02x}"
        ) from None
    if numbered and isinstance(found, Text):  # a whole file is one scalar if no line has a colon and a space
        _refuse_misspelt_entry(source, reader, source.count("\n"))
    return found


def _refuse_misspelt_entry(source: str, reader: "_YamlReader", last_line: int) -> None:
    """Refuse a line such as `n = 1000` or `n:1000`, if there is one up to `last_line`.

    YAML takes it for the start of a longer text, and blames a later line.
    """
    entry = re.compile(r"\s*([\w.]+)(?:\s*=(?!=)\s*|\s*:(?=[^\s/]))([^#]*)")
    for number, line in enumerate(source.split("\n")[: last_line + 1]):
        match = entry.match(line)
        if match and ".py" not in match[1]:
            written = match[0].strip()
            corrected = f"{match[1]}: {match[2].strip()}"
            raise ScenarioError(f"{reader.origin(number)}: `{written}` is not YAML; write `{corrected}`")


class _Anchored(NamedTuple):
    """A value that has an anchor, with what each alias to it counts towards the limits."""

    value: Any
    size: int  # the number of values in it
    height: int  # how deep they are nested


class _YamlReader:
    """Builds the values from PyYAML's stream of parsing events, within the limits on size and depth.

    In YAML's terms, a *flow* collection is one in brackets or braces.
    """

    def __init__(self, source: str, name: str, numbered: bool) -> None:
        self._source = source
        self._name = name
        self._numbered = numbered
        self._events: Iterator[Any] = yaml.parse(source, Loader=yaml.SafeLoader)
        self._anchors: dict[str, _Anchored] = {}
        self._value_count = 0  # so far, with aliases expanded
        self._deepest = 0  # the greatest depth within the node that is being read

    def origin(self, line: int) -> str:
        """How a message names the line with this index."""
        return f"{self._name}:{line + 1}" if self._numbered else self._name

    def _error(self, event: Any, message: str) -> ScenarioError:
        return ScenarioError(f"{self.origin(event.start_mark.line)}: {message}")

    def document(self) -> Any:
        """The value of the one document that is not empty, or None."""
        found = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._node(event, 0, in_flow=False)
                if value is None:
                    continue
                if found is not None:
                    raise self._error(event, "a second document starts here; a file holds one scenario")
                found = value
        return found

    def _count(self, event: Any, values: int, depth: int) -> None:
        """Count so many more values, which reach down to this depth, towards the limits."""
        self._value_count += values
        self._deepest = max(self._deepest, depth)
        if depth > _limits.NESTING:
            raise self._error(event, f"nested more than {_limits.NESTING} deep, the limit")
        if self._value_count > _limits.YAML_VALUES:
            limit = f"{_limits.YAML_VALUES:,}"
            raise self._error(event, f"more than {limit} values with aliases expanded, the limit")

    def _node(self, event: Any, depth: int, in_flow: bool) -> Any:
        """Read the value that begins with this event."""
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, f"the alias *{event.anchor} has no finished anchor before it")
            value, size, height = self._anchors[event.anchor]
            self._count(event, size, depth + height)
            return value
        if event.tag not in _TAGS:
            raise self._error(event, f"the tag {event.tag} is not supported; write a plain value")
        count_before = self._value_count
        deepest_before = self._deepest
        self._deepest = depth
        self._count(event, 1, depth)
        if isinstance(event, yaml.ScalarEvent):
            value = self._scalar(event, in_flow)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._node(item, depth + 1, bool(event.flow_style)) for item in self._items()]
        else:
            value = self._mapping(depth, event.flow_style)
        if event.anchor:
            size = self._value_count - count_before
            self._anchors[event.anchor] = _Anchored(value, size, height=self._deepest - depth)
        self._deepest = max(self._deepest, deepest_before)
        return value

    def _items(self) -> Iterator[Any]:
        """The first event of each item of the list or mapping that is open."""
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _scalar(self, event: Any, in_flow: bool) -> Text | None:
        if _UNREADABLE in event.value:
            raise self._error(event, f"{event.value!r} is not UTF-8 text; save the file as UTF-8")
        if event.style is None and event.value in _NULLS:
            return None
        if in_flow and event.style is None and re.fullmatch(r"[-+]?\d{1,3}", event.value):
            self._refuse_thousands_comma(event)
        curly = _IN_CURLY_QUOTES.fullmatch(event.value)
        content = curly[1] if curly else event.value
        return text(content.strip(), self.origin(event.start_mark.line), quoted=bool(event.style or curly))

    def _refuse_thousands_comma(self, event: Any) -> None:
        """Refuse a short number that a comma and three digits follow, as in {A: 1,000}."""
        end = event.end_mark.index
        group = re.match(r",\d{3}(?![\d:eE_])", self._source[end : end + 5])
        if group and (group[0].startswith(",0") or not self._is_in_list_of_numbers(end)):
            raise self._error(
                event,
                f"{event.value}{group[0]} is ambiguous: YAML reads the comma as the end of the value. "
                "For one number leave the comma out; for two, put a space after it",
            )

    def _is_in_list_of_numbers(self, position: int) -> bool:
        """Whether the source here is a list such as [10,100,1000], which cannot be one number with commas."""
        before = re.search(r"\[\s*([\d,]*)$", self._source[max(0, position - 400) : position])
        after = re.match(r"[\d,.eE]*", self._source[position : position + 400])
        return bool(before and after and not re.fullmatch(r"\d{1,3}(,\d{3})+(\.\d*)?", before[1] + after[0]))

    def _mapping(self, depth: int, is_flow: bool) -> dict[Text, Any]:
        mapping: dict[Text, Any] = {}
        merged: dict[Text, Any] = {}  # the entries that `<<` brings in, which the mapping's own override
        for event in self._items():
            key = self._node(event, depth + 1, in_flow=False)
            value = self._node(next(self._events), depth + 1, is_flow)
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
            if is_flow and value is None and key[:1].isdigit():
                raise self._error(
                    event,
                    f"a comma inside a number makes {str(key)!r} a key; write 1000 or 0.5, with no comma",
                )
            if value is None and ":" in key:
                raise self._error(event, f"{str(key)!r} is read as one word; put a space after the colon")
            mapping[key] = value
        return {key: value for key, value in merged.items() if key not in mapping} | mapping
