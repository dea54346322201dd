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
    "choose, write `volume: 1` or `volume: n`"
)

# For each tuple of one or two reactants: its possible products, each with the rate for one pair of agents.
PairRates = dict[Any, list[tuple[Any, float]]]


class Reactions(OneField):
    """A protocol from reactions such as `A + B -> 2 C @ 0.5`, where @ gives a rate.

    This is the protocol `reactions`, which runs in continuous time. With the volume V, a rate constant k, and
    a and b molecules of A and B, `A + B` fires at the rate k a b / V, `2 A` at k a (a - 1) / (2 V), `A` alone
    at k a, and `0`, which means nothing, at k V. If some reaction changes the number of molecules, the
    network is open, and has no single agents.

    Args:
        reactions: One reaction, or a list of them. Each has up to two reactants, and its rate constant is 1
            by default. With `<->` it goes both ways, and takes the forward constant first, as in
            `A + B <-> C @ 2, 0.1`. A rate constant may be a formula in the parameters and in n at the start,
            and may have a unit, such as /min or M^-1 s^-1.
        volume: A number, a formula in n, or a volume with a unit, such as "1 fL". With a unit, rates are
            molar and time is in seconds. With "auto", it is n at the start, or 1 if that is 0.
        constant: The species that reactions neither use up nor make.
        species: Further species, which no reaction needs to name. Their columns come first, in this order.
        open: Whether the network is open even if every reaction keeps the number of molecules. In an open
            network, an event's `set` makes and removes molecules.
        **parameters: Values that the rates may name, and that a sweep or an event can change.

    Raises:
        OptionError: If a reaction or the volume cannot be read, or if `constant` names an unknown species.

    Examples:
        >>> scenario = {"protocol": {"reactions": ["A -> 2 B @ k"], "k": 0.5}, "initial": {"A": 10}}
        >>> model = popsim.load(scenario, seed=1, run={"until": "silent"})
        >>> model.run()
        >>> model.counts()
        Counter({'B': 20})
    """

    # These defaults serve a subclass whose __init__ sets only `reactions` and `volume`.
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
        self.reactions = reactions
        self.constant = constant
        self.species = species
        self.open = open
        self.volume: Any = volume
        self._parameters = parameters

    @hookimpl
    def popsim_amount(self, text: str) -> float:
        return units.molecules(text, self.volume)

    @hookimpl
    def popsim_setup(self, setup: "popsim.Setup") -> None:
        size = _size_of(setup, self.volume)
        is_molar = bool(units.molecules_per_molar(self.volume))
        texts = listed(self.reactions, "reactions")
        reader = ReactionReader(setup, self._parameters, is_molar)
        reactions = reader.read(texts)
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
        self._are_they_all = not self._has_a_law_of_its_own()  # Whether the reactions are all that happens.

        makes_or_uses_up = self.open or any(len(each.left) != len(each.right) for each in reactions)
        for index, warning in reader.warnings(n_changes=makes_or_uses_up or setup.events_change_n):
            setup.warn(self, f"in {texts[index]!r}: {warning}", ("reactions", index))

        is_open = makes_or_uses_up or setup.n < 2
        misplaced = set(NOTHING) & (set(names) - set(map(str, setup.mentioned)))
        if is_open and misplaced:
            raise OptionError(
                "reactions", f"{min(misplaced)} means nothing, and must stand alone on its side of a reaction"
            )
        if is_open and not self._are_they_all:
            raise ValueError("a subclass with a law of its own for pairs needs reactions that keep n")
        self._rates = {} if is_open else _rates_of_pairs(reactions, setup.n, size)
        self._fastest = _fastest(self._rates)
        self._pairs = setup.n * (setup.n - 1)
        # The catalytic states are fixed for the whole run, so a reaction whose rate is 0 counts if an event
        # may raise that rate.
        possible = [each for each in reactions if each.constant or each.parameters or is_open]
        changing = {*names} - {*held} if self.open else {name for each in possible for name in each.changed}
        self.declare(setup, [*names, *held], set[Hashable](changing))

    @hookimpl
    def popsim_ready(self, setup: "popsim.Setup") -> None:
        if not setup.is_uniform:
            raise ValueError(_why_no_scheduler([(left, right) for left, right, _ in self._reactions]))

    def _has_a_law_of_its_own(self) -> bool:
        """Whether a subclass or the object has replaced a method that says what pairs do."""
        names = ("law", "results", "popsim_transition", "popsim_tabulate", "popsim_rate")
        return any(
            name in vars(self) or getattr(type(self), name) is not getattr(Reactions, name) for name in names
        )

    def law(self, a: Hashable, b: Hashable) -> Law:
        """The outcomes of one pair of states, each with its probability in one interaction."""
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


def _why_no_scheduler(sides: Sequence[tuple[Sequence[str], Sequence[str]]]) -> str:
    """The refusal of a scheduler. It suggests `rules` only as far as they can say what these reactions do."""
    refusal = "rates of reactions are for a well-mixed volume, so they cannot have a scheduler"
    if any(len(left) != len(right) for left, right in sides):
        return f"{refusal}. Nor can any other protocol make or use up agents; only events add and remove them"
    for left, right in sides:
        if len(left) == 1:
            return (
                f"{refusal}. With one, agents change only when they meet. The nearest to {left[0]} -> "
                f"{right[0]} is then a rule {left[0]} + X -> {right[0]} + X in `rules` for each state X, "
                "whose pace depends on how often the agent meets others"
            )
    return f"{refusal}. Write them as `rules`, with probabilities of at most 1 in proportion to the rates"


def _rates_of_pairs(reactions: Sequence[Reaction], n: int, size: float) -> PairRates:
    """The rates at which one ordered pair reacts. A reaction of one agent happens to the initiator."""
    rates: PairRates = defaultdict(list)
    for _, left, right, rate, _ in (each for each in reactions if each.constant and each.left):
        if len(left) == 1:
            rates[left].append((right, rate / (n - 1)))
            continue
        # The products are put in the order in which a catalyst stays the agent that it was.
        has_crossed_catalyst = left[0] == right[1] or left[1] == right[0]
        if has_crossed_catalyst and left[0] != right[0] and left[1] != right[1]:
            right = right[::-1]
        if left[0] != left[1]:
            rates[left].append((right, rate / 2 / size))
        rates[left[::-1]].append((right[::-1], rate / 2 / size))
    if not rates:
        raise OptionError(
            "reactions", "every rate is 0, so time would never pass; to allow that, say `open: true`"
        )
    return dict(rates)


def _fastest(rates: PairRates) -> float:
    """The highest total rate of any pair. All pairs meet at this rate, and slower ones react less often."""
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
