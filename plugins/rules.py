"""A protocol written as rules."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import popsim
from popsim import OptionError, hookimpl

from ._protocols.equations import blamed, listed, number_after_at, parse
from ._protocols.formula_names import names_of, refuse_what_changes, warnings_about_n
from ._protocols.one_field import ROUNDING, Law, OneField, States, changing_states, law_of, swapped
from ._protocols.spelling import Change, Spellings

__all__ = ["Rules"]


class Rules(OneField):
    """A protocol from rules such as `A + B -> U + U @ 0.5`, where @ gives a probability.

    This is the protocol `rules`. Agents have the one field `state`, and each state gets a column. A rule
    names the initiator first on both sides. Several rules for one pair are alternatives, whose probabilities
    add up to at most 1.

    Args:
        rules: One rule, or a list of them. A probability is 1 by default, and may be a formula in n. From
            Python, this may also be a mapping from each pair of states to the new pair, or to a mapping of
            pairs to their probabilities.
        ordered: Whether a rule applies only in the order in which it is written. By default, it also applies
            with the initiator and the responder swapped.

    Raises:
        OptionError: If a rule cannot be read, does not have two agents on each side, or conflicts with
            another.

    Examples:
        >>> scenario = {"n": 100, "protocol": {"rules": "L + L -> L + F"}, "initial": {"L": "n"}}
        >>> model = popsim.load(scenario, seed=1, run={"until": "silent"})
        >>> model.run()
        >>> model.counts()
        Counter({'F': 99, 'L': 1})
    """

    def __init__(self, rules: str | Sequence[str] | Mapping[Any, Any], ordered: bool = False) -> None:
        self.rules = rules
        self.ordered = ordered

    @hookimpl
    def popsim_setup(self, setup: "popsim.Setup") -> None:
        if isinstance(self.rules, Mapping):
            given = _from_mapping(self.rules)
            outcomes = [(pair, result) for pair, law in given.items() for result, _ in law]
            changes = [Change(index, *outcome) for index, outcome in enumerate(outcomes)]
            self.warn_of_slips(setup, "rules", [f"{pair} -> {result}" for pair, result in outcomes], changes)
        else:
            given = self._from_text(self.rules, setup)
        mirrored = {} if self.ordered else {(b, a): swapped(law) for (a, b), law in given.items()}
        self._laws = mirrored | given
        states = [state for pair, law in given.items() for each in (pair, *dict(law)) for state in each]
        self.declare(setup, states, changing_states(given.items()))

    def law(self, a: Hashable, b: Hashable) -> Law:
        """The outcomes of one pair of states, each with its probability."""
        return self._laws.get((a, b), ())

    def _from_text(self, texts: str | Sequence[str], setup: "popsim.Setup") -> dict[States, Law]:
        """Read rules that are written as text, and return the outcomes of each pair that they name."""
        # For each pair of states and each of its outcomes: the probability, and the text of the rule.
        found: dict[Any, dict[Any, tuple[float, str]]] = {}
        spellings = Spellings()
        changes = []
        mentioned = set(map(str, setup.mentioned))
        equations = []
        for index, text in enumerate(listed(texts, "rules")):
            with blamed("rules", index, text):
                equations.append(parse(text, mentioned, spellings))
        states = mentioned.union(*(each.left + each.right for each in equations))
        for index, text in enumerate(listed(texts, "rules")):
            with blamed("rules", index, text):
                left, right, reversible, numbers = equations[index]
                _refuse_another_shape(left, right, reversible or len(numbers) > 1)
                written = numbers[0] if numbers else "1"
                refuse_what_changes(written, states)
                p = number_after_at(written, setup)
                if p > 1:
                    raise ValueError(
                        f"the probability {p:g} is above 1. Divide all by the largest, or if they are rates "
                        "in a well-mixed population, use `reactions`"
                    )
                if names := names_of(written):
                    for warning in warnings_about_n(names, states, f"{setup.n:,}", setup.events_change_n):
                        setup.warn(self, f"in {text!r}: {warning}", ("rules", index))
                changes.append(Change(index, left, right))
                mirror = not self.ordered and left not in found and left[::-1] in found
                if mirror:  # An earlier rule has this pair in the other order, so this one is turned around.
                    left = left[::-1]
                    right = right[::-1]
                others = found.setdefault(left, {})
                if right in others and others[right][0] == p and (mirror or p == 1):
                    continue  # The same rule is written out once more.
                if right in others or sum(each for each, _ in others.values()) + p > 1 + ROUNDING:
                    why = "has the same outcome" if right in others else "takes the total probability above 1"
                    hint = "; to tell the two orders apart say `ordered: true`" if mirror else ""
                    rival = others.get(right, next(iter(others.values())))[1]
                    raise ValueError(f"it conflicts with {rival!r}: it is for the same pair, and {why}{hint}")
                others[right] = p, text
        self.warn_of_slips(setup, "rules", listed(texts, "rules"), changes)
        return {left: [(right, p) for right, (p, _) in others.items() if p] for left, others in found.items()}


def _refuse_another_shape(left: Sequence[str], right: Sequence[str], goes_both_ways: bool) -> None:
    """Refuse what is no rule for a pair. `reactions` is suggested only for what it can do."""
    if len(left) != len(right):
        hint = "; `reactions` need not, but cannot have a scheduler" if len(left) <= 2 else ""
        raise ValueError(f"it is unbalanced: {len(left)} go in and {len(right)} come out. Rules keep n{hint}")
    if len(left) == 1:
        raise ValueError(
            f"a rule has two agents. For a change when the agent meets another, write {left[0]} + X -> "
            f"{right[0]} + X for each state X. For a change on its own, use `reactions`, which cannot have a "
            "scheduler"
        )
    if len(left) != 2:
        raise ValueError(f"a rule has two agents, not {len(left)}")
    if goes_both_ways:
        raise ValueError("a rule has one direction and one probability; write a rule for each direction")


def _from_mapping(rules: Mapping[Any, Any]) -> dict[States, Law]:
    """Check rules that are given as a mapping, and return the outcomes of each pair."""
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
