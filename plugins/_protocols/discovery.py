"""Finds the states of a protocol's function, by trying it on those that are known."""

import random
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from .one_field import Law, Result, States, as_law, as_result, changing_numbers

MOST_COLUMNS = 1500  # the most states that are ever listed ahead, and so can get a column each
_FRUITLESS_PAIRS = 5000  # sampling stops after so many pairs in a row have given no new state
_FULLY_SAMPLED = 200  # the pairs that all go into `Discovery.sample`. After them, one of each batch does.
_BATCH_SIZE = 100  # with more copies of states alive, the garbage collector goes through all objects

Results = Callable[[Sequence[Hashable], Sequence[Hashable]], Sequence[Result]]  # as `OneField.results`
LawOfPair = Callable[[Hashable, Hashable], Law]  # as `OneField.law`


class Discovery:
    """Tries all pairs of the states that can be reached. It stops when it has found more than `limit`."""

    def __init__(
        self, results: Results, checked_law: LawOfPair, start: Sequence[Hashable], limit: int
    ) -> None:
        """`results` tries many pairs quickly. `checked_law` tries one, and names it in any error."""
        self._results = results
        self._checked_law = checked_law
        self._numbers = {state: number for number, state in enumerate(start)}
        self.states = list(start)  # [number]
        self._outcomes: list[int] = []  # four numbers for each outcome: the pair, and what it becomes
        self.sample: list[tuple[States, Law]] = []  # some of the pairs, with what they gave
        for number, _ in enumerate(self.states):  # the list grows during the loop
            # This state with all earlier ones, in both orders, and with itself.
            pairs = [pair for other in range(number) for pair in ((number, other), (other, number))]
            pairs.append((number, number))
            for first in range(0, len(pairs), _BATCH_SIZE):
                self._try(pairs[first : first + _BATCH_SIZE], limit)
                if len(self.states) > limit:
                    return

    def _try(self, pairs: Sequence[tuple[int, int]], limit: int) -> None:
        """Call the function on these pairs of numbered states, and take in what it gives."""
        states = self.states
        initiators = [states[a] for a, _ in pairs]
        responders = [states[b] for _, b in pairs]
        try:
            results = self._results(initiators, responders)
            self._note(pairs, results, limit)
        except Exception:  # the pairs are tried again one by one, for a message that names the faulty one
            results = list(map(as_result, map(self._checked_law, initiators, responders)))
            self._note(pairs, results, limit)
        is_early = len(self.sample) < _FULLY_SAMPLED
        sampled = range(len(pairs)) if is_early else [len(self.sample) % len(pairs)]
        for index in sampled:
            self.sample.append(((initiators[index], responders[index]), as_law(results[index])))
        if len(self._numbers) > len(states):
            states += list(self._numbers)[len(states) :]

    def _note(self, pairs: Sequence[tuple[int, int]], results: Sequence[Result], limit: int) -> None:
        """Keep the outcomes of these pairs, and give each new state the next number."""
        numbers = self._numbers
        number_of = numbers.setdefault
        for (a, b), result in zip(pairs, results, strict=True):
            outcomes = (result,) if isinstance(result, tuple) else [pair for pair, _ in result or ()]
            for x, y in outcomes:
                self._outcomes += a, b, number_of(x, len(numbers)), number_of(y, len(numbers))
            if len(numbers) > limit and a <= b:  # with a <= b, both orders of the pair are done
                return

    @property
    def changes_nothing(self) -> bool:
        """Whether every pair that was tried stays as it is."""
        a, b, x, y = np.array(self._outcomes, np.int64).reshape(-1, 4).T
        return bool(((a == x) & (b == y)).all())

    def changing_states(self) -> set[Hashable]:
        """The states whose count some outcome changes."""
        return {self.states[number] for number in changing_numbers(self._outcomes)}


def sampled_states(law: LawOfPair, start: Sequence[Hashable]) -> list[Hashable]:
    """The states in `start`, and further ones that random pairs lead to, for choosing the columns.

    Random pairs find nearly all states, in far fewer calls than all pairs would take.
    """
    states = list(start)
    known = set(start)
    generator = random.Random(0)
    fruitless = 0  # the pairs tried since the last new state
    while fruitless < _FRUITLESS_PAIRS and len(states) <= MOST_COLUMNS:
        fruitless += 1
        if fruitless % 2:  # every other pair has one of the four newest states, which most likely lead on
            a = states[-1 - generator.randrange(min(len(states), 4))]
        else:
            a = generator.choice(states)
        b = generator.choice(states)
        if not generator.getrandbits(1):
            a, b = b, a
        for outcome, _ in law(a, b):
            for state in outcome:
                if state not in known:
                    known.add(state)
                    states.append(state)
                    fruitless = 0
    return states
