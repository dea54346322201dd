"""Reads the `.crn` text of Peppercorn and crnsimulator.

Its rate constants are those of differential equations, in which 2 A -> B runs at k [A]^2. That is twice what
`reactions` means by k.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from popsim._config.data_files import DataFile
from popsim._config.values import known_keys
from popsim._config.yaml_reader import Text, decoded, text
from popsim._errors import ScenarioError
from popsim._expressions.arithmetic import number
from popsim._formats.molecules import has_a_unit, rounding_warning
from popsim._formats.translation import Translation, equation

NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_NAME = r"[^\W\d][\w.'*]*"
_AMOUNT = re.compile(rf"({_NAME})\s*@\s*(i|initial|c|constant)\s*({NUMBER})\s*([^\W\d][^@>]*)?")  # A @i 50 nM
_REACTION = re.compile(r"([^<>\[\]]*?)(->|<=>)([^<>\[\]]*)(?:\[([^\[\]]*)\])?")  # A + B -> 2C [k = 0.3]
_TERM = re.compile(rf"(\d{{0,4}})\s*({_NAME})")  # 2C
_RATE = re.compile(rf"(?:(\w+)\s*=\s*)?({NUMBER})\s*((?:1?/|[^\W\d]).*)?")  # kf = 1e6 /M/s
_RATE_SYNONYMS = {"fw": "kf", "bw": "kr"}
# The comment in which Peppercorn says what units the file has.
_PEPPERCORNS_UNITS = re.compile(r"#.*\bconcentration\s*=\s*(\w?M)\b(?:.*\btime\s*=\s*(\w+))?")


def read_crn(file: DataFile, options: Mapping[Any, Any]) -> Translation:
    """Translate a .crn file. `options` are the scenario's keys beside `file`."""
    source = decoded(file.data)
    given = known_keys(options, ("volume", "unit"), "option")
    header = _PEPPERCORNS_UNITS.search(source)
    unit, time_unit = header.groups(default="s") if header else ("M", "s")
    unit = str(given.get("unit") or unit)
    builder = NetworkBuilder(given.get("volume"), unit, "min" if time_unit == "m" else time_unit)
    for statement in statements(source, file.name):
        with blamed(statement):
            if header:
                builder.require_a_volume(f"is in {unit}")
            _read(statement, builder)
    if not builder.reactions:
        raise ScenarioError(f"{file.name}: it has no reaction, such as A + B -> 2C [k = 0.3]")
    return builder.translation()


def statements(source: str, file_name: str) -> Iterator[Text]:
    """The statements, which end at a semicolon or with their line, without comments."""
    for line_number, line in enumerate(source.lstrip("\ufeff").splitlines(), 1):
        parts = (part.strip() for part in line.partition("#")[0].split(";"))
        yield from (text(part, f"{file_name}:{line_number}") for part in parts if part)


@contextmanager
def blamed(statement: Text) -> Iterator[None]:
    """Inside, a ValueError is about this statement."""
    try:
        yield
    except ValueError as error:
        raise ScenarioError(f"{statement.origin}: in {statement[:200]!r}: {error}") from None


def _read(statement: Text, builder: "NetworkBuilder") -> None:
    """Give the builder the amount or the reactions in one statement."""
    if match := _AMOUNT.fullmatch(statement):
        species, kind, amount, unit = match.groups()
        builder.add_amount(statement, species, amount, unit, is_constant=kind in ("c", "constant"))
    elif match := _REACTION.fullmatch(statement):
        left, right = _side(match[1]), _side(match[3])
        directions = [(left, right)]
        if match[2] == "<=>":
            directions.append((right, left))
        rates = _rates(match[4], len(directions))
        for (reactants, products), (rate, unit) in zip(directions, rates, strict=True):
            builder.add_reaction(statement, reactants, products, rate, unit)
    else:
        raise ValueError("expected a reaction such as A + B -> 2C [k = 0.3], or an amount such as A @i 50")


class NetworkBuilder:
    """Collects concentrations, and reactions whose constants are those of differential equations."""

    def __init__(self, volume: Any, unit: str, time_unit: str) -> None:
        """Bare numbers are in `unit` and `time_unit` if the volume has a unit."""
        self._volume = volume
        self._unit = unit
        self._time_unit = time_unit
        self._volume_has_unit = has_a_unit(volume)
        self._constant: list[str] = []  # the species that reactions do not change
        self._rounded: dict[str, str] = {}  # as in `Translation`
        self.reactions: list[Text] = []
        self.initial: dict[str, Any] = {}  # the amount of each species

    def require_a_volume(self, reason: str) -> None:
        """Refuse a volume without a unit. The reason completes "the file ..."."""
        if not self._volume_has_unit:
            raise ValueError(f"the file {reason}, so it needs a volume, as with --set protocol.volume=1fL")

    def add_amount(
        self, statement: Text, species: str, written: str, unit: str | None, is_constant: bool
    ) -> None:
        if species in self.initial:
            raise ValueError(f"{species} has an amount already")
        name = text(species, statement.origin)
        if unit or self._volume_has_unit:
            self.initial[name] = f"{written} {unit or self._unit}"
        else:
            molecules = self._molecules(written)
            self.initial[name] = round(molecules)
            if warning := rounding_warning(molecules, "volume"):
                self._rounded[name] = f"{statement.origin}: in {str(statement)!r}: {warning}"
        if is_constant:
            self._constant.append(species)

    def add_reaction(
        self, statement: Text, reactants: Counter[str], products: Counter[str], rate: str, unit: str | None
    ) -> None:
        reaction = equation(reactants, products, self._rate(rate, unit, reactants))
        self.reactions.append(text(reaction, statement.origin))

    def translation(self) -> Translation:
        volume = 1 if self._volume is None else self._volume
        protocol = {"reactions": self.reactions, "volume": volume, "species": list(self.initial)}
        if self._constant:
            protocol["constant"] = self._constant
        return Translation(protocol, self.initial, rounded=self._rounded)

    def _molecules(self, written: str) -> float:
        """The number of molecules in a concentration without a unit, before it is rounded."""
        molecules = float(written) * (1 if self._volume is None else number(self._volume, None))
        is_fraction = abs(molecules - round(molecules)) > 1e-9 * molecules
        if is_fraction and (self._volume is None or molecules <= 0.5):
            raise ValueError(
                f"that is {molecules:g} molecules. Amounts are concentrations, and the volume multiplies "
                "them, as with --set protocol.volume=1000, or with a unit, --set protocol.volume=1fL"
            )
        return molecules

    def _rate(self, written: str, unit: str | None, reactants: Counter[str]) -> str:
        """A rate constant as `reactions` takes it, with its unit, and doubled for two like reactants."""
        if unit is None and self._volume_has_unit:
            concentration = self._unit if self._unit.isalpha() else f"({self._unit})"
            unit = {0: self._unit, 2: f"/{concentration}"}.get(reactants.total(), "") + f"/{self._time_unit}"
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
            found[_RATE_SYNONYMS.get(match[1], match[1]) or default] = match[2], match[3]
    if len(matches) != count or set(found) != set(names):
        raise ValueError(f"expected {'[k = 0.3]' if count == 1 else '[kf = 1, kr = 2]'}, not [{written}]")
    return [found[name] for name in names]
