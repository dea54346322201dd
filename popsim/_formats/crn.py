"""Reads the `.crn` text of Peppercorn and crnsimulator.

Its rate constants are those of differential equations, in which 2 A -> B runs at k [A]^2. That is twice what
`reactions` means by k.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from popsim._config.data_files import DataFile
from popsim._config.values import known_keys
from popsim._config.yaml_reader import Text, decoded, text
from popsim._errors import ScenarioError
from popsim._expressions.arithmetic import number
from popsim._formats.translation import Translation, equation

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NAME = r"[^\W\d][\w.'*]*"
_AMOUNT = re.compile(rf"({_NAME})\s*@\s*(i|initial|c|constant)\s*({_NUMBER})\s*(\w?M)?")
_REACTION = re.compile(r"([^<>\[\]]*?)(->|<=>)([^<>\[\]]*)(?:\[([^\[\]]*)\])?")
_TERM = re.compile(rf"(\d{{0,4}})\s*({_NAME})")
_RATE = re.compile(rf"(?:(\w+)\s*=\s*)?({_NUMBER})\s*((?:/|\w?M)[\w/ ]*)?")
_PEPPERCORNS_UNITS = re.compile(r"#.*\bconcentration\s*=\s*(\w?M)\b(?:.*\btime\s*=\s*(\w+))?")


def read_crn(file: DataFile, options: Mapping[Any, Any]) -> Translation:
    source, given = decoded(file.data), known_keys(options, ("volume", "unit"), "option")
    header = _PEPPERCORNS_UNITS.search(source)
    unit, time_unit = header.groups("s") if header else ("M", "s")
    reader = _CrnReader(given.get("volume"), str(given.get("unit") or unit), time_unit, bool(header))
    for statement in _statements(source, file.name):
        try:
            reader.read(statement)
        except ValueError as error:
            raise ScenarioError(f"{statement.origin}: in {statement[:200]!r}: {error}") from None
    if not reader.reactions:
        raise ScenarioError(f"{file.name}: it has no reaction, such as A + B -> 2C [k = 0.3]")
    protocol = {
        "reactions": reader.reactions,
        "volume": given.get("volume", 1),
        "species": list(reader.initial),
    }
    return Translation(protocol | ({"constant": reader.constant} if reader.constant else {}), reader.initial)


def _statements(source: str, name: str) -> Iterator[Text]:
    for place, line in enumerate(source.lstrip("\ufeff").splitlines(), 1):
        parts = (part.strip() for part in line.partition("#")[0].split(";"))
        yield from (text(part, f"{name}:{place}") for part in parts if part)


class _CrnReader:
    def __init__(self, volume: Any, unit: str, time_unit: str, is_molar: bool) -> None:
        """Bare numbers are in these units, if the volume has a unit too. With `is_molar`, it must."""
        self._per_time = "/h" if time_unit in ("hour", "hours") else f"/{time_unit}"
        self._volume, self._unit, self._is_molar = volume, unit, is_molar
        self._has_unit = isinstance(volume, str) and bool(re.search(r"(?i:l|m\^?[3³])\s*$", volume))
        self.reactions: list[Text] = []
        self.initial: dict[str, Any] = {}
        self.constant: list[str] = []

    def read(self, statement: Text) -> None:
        if self._is_molar and not self._has_unit:
            raise ValueError(
                f"the file is in {self._unit}, so it needs a volume, as with --set protocol.volume=1fL"
            )
        if match := _AMOUNT.fullmatch(statement):
            if match[1] in self.initial:
                raise ValueError(f"{match[1]} has an amount already")
            self.initial[text(match[1], statement.origin)] = self._amount(match[3], match[4])
            self.constant += [match[1]] * match[2].startswith("c")
        elif match := _REACTION.fullmatch(statement):
            left, right = _side(match[1]), _side(match[3])
            directions = [(left, right), (right, left)][: 1 + (match[2] == "<=>")]
            for (one, other), (rate, unit) in zip(directions, _rates(match[4], len(directions)), strict=True):
                self.reactions.append(
                    text(equation(one, other, self._rate(rate, unit, one)), statement.origin)
                )
        else:
            raise ValueError(
                "expected a reaction such as A + B -> 2C [k = 0.3], or an amount such as A @i 50"
            )

    def _amount(self, written: str, unit: str | None) -> str | int:
        if unit or self._has_unit:
            return f"{written} {unit or self._unit}"
        molecules = float(written) * (1 if self._volume is None else number(self._volume, None))
        if abs(molecules - round(molecules)) > 1e-9 * molecules and (
            self._volume is None or molecules <= 0.5
        ):
            raise ValueError(
                f"that is {molecules:g} molecules. Amounts are concentrations, and the volume multiplies "
                "them, as with --set protocol.volume=1000, or with a unit, --set protocol.volume=1fL"
            )
        return round(molecules)

    def _rate(self, written: str, unit: str | None, reactants: Counter[str]) -> str:
        if unit is None and self._has_unit:
            unit = {0: self._unit, 2: f"/{self._unit}"}.get(reactants.total(), "") + self._per_time
        return f"{'2 * ' * (2 in reactants.values())}{written} {unit or ''}".strip()


def _side(written: str) -> Counter[str]:
    species = Counter[str]()
    for term in map(str.strip, written.split("+") if written.strip() else ()):
        if not (match := _TERM.fullmatch(term)):
            raise ValueError(f"expected a species such as A or 2A, not {term!r}")
        species[match[2]] += int(match[1] or 1)
    return species


def _rates(written: str | None, count: int) -> list[tuple[str, str | None]]:
    """Forward and then back, each with its unit."""
    if written is None:
        return [("1", None)] * count
    names, found = ["k"] if count == 1 else ["kf", "kr"], {}
    matches = [_RATE.fullmatch(part.strip()) for part in written.split(",")]
    for default, match in zip(names, matches, strict=False):
        if match:
            found[match[1] or default] = match[2], match[3]
    if len(matches) != count or set(found) != set(names):
        raise ValueError(f"expected {'[k = 0.3]' if count == 1 else '[kf = 1, kr = 2]'}, not [{written}]")
    return [found[name] for name in names]
