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
_AMOUNT = re.compile(rf"({_NAME})\s*@\s*(i|initial|c|constant)\s*({_NUMBER})\s*(\w?M)?")  # A @i 50 nM
_REACTION = re.compile(r"([^<>\[\]]*?)(->|<=>)([^<>\[\]]*)(?:\[([^\[\]]*)\])?")  # A + B -> 2C [k = 0.3]
_TERM = re.compile(rf"(\d{{0,4}})\s*({_NAME})")  # 2C
_RATE = re.compile(rf"(?:(\w+)\s*=\s*)?({_NUMBER})\s*((?:/|\w?M)[\w/ ]*)?")  # kf = 1e6 /M/s
# The comment in which Peppercorn says what units the file has.
_PEPPERCORNS_UNITS = re.compile(r"#.*\bconcentration\s*=\s*(\w?M)\b(?:.*\btime\s*=\s*(\w+))?")


def read_crn(file: DataFile, options: Mapping[Any, Any]) -> Translation:
    """Translate a .crn file. `options` are the scenario's keys beside `file`."""
    source = decoded(file.data)
    given = known_keys(options, ("volume", "unit"), "option")
    header = _PEPPERCORNS_UNITS.search(source)
    unit, time_unit = header.groups(default="s") if header else ("M", "s")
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
    if reader.constant:
        protocol["constant"] = reader.constant
    return Translation(protocol, reader.initial)


def _statements(source: str, file_name: str) -> Iterator[Text]:
    """The statements, which end at a semicolon or with their line, without comments."""
    for line_number, line in enumerate(source.lstrip("\ufeff").splitlines(), 1):
        parts = (part.strip() for part in line.partition("#")[0].split(";"))
        yield from (text(part, f"{file_name}:{line_number}") for part in parts if part)


class _CrnReader:
    """Collects the reactions and amounts of a file, one statement at a time."""

    def __init__(self, volume: Any, unit: str, time_unit: str, is_molar: bool) -> None:
        """Bare numbers are in `unit` and `time_unit` if the volume has a unit, which `is_molar` demands."""
        self._per_time = "/h" if time_unit in ("hour", "hours") else f"/{time_unit}"
        self._volume = volume
        self._unit = unit
        self._is_molar = is_molar
        self._volume_has_unit = isinstance(volume, str) and bool(re.search(r"(?i:l|m\^?[3³])\s*$", volume))
        self.reactions: list[Text] = []
        self.initial: dict[str, Any] = {}  # the amount of each species
        self.constant: list[str] = []  # the species that reactions do not change

    def read(self, statement: Text) -> None:
        if self._is_molar and not self._volume_has_unit:
            raise ValueError(
                f"the file is in {self._unit}, so it needs a volume, as with --set protocol.volume=1fL"
            )
        if match := _AMOUNT.fullmatch(statement):
            species, kind, amount, unit = match.groups()
            if species in self.initial:
                raise ValueError(f"{species} has an amount already")
            self.initial[text(species, statement.origin)] = self._amount(amount, unit)
            if kind in ("c", "constant"):
                self.constant.append(species)
        elif match := _REACTION.fullmatch(statement):
            left, right = _side(match[1]), _side(match[3])
            directions = [(left, right)]
            if match[2] == "<=>":
                directions.append((right, left))
            rates = _rates(match[4], len(directions))
            for (reactants, products), (rate, unit) in zip(directions, rates, strict=True):
                reaction = equation(reactants, products, self._rate(rate, unit, reactants))
                self.reactions.append(text(reaction, statement.origin))
        else:
            raise ValueError(
                "expected a reaction such as A + B -> 2C [k = 0.3], or an amount such as A @i 50"
            )

    def _amount(self, written: str, unit: str | None) -> str | int:
        """An amount as `initial` takes it: a concentration with its unit, or a number of molecules."""
        if unit or self._volume_has_unit:
            return f"{written} {unit or self._unit}"
        molecules = float(written) * (1 if self._volume is None else number(self._volume, None))
        is_fraction = abs(molecules - round(molecules)) > 1e-9 * molecules
        if is_fraction and (self._volume is None or molecules <= 0.5):
            raise ValueError(
                f"that is {molecules:g} molecules. Amounts are concentrations, and the volume multiplies "
                "them, as with --set protocol.volume=1000, or with a unit, --set protocol.volume=1fL"
            )
        return round(molecules)

    def _rate(self, written: str, unit: str | None, reactants: Counter[str]) -> str:
        """A rate constant as `reactions` takes it, with its unit, and doubled for two like reactants."""
        if unit is None and self._volume_has_unit:
            unit = {0: self._unit, 2: f"/{self._unit}"}.get(reactants.total(), "") + self._per_time
        factor = "2 * " if 2 in reactants.values() else ""
        return f"{factor}{written} {unit or ''}".strip()


def _side(written: str) -> Counter[str]:
    """The species on one side of a reaction, with their numbers of copies."""
    species = Counter[str]()
    if not written.strip():
        return species
    for term in map(str.strip, written.split("+")):
        match = _TERM.fullmatch(term)
        if not match:
            raise ValueError(f"expected a species such as A or 2A, not {term!r}")
        species[match[2]] += int(match[1] or 1)
    return species


def _rates(written: str | None, count: int) -> list[tuple[str, str | None]]:
    """The `count` rate constants in a reaction's brackets, the forward one first, each with its unit."""
    if written is None:
        return [("1", None)] * count
    names = ["k"] if count == 1 else ["kf", "kr"]
    found = {}
    matches = [_RATE.fullmatch(part.strip()) for part in written.split(",")]
    for default, match in zip(names, matches, strict=False):
        if match:
            found[match[1] or default] = match[2], match[3]
    if len(matches) != count or set(found) != set(names):
        raise ValueError(f"expected {'[k = 0.3]' if count == 1 else '[kf = 1, kr = 2]'}, not [{written}]")
    return [found[name] for name in names]
