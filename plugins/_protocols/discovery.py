"""Finds the states of a protocol's function, by trying it on those that are known."""

import random
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from .one_field import Law, Result, States, as_law, as_result, changing_places

MOST_COLUMNS = 1500  # as many states as are ever listed ahead
_FRUITLESS_PAIRS = 5000
_WHOLLY_SAMPLED = 200  # pairs. After those, one of each call is kept.
_AT_ONCE = 100  # with more copies of states alive, the garbage collector goes through all of Python's objects

Results = Callable[[Sequence[Hashable], Sequence[Hashable]], Sequence[Result]]
LawOfPair = Callable[[Hashable, Hashable], Law]


class Discovery:
    """Tries all pairs of the states that can be reached. It stops when it has found more than `limit`."""

    def __init__(
        self, results: Results, checked_law: LawOfPair, start: Sequence[Hashable], limit: int
    ) -> None:
        self._results, self._checked_law = results, checked_law
        self._numbers = {state: number for number, state in enumerate(start)}
        self.states = list(start)
        self._outcomes: list[int] = []  # as `changing_places` takes them
        self.sample: list[tuple[States, Law]] = []  # some of the pairs, with what they gave
        for place, _ in enumerate(self.states):  # which grows meanwhile
            # This state with all earlier ones, in both orders, and with itself.
            pairs = [pair for other in range(place) for pair in ((place, other), (other, place))]
            pairs.append((place, place))
            for first in range(0, len(pairs), _AT_ONCE):
                self._try(pairs[first : first + _AT_ONCE], limit)
                if len(self.states) > limit:
                    return

    def _try(self, pairs: Sequence[tuple[int, int]], limit: int) -> None:
        states = self.states
        initiators, responders = [states[a] for a, _ in pairs], [states[b] for _, b in pairs]
        try:
            found = self._results(initiators, responders)
            self._note(pairs, found, limit)
        except Exception:  # again one by one, for a message that names the pair
            found = list(map(as_result, map(self._checked_law, initiators, responders)))
            self._note(pairs, found, limit)
        is_early = len(self.sample) < _WHOLLY_SAMPLED
        for kept in range(len(pairs)) if is_early else [len(self.sample) % len(pairs)]:
            self.sample.append(((initiators[kept], responders[kept]), as_law(found[kept])))
        if len(self._numbers) > len(states):
            states += list(self._numbers)[len(states) :]

    def _note(self, pairs: Sequence[tuple[int, int]], found: Sequence[Result], limit: int) -> None:
        numbers, number_of = self._numbers, self._numbers.setdefault
        for (a, b), result in zip(pairs, found, strict=True):
            for x, y in (result,) if isinstance(result, tuple) else [each for each, _ in result or ()]:
                self._outcomes += a, b, number_of(x, len(numbers)), number_of(y, len(numbers))
            if len(numbers) > limit and a <= b:  # both orders are done
                return

    @property
    def changes_nothing(self) -> bool:
        a, b, x, y = np.array(self._outcomes, np.int64).reshape(-1, 4).T
        return bool(((a == x) & (b == y)).all())

    def changing_states(self) -> set[Hashable]:
        return {self.states[place] for place in changing_places(self._outcomes)}


def sampled_states(law: LawOfPair, start: Sequence[Hashable]) -> list[Hashable]:
    """More states, for the columns. Random pairs find nearly all, in far fewer calls than all pairs would."""
    states, known, dice = list(start), set(start), random.Random(0)
    fruitless = 0
    while fruitless < _FRUITLESS_PAIRS and len(states) <= MOST_COLUMNS:
        fruitless += 1
        a = states[-1 - dice.randrange(min(len(states), 4))] if fruitless % 2 else dice.choice(states)
        b = dice.choice(states)
        for result, _ in law(*((a, b) if dice.getrandbits(1) else (b, a))):
            for state in dict.fromkeys(each for each in result if each not in known):
                known.add(state)
                states.append(state)
                fruitless = 0
    return states
