"""Looks at XML before libsbml does, which would follow entities, and has no limit on its recursion."""

import re
from typing import Any
from xml.parsers import expat

from popsim import _limits
from popsim._config.data_files import DataFile
from popsim._errors import ScenarioError

_INTEGER, _REAL = r"[-+]?\d+", r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"


def checked_text(file: DataFile) -> str:
    """The document as text, whatever its encoding was."""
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
    is_wide = data[:2] in (b"\xff\xfe", b"\xfe\xff")
    source = data.decode("utf-16" if is_wide else declared or "utf-8").lstrip("\ufeff")
    body = source.partition("?>")[2] if source.startswith("<?xml") else source
    return f'<?xml version="1.0" encoding="UTF-8"?>{body}'


class _Scan:
    def __init__(self, name: str) -> None:
        self._name, self._depth, self._in_formula = name, 0, 0
        self._formula_depth: int | None = None  # of the <math> that is open
        self._number: list[str] | None = None  # the parts of the <cn> that is open
        self._is_whole = False  # whether they must be integers
        self.encoding: str | None = None
        self.parser = parser = expat.ParserCreate()
        parser.XmlDeclHandler, parser.StartDoctypeDeclHandler = self._declaration, self._doctype
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text

    def _refusal(self, message: str) -> ScenarioError:
        return ScenarioError(f"{self._name}:{self.parser.CurrentLineNumber}: {message}")

    def _declaration(self, version: str, encoding: str | None, standalone: int) -> None:
        self.encoding = encoding

    def _doctype(self, *_: Any) -> None:
        raise self._refusal("it has a DOCTYPE, which SBML does not use. Its entities could name other files")

    def _start(self, tag: str, attributes: Any) -> None:
        self._depth += 1
        if (name := tag.rpartition(":")[2]) == "cn" and self._formula_depth is not None:
            self._number, self._is_whole = [""], attributes.get("type") in ("integer", "rational")
        elif name == "sep" and self._number:
            self._number.append("")
        if self._formula_depth is None and name == "math":
            self._formula_depth, self._in_formula = self._depth, 0
        self._in_formula += self._formula_depth is not None
        if self._depth > _limits.XML_NESTING:
            raise self._refusal(f"its elements are nested more than {_limits.XML_NESTING} deep, the limit")
        if self._in_formula > _limits.FORMULA_PARTS:
            raise self._refusal(f"a formula has more than {_limits.FORMULA_PARTS:,} elements, the limit")

    def _text(self, text: str) -> None:
        if self._number:
            self._number[-1] += text

    def _check_number(self, parts: list[str]) -> None:
        """libsbml would read 1,5 as 1."""
        for place, part in enumerate(parts):
            pattern = _INTEGER if self._is_whole or place else _REAL
            if not re.fullmatch(pattern, part.strip()):
                raise self._refusal(
                    f"expected {'an integer' if pattern is _INTEGER else 'a number'}, not "
                    f"{part.strip()[:40]!r}"
                )

    def _end(self, tag: str) -> None:
        if self._number and tag.rpartition(":")[2] == "cn":
            self._check_number(self._number)
            self._number = None
        if self._depth == self._formula_depth:
            self._formula_depth, self._in_formula = None, 0
        self._depth -= 1
