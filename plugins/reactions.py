"""A chemical reaction network, in continuous time."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import popsim
from popsim import OptionError, hookimpl

from ._protocols import units
from ._protocols.equations import NOTHING, listed
from ._protocols.one_field import Law, OneField
from ._protocols.reaction_list import Reaction, ReactionReader
from ._protocols.spelling import Change

__all__ = ["Reactions"]

_DEFAULT_VOLUME = (
    "a reaction without reactants fires at its rate times the volume, which is n = {n:,} by default. To "
    "choose, "
    "write `volume: 1` or `volume: n`"
)

PairRates = dict[Any, list[tuple[Any, float]]]


class Reactions(OneField):
    """A protocol from reactions such as `A + B -> 2 C @ 0.5`, where @ gives a rate.

    In volume V, A + B fires at rate k a b / V, A + A at k a (a - 1) / 2V, A alone at k a, and 0 at k V.
    A volume with a unit, such as 1 fL, makes rates molar. Reactions do not change the `constant` species.
    `species` names further ones. With `open`, an event's `set` makes and removes molecules, as it does
    wherever reactions do. Other options are parameters, which rates may name.
    """

    # For a subclass whose __init__ sets only `reactions` and `volume`.
    constant: str | Sequence[str] = ()
    species: str | Sequence[str] = ()
    open = False
    _parameters: Mapping[str, Any] = {}

    def __init__(
        self,
        reactions: str | Sequence[str],
        volume: str | float = "auto",
        constant: str | Sequence[str] = (),
        species: str | Sequence[str] = (),
        open: bool = False,
        **parameters: Any,
    ) -> None:
        self.reactions, self.constant, self.species, self.open = reactions, constant, species, open
        self.volume: Any = volume
        self._parameters = parameters

    @hookimpl
    def popsim_amount(self, text: str) -> float:
        return units.molecules(text, self.volume)

    @hookimpl
    def popsim_setup(self, setup: "popsim.Setup") -> None:
        size = _size_of(setup, self.volume)
        is_molar, texts = bool(units.molecules_per_molar(self.volume)), listed(self.reactions, "reactions")
        reactions = ReactionReader(setup, self._parameters, is_molar).read(texts)
        self.warn_of_slips(setup, "reactions", texts, [Change(*each[:3]) for each in reactions])
        if str(self.volume).lower() == "auto" and size != 1 and not all(each.left for each in reactions):
            setup.warn(self, _DEFAULT_VOLUME.format(n=setup.n), "reactions")
        self.volume = self.volume if is_molar else size

        names = [*_names(self.species), *(name for each in reactions for name in (*each.left, *each.right))]
        held = _names(self.constant)
        if strays := [name for name in held if name not in (*names, *map(str, setup.mentioned))]:
            raise OptionError(
                "constant",
                f"no reaction has {strays[0]!r}; the species are {', '.join(dict.fromkeys(names))}",
            )
        reactions = [each.sparing(held) for each in reactions]
        self._reactions = tuple((each.left, each.right, each.rate_in(size)) for each in reactions)
        self._are_they_all = not self._has_a_law_of_its_own()

        is_open = self.open or setup.n < 2 or any(len(each.left) != len(each.right) for each in reactions)
        for name in {*NOTHING} & {*names} - {*map(str, setup.mentioned)} if is_open else ():
            raise OptionError(
                "reactions", f"{name} means nothing, and must stand alone on its side of a reaction"
            )
        if is_open and not self._are_they_all:
            raise ValueError("a subclass with a law of its own for pairs needs reactions that keep n")
        self._rates = {} if is_open else _rates_of_pairs(reactions, setup.n, size)
        self._fastest, self._pairs = _fastest(self._rates), setup.n * (setup.n - 1)
        # Which states are catalytic is fixed, though an event may raise a rate from 0, or replace the
        # reactions.
        possible = [each for each in reactions if each.constant or each.parameters or is_open]
        changing = {*names} - {*held} if self.open else {name for each in possible for name in each.changed}
        self.declare(setup, [*names, *held], set[Hashable](changing))

    @hookimpl
    def popsim_ready(self, setup: "popsim.Setup") -> None:
        if not setup.is_uniform:
            raise ValueError("rates of reactions are for a well-mixed volume; with a scheduler, use `rules`")

    def _has_a_law_of_its_own(self) -> bool:
        names = ("law", "results", "popsim_transition", "popsim_tabulate", "popsim_rate")
        return any(
            name in vars(self) or getattr(type(self), name) is not getattr(Reactions, name) for name in names
        )

    def law(self, a: Hashable, b: Hashable) -> Law:
        alone = [((product, b), rate) for (product,), rate in self._rates.get((a,), ())]
        return [(pair, rate / self._fastest) for pair, rate in (*self._rates.get((a, b), ()), *alone)]

    @hookimpl
    def popsim_rate(self) -> float:
        return self._fastest * self._pairs

    @hookimpl
    def popsim_reactions(self) -> Sequence[tuple[Sequence[str], Sequence[str], float]] | None:
        return self._reactions if self._are_they_all else None


def _names(written: str | Sequence[str]) -> list[str]:
    return [written] if isinstance(written, str) else list(written)


def _rates_of_pairs(reactions: Sequence[Reaction], n: int, size: float) -> PairRates:
    """For each ordered pair of agents. A reaction of one agent happens to the initiator."""
    rates: PairRates = defaultdict(list)
    for _, left, right, rate, _ in (each for each in reactions if each.constant and each.left):
        if len(left) == 1:
            rates[left].append((right, rate / (n - 1)))
            continue
        if left[0] == right[1] or left[1] == right[0]:  # a catalyst stays the agent that it was
            right = right[::-1] if left[0] != right[0] and left[1] != right[1] else right
        for order in {left: 1, left[::-1]: -1}.values():
            rates[left[::order]].append((right[::order], rate / 2 / size))
    if not rates:
        raise OptionError(
            "reactions", "every rate is 0, so time would never pass; to allow that, say `open: true`"
        )
    return dict(rates)


def _fastest(rates: PairRates) -> float:
    """All pairs meet at this rate, and slower ones react that much more rarely."""
    totals = (sum(rate for key in {left, left[:1]} for _, rate in rates.get(key, ())) for left in rates)
    return max(totals, default=0.0)


def _size_of(setup: "popsim.Setup", written: str | float) -> float:
    """The volume, as the number of molecules that make a concentration of 1."""
    if str(written).lower() == "auto":
        return max(setup.n, 1)
    if "%" in str(written) and "n" not in str(written):
        raise OptionError("volume", f"{written} could be a share of 1 or of n; write a formula such as n/2")
    try:
        volume = units.molecules_per_molar(written)
        if volume is None:
            volume = float(setup.number(written) if isinstance(written, str) else written)
    except ValueError as error:
        raise OptionError(
            "volume", f"{error} (or write auto, or a volume with a unit, such as 1 fL)"
        ) from None
    if volume <= 0:
        raise OptionError("volume", f"expected a volume above 0, not {volume:g}")
    return volume
