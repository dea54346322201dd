"""The coin, with which PopComp needs fewer levels and more time."""

import math
from collections.abc import Callable, Mapping
from typing import Literal

import pandas as pd

import popsim
from popsim import Field, Finding, OptionError, State, hookimpl

from . import _junta
from .popcomp import only_one, popcomp_of
from .steady_state import Assumptions

__all__ = ["Coin"]

ROLE = "coin"

Pair = tuple[State, State]


class Coin:
    """An agent informs about 1/p others before it leaves its level, so fewer levels are needed.

    This is the plugin `coin`, for PopComp. A coin is flipped if the lower level of a pair is at least 1 and
    below the last level. On heads the usual rule applies. On tails the agent at the lower level stays as it
    is, and its partner moves as usual. The summary reports the bias that the run really got.

    Args:
        p: The bias, which is the probability of heads. It is above 0 and at most 1.
        kind: An "ideal" coin asks the random number generator. A "synthetic" one is deterministic: agents
            climb coin levels, and a flip is heads if the agent met before had got high enough. It needs p
            below 0.5, has a bias between p^2 and p, and gives agents the fields `coin_level`, `climbing` and
            `last_met`.
        layout: With "everyone", all agents carry the coin's fields. With "split", an equal part of the
            non-sources is set aside to be the coin.
        ties: Who stays on tails if both agents are at the lower level: the "initiator", as in the paper, or
            "both".

    Raises:
        OptionError: If p is out of range, or if no synthetic coin can realise it with so few agents.

    Examples:
        >>> plain = popsim.load("tiny", n=1000, plugins=[])
        >>> with_coin = popsim.load("tiny", n=1000, plugins=[{"use": "coin", "p": 0.25}])
        >>> plain.setup.protocol.levels, with_coin.setup.protocol.levels
        (14, 7)
    """

    def __init__(
        self,
        p: float = 0.25,
        kind: Literal["ideal", "synthetic"] = "ideal",
        layout: Literal["everyone", "split"] = "everyone",
        ties: Literal["initiator", "both"] = "initiator",
    ) -> None:
        if not 0 < p <= 1:
            raise OptionError("p", f"expected a probability above 0 and up to 1, not {p:g}")
        self.p = p
        self.kind = kind
        self.layout = layout
        self.ties = ties
        self.bias = p  # The probability of heads by design. `real_bias` gives the one that a run got.
        # For heads on a synthetic coin, the least `last_met` of the initiator, and perhaps of the responder.
        self.flip_levels: tuple[int, ...] = ()

    @hookimpl
    def popsim_setup(self, setup: "popsim.Setup") -> None:
        self.protocol = popcomp_of(setup, "the coin")
        only_one(setup, Coin, "coin")
        if self.layout == "split":
            self.protocol.set_aside(ROLE)

    @hookimpl(specname="popsim_setup", trylast=True)
    def popsim_setup_once_roles_are_known(self, setup: "popsim.Setup") -> None:
        if self.kind == "synthetic":
            share = 1 / len(self.protocol.roles) if self.layout == "split" else 1
            self.bias, self.flip_levels = _junta.design(self.p, setup.n, share)
        self.protocol.fit_levels(setup.n, (1 + self.bias) / self.bias)

    @hookimpl
    def popsim_fields(self) -> list[Field]:
        if self.kind == "ideal":
            return []
        return [
            Field("coin_level", range(max(self.flip_levels) + 1)),
            Field("climbing", [True, False]),
            # The latest partner's coin level, rounded down to one that matters for a flip.
            Field("last_met", sorted({0, *self.flip_levels})),
        ]

    def _is_coin(self, state: State) -> bool:
        """Whether an agent in this state is a part of the coin."""
        return self.layout == "everyone" or state.role == ROLE

    @hookimpl
    def popsim_allows(self, state: State) -> bool:
        if self.kind == "ideal" or self.layout == "everyone":
            return True
        climbs_or_need_not = self._is_coin(state) or (state.coin_level == 0 and state.climbing)
        return climbs_or_need_not and (self.protocol.runs_on(state) or state.last_met == 0)

    @hookimpl
    def popsim_transition(self, before: Pair, after: Pair, chance: Callable[[float], bool]) -> None:
        if not self.protocol.runs_on(*before):
            return
        lowest = min(before[0].level, before[1].level)
        if 1 <= lowest < self.protocol.levels and not self._heads(before, chance):
            holders = [me for me in (0, 1) if before[me].level == lowest]
            staying = holders if self.ties == "both" else holders[:1]
            for me in staying:
                after[me].level, after[me].color = lowest, before[me].color

    def _heads(self, before: Pair, chance: Callable[[float], bool]) -> bool:
        if self.kind == "ideal":
            return chance(self.p)
        return all(before[me].last_met >= level for me, level in enumerate(self.flip_levels))

    @hookimpl(specname="popsim_transition")
    def popsim_transition_of_the_coin(self, before: Pair, after: Pair) -> None:
        if self.kind == "synthetic":
            self._climb(*before, after[0])
            self._remember(before, after)

    def _climb(self, initiator: State, responder: State, climber: State) -> None:
        """Lift a climbing initiator by one coin level, or end its climb. `climber` is its new state."""
        if not (self._is_coin(initiator) and self._is_coin(responder) and initiator.climbing):
            return
        level = initiator.coin_level
        if level == 0:
            lifted = responder.coin_level == 0 and responder.climbing
        else:
            lifted = responder.coin_level >= level
        if lifted and level < max(self.flip_levels):
            climber.coin_level = level + 1
        else:
            climber.climbing = False

    def _remember(self, before: Pair, after: Pair) -> None:
        """Have each agent note its partner's coin level.

        Every meeting overwrites the memory, so no flip is used twice, and flips are independent.
        """
        for me, partner in ((0, 1), (1, 0)):
            if self.layout == "everyone" or self.protocol.runs_on(before[me]):
                reached = [level for level in self.flip_levels if level <= before[partner].coin_level]
                after[me].last_met = max(reached, default=0)

    @hookimpl
    def popsim_origin(self) -> str:
        return "self"

    def real_bias(self, coin_levels: Mapping[int, int]) -> float:
        """Work out the probability of heads that a synthetic coin has in a population.

        Args:
            coin_levels: The number of agents at each coin level.

        Returns:
            The probability, if partners are uniformly random.
        """
        n = sum(coin_levels.values())
        return math.prod(
            sum(count for level, count in coin_levels.items() if level >= needed) / n
            for needed in self.flip_levels
        )

    def adjust_prediction(self, assumptions: Assumptions, record: pd.DataFrame) -> None:
        """Have the predicted steady state take the coin into account.

        Args:
            assumptions: What the formulas are to assume, which this changes.
            record: The rows of `Model.state_history` for the last record of the phase.
        """
        assumptions.bias = self.p
        assumptions.ties = self.ties
        if self.kind == "synthetic":
            assumptions.bias = self.real_bias(record.groupby("coin_level")["count"].sum().to_dict())
        if assumptions.false_positive or assumptions.false_negative:
            assumptions.obstacle = "the coin is listed after the leaks, and undoes some of them"
        elif not assumptions.bias:
            assumptions.obstacle = "the coin never comes up heads"

    @hookimpl
    def popsim_report(self, model: "popsim.Model") -> list[Finding]:
        if self.kind == "synthetic":
            bias = self.real_bias(model.counts("coin_level"))
            relation = "within" if self.p**2 <= bias <= self.p else "OUTSIDE"
            text = f"synthetic, p' = {bias:.4g}, {relation} [{self.p**2:.4g}, {self.p:.4g}]"
            if not model.setup.is_uniform:
                text += ", if partners were uniformly random"
        else:
            bias = self.p
            text = f"ideal, p' = p = {self.p:.4g}"
        levels = self.protocol.levels
        states = model.setup.state_count
        text += f"; {levels} levels"
        if states:
            text += f", {states:,} states in all"
        text += "."
        return [Finding("coin", text, data={"p": self.p, "bias": bias, "levels": levels, "states": states})]
