"""Reads the PIL text that Peppercorn writes. Its complexes are the species, whose structure plays no part.

A file may have the *detailed* reactions between complexes, or the *condensed* ones between *macrostates*,
which are sets of complexes that quickly turn into each other. Rate constants mean what they do in `crn.py`.
"""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

from popsim._config.data_files import DataFile
from popsim._config.values import boolean, known_keys, within
from popsim._config.yaml_reader import Text, decoded
from popsim._errors import OptionError, ScenarioError
from popsim._formats.crn import NUMBER, NetworkBuilder, blamed, statements
from popsim._formats.translation import Translation

_NAME = r"\w[\w.'*-]*"
_ABOUT_STRUCTURE = re.compile(r"(length|domain|sequence|sup-sequence|strand|structure)\s+[^\s=][^@]*")
# A complex, such as `gate = a( b + ) @initial 5 nM`.
_COMPLEX = re.compile(rf"({_NAME})\s*=[^@=]*(?:@\s*(i|initial|c|constant)\s*({NUMBER})\s*([^\W\d]+))?")
_MACROSTATE = re.compile(rf"(?:macro)?state\s+({_NAME})\s*=\s*\[([^\[\]]*)\]")  # macrostate e5 = [e5, e8]
# A reaction, such as `reaction [bind21 = 0.0018 /nM/s ] A + B -> C`. Its constant may have an error bar.
_REACTION = re.compile(
    rf"(?:reaction|kinetic)\s*\[\s*(?:([\w-]+)\s*[=:]\s*)?({NUMBER})(?:\s*\+/-\s*(?:{NUMBER}|inf))?"
    r"\s*([^\[\]]*?)\s*\](.*)->(.*)"
)


class _Amount(NamedTuple):
    """The concentration that a complex starts with."""

    statement: Text
    value: float
    unit: str
    is_constant: bool


class _Reaction(NamedTuple):
    """One reaction as the file has it."""

    statement: Text
    is_condensed: bool
    left: Counter[str]
    right: Counter[str]
    rate: str
    unit: str | None


def read_pil(file: DataFile, options: Mapping[Any, Any]) -> Translation:
    """Translate a .pil file. `options` are the scenario's keys beside `file`."""
    given = known_keys(options, ("volume", "condensed"), "option")
    lines = list(statements(decoded(file.data), file.name))
    if not any("->" in line for line in lines):
        raise ScenarioError(
            f"{file.name}: it has no reaction. If it is Peppercorn's input, give the file that Peppercorn "
            "writes with -o"
        )
    content = _PilContent()
    for statement in lines:
        with blamed(statement):
            content.read(statement)
    is_condensed = _takes_condensed(content.reactions, given.get("condensed"))
    reactions = [each for each in content.reactions if each.is_condensed == is_condensed]
    amounts = content.amounts_of_macrostates() if is_condensed else content.amounts

    builder = NetworkBuilder(given.get("volume"), "M", "s")
    with blamed(reactions[0].statement):
        builder.require_a_volume("has concentrations and molar rates")
    for name, amount in amounts.items():
        builder.add_amount(amount.statement, name, f"{amount.value:.15g}", amount.unit, amount.is_constant)
    for reaction in reactions:
        builder.add_reaction(reaction.statement, reaction.left, reaction.right, reaction.rate, reaction.unit)
        for name in (*reaction.left, *reaction.right):
            builder.initial.setdefault(name, 0)  # so that a complex called 0 is not taken for "nothing"
    return builder.translation()


def _takes_condensed(reactions: list[_Reaction], asked: Any) -> bool:
    """Whether to take the condensed reactions, or else the detailed ones. Each kind is the whole network."""
    kinds = {reaction.is_condensed for reaction in reactions}
    if asked is None:
        if len(kinds) > 1:
            raise ValueError(
                "the file has its network twice, as condensed and as detailed reactions. Choose one, with "
                "--set protocol.condensed=true or false"
            )
        return kinds.pop()
    is_condensed = within("condensed", boolean, asked)
    if is_condensed not in kinds:
        raise OptionError(
            "condensed", f"the file has no {'condensed' if is_condensed else 'detailed'} reactions"
        )
    return is_condensed


class _PilContent:
    """Collects the amounts, macrostates and reactions of a file, one statement at a time."""

    def __init__(self) -> None:
        self.amounts: dict[str, _Amount] = {}  # by complex, where it is above 0 or constant
        self.reactions: list[_Reaction] = []
        self._macrostate_of: dict[str, str] = {}  # by complex

    def read(self, statement: Text) -> None:
        if match := _REACTION.fullmatch(statement):
            kind, rate, unit, left, right = match.groups()
            unit = re.sub(r"/m$", "/min", unit) or None  # Peppercorn's m is a minute
            self.reactions.append(
                _Reaction(statement, kind == "condensed", _side(left), _side(right), rate, unit)
            )
        elif match := _MACROSTATE.fullmatch(statement):
            self._macrostate_of |= {member.strip(): match[1] for member in match[2].split(",")}
        elif match := _COMPLEX.fullmatch(statement):
            name, kind, value, unit = match.groups()
            is_constant = kind in ("c", "constant")
            if kind and name in self.amounts:
                raise ValueError(f"{name} has an amount already")
            if is_constant or (kind and float(value)):
                self.amounts[name] = _Amount(statement, float(value), unit, is_constant)
        elif not _ABOUT_STRUCTURE.fullmatch(statement):
            raise ValueError(
                "expected PIL as Peppercorn writes it, with complexes such as A = a b @initial 5 nM, and "
                "reactions such as reaction [bind21 = 0.002 /nM/s] A + B -> C"
            )

    def amounts_of_macrostates(self) -> dict[str, _Amount]:
        """The amount of each macrostate, which is the sum of those of its complexes."""
        reactants = {name for each in self.reactions if not each.is_condensed for name in each.left}
        sums: dict[str, _Amount] = {}
        for name, amount in self.amounts.items():
            macrostate = self._macrostate_of.get(name, name)
            so_far = sums.get(macrostate, amount._replace(value=0.0))
            with blamed(amount.statement):
                if name in reactants and name not in self._macrostate_of:
                    raise ValueError(
                        f"{name} is in no macrostate, so the condensed reactions leave it out. For the "
                        "detailed ones, say --set protocol.condensed=false"
                    )
                if (so_far.unit, so_far.is_constant) != (amount.unit, amount.is_constant):
                    raise ValueError(
                        f"the amounts in the macrostate {macrostate} are added, so they need one unit, and "
                        "must all be initial or all be constant"
                    )
            sums[macrostate] = so_far._replace(value=so_far.value + amount.value)
        return sums


def _side(written: str) -> Counter[str]:
    """The complexes on one side of a reaction.

    A name may begin with a digit, which is no number of copies.
    """
    names = [name.strip() for name in written.split("+")] if written.strip() else []
    for name in names:
        if not re.fullmatch(_NAME, name):
            raise ValueError(f"expected the name of a complex, not {name!r}")
    return Counter(names)
