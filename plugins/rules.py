"""A protocol written as rules."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import popsim
from popsim import OptionError, hookimpl

from ._protocols.equations import blamed, listed, number_after_at, parse
from ._protocols.one_field import ROUNDING, Law, OneField, States, changing_states, law_of, swapped
from ._protocols.spelling import Change, Spellings

__all__ = ["Rules"]


class Rules(OneField):
    """A protocol from rules such as `A + B -> U + U @ 0.5`, where @ gives a probability.

    A rule also applies with the pair swapped, unless `ordered`. From Python, `rules` may be a mapping
    from pairs of states to a pair, or to a mapping of pairs to probabilities.
    """

    def __init__(self, rules: str | Sequence[str] | Mapping[Any, Any], ordered: bool = False) -> None:
        self.rules, self.ordered = rules, ordered

    @hookimpl
    def popsim_setup(self, setup: "popsim.Setup") -> None:
        if isinstance(self.rules, Mapping):
            given = _from_mapping(self.rules)
            outcomes = [(pair, result) for pair, law in given.items() for result, _ in law]
            changes = [Change(place, *outcome) for place, outcome in enumerate(outcomes)]
            self.warn_of_slips(setup, "rules", [f"{pair} -> {result}" for pair, result in outcomes], changes)
        else:
            given = self._from_text(self.rules, setup)
        mirrored = {} if self.ordered else {(b, a): swapped(law) for (a, b), law in given.items()}
        self._laws = mirrored | given
        states = [state for pair, law in given.items() for each in (pair, *dict(law)) for state in each]
        self.declare(setup, states, changing_states(given.items()))

    def law(self, a: Hashable, b: Hashable) -> Law:
        return self._laws.get((a, b), ())

    def _from_text(self, texts: str | Sequence[str], setup: "popsim.Setup") -> dict[States, Law]:
        found: dict[Any, dict[Any, tuple[float, str]]] = {}
        spellings, changes = Spellings(), []
        mentioned = set(map(str, setup.mentioned))
        for place, text in enumerate(listed(texts, "rules")):
            with blamed("rules", place, text):
                left, right, reversible, numbers = parse(text, mentioned, spellings)
                if len(left) != len(right):
                    raise ValueError(
                        f"it is unbalanced: {len(left)} go in and {len(right)} come out. Rules keep n, and "
                        "`reactions` need not"
                    )
                if reversible or len(left) != 2 or len(numbers) > 1:
                    raise ValueError(
                        "a rule has two agents, one direction and one probability; else use `reactions`"
                    )
                if (p := number_after_at(numbers[0], setup) if numbers else 1.0) > 1:
                    raise ValueError(f"the probability {p:g} is above 1; for rates use `reactions`")
                changes.append(Change(place, left, right))
                mirror = not self.ordered and left not in found and left[::-1] in found
                left, right = (left[::-1], right[::-1]) if mirror else (left, right)
                others = found.setdefault(left, {})
                if right in others and others[right][0] == p and (mirror or p == 1):
                    continue  # the same rule, written out once more
                if right in others or sum(each for each, _ in others.values()) + p > 1 + ROUNDING:
                    why = "has the same outcome" if right in others else "takes the total probability above 1"
                    hint = "; to tell the two orders apart say `ordered: true`" if mirror else ""
                    rival = others.get(right, next(iter(others.values())))[1]
                    raise ValueError(f"it conflicts with {rival!r}: it is for the same pair, and {why}{hint}")
                others[right] = p, text
        self.warn_of_slips(setup, "rules", listed(texts, "rules"), changes)
        return {left: [(right, p) for right, (p, _) in others.items() if p] for left, others in found.items()}


def _from_mapping(rules: Mapping[Any, Any]) -> dict[States, Law]:
    laws = {}
    for pair, result in rules.items():
        try:
            if not isinstance(pair, tuple) or len(pair) != 2:
                raise ValueError(f"expected a list of rules, or pairs of states as keys, not {pair!r}")
            laws[pair] = law_of(result)
        except ValueError as error:
            raise OptionError(("rules", str(pair)), str(error)) from None
    if not laws:
        raise OptionError("rules", "expected at least one rule")
    return laws
