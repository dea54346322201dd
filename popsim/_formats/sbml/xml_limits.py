"""Looks at XML before libsbml does, which would follow entities, and has no limit on its recursion."""

import re
from typing import Any
from xml.parsers import expat

from popsim import _limits
from popsim._config.data_files import DataFile
from popsim._errors import ScenarioError

_INTEGER = r"[-+]?\d+"
_REAL = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"


def checked_text(file: DataFile) -> str:
    """The document as text, whatever its encoding was. Raises ScenarioError if libsbml should not see it."""
    scan = _Scan(file.name)
    try:
        scan.parser.Parse(file.data, True)
        return _decoded(file.data, scan.encoding)
    except expat.ExpatError as error:
        raise ScenarioError(
            f"{file.name}:{error.lineno}: not valid XML: {expat.ErrorString(error.code)}"
        ) from None
    except ScenarioError:
        raise
    except (LookupError, ValueError) as error:
        raise ScenarioError(f"{file.name}:1: cannot read its encoding: {error}") from None


def _decoded(data: bytes, declared: str | None) -> str:
    """The document as text, with a declaration of UTF-8 in place of its own."""
    is_utf_16 = data[:2] in (b"\xff\xfe", b"\xfe\xff")
    source = data.decode("utf-16" if is_utf_16 else declared or "utf-8").lstrip("\ufeff")
    body = source.partition("?>")[2] if source.startswith("<?xml") else source
    return f'<?xml version="1.0" encoding="UTF-8"?>{body}'


class _Scan:
    """One pass over a document with expat, whose handlers check the limits and the numbers.

    In MathML, <math> is a formula, <cn> is a number, and <sep/> splits a number into two parts: a mantissa
    and an exponent, or a numerator and a denominator.
    """

    def __init__(self, file_name: str) -> None:
        self._file_name = file_name
        self._depth = 0
        self._formula_depth: int | None = None  # the depth of the <math> that is open
        self._formula_elements = 0  # how many elements that <math> has had so far
        self._number: list[str] | None = None  # the parts of the <cn> that is open
        self._needs_integers = False  # whether the type of that <cn> allows only integers
        self.encoding: str | None = None  # as the document declares it
        self.parser = expat.ParserCreate()
        self.parser.XmlDeclHandler = self._declaration
        self.parser.StartDoctypeDeclHandler = self._doctype
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self._text

    def _refusal(self, message: str) -> ScenarioError:
        return ScenarioError(f"{self._file_name}:{self.parser.CurrentLineNumber}: {message}")

    def _declaration(self, version: str, encoding: str | None, standalone: int) -> None:
        self.encoding = encoding

    def _doctype(self, *_: Any) -> None:
        raise self._refusal("it has a DOCTYPE, which SBML does not use. Its entities could name other files")

    def _start(self, tag: str, attributes: Any) -> None:
        self._depth += 1
        name = tag.rpartition(":")[2]
        if name == "cn" and self._formula_depth is not None:
            self._number = [""]
            self._needs_integers = attributes.get("type") in ("integer", "rational")
        elif name == "sep" and self._number:
            self._number.append("")
        if self._formula_depth is None and name == "math":
            self._formula_depth = self._depth
        if self._formula_depth is not None:
            self._formula_elements += 1
        if self._depth > _limits.XML_NESTING:
            raise self._refusal(f"its elements are nested more than {_limits.XML_NESTING} deep, the limit")
        if self._formula_elements > _limits.FORMULA_PARTS:
            raise self._refusal(f"a formula has more than {_limits.FORMULA_PARTS:,} elements, the limit")

    def _text(self, text: str) -> None:
        if self._number:
            self._number[-1] += text

    def _check_number(self, parts: list[str]) -> None:
        """Refuse a malformed number. libsbml would read 1,5 as 1."""
        for index, part in enumerate(map(str.strip, parts)):
            must_be_integer = self._needs_integers or index > 0
            if not re.fullmatch(_INTEGER if must_be_integer else _REAL, part):
                expected = "an integer" if must_be_integer else "a number"
                raise self._refusal(f"expected {expected}, not {part[:40]!r}")

    def _end(self, tag: str) -> None:
        if self._number and tag.rpartition(":")[2] == "cn":
            self._check_number(self._number)
            self._number = None
        if self._depth == self._formula_depth:
            self._formula_depth = None
            self._formula_elements = 0
        self._depth -= 1
