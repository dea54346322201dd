"""Keeps a slip of the keyboard from making a new state in silence."""

import functools
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple

_PRIMES = str.maketrans(dict.fromkeys("’‘′´`ʹʼ", "'") | dict.fromkeys("″ʺ", "''") | {"‴": "'''"})
# Cyrillic and Greek letters that most fonts draw as Latin ones, and dashes and stars that pass for ASCII's.
_LOOK_ALIKES = str.maketrans(
    "АВЕКМНОРСТХУІЈЅаеорсухіјѕΑΒΕΖΗΙΚΜΝΟΡΤΥΧο‐‑‒–—−∗",
    "ABEKMHOPCTXYIJSaeopcyxijsABEZHIKMNOPTYXo------*",
)
_STRAY = '.;:"“”„«»。；#\\•'
_BRACKETS = ("()", "[]", "{}")


class Change(NamedTuple):
    """A rule or a reaction, and its place in the list."""

    place: int
    left: tuple[Hashable, ...]
    right: tuple[Hashable, ...]


def visible(text: str) -> str:
    """Without the characters that show nothing, and with each accented letter in one piece."""
    shown = (each for each in text if unicodedata.category(each) != "Cf" and each not in "\ufe0e\ufe0f\u034f")
    return unicodedata.normalize("NFC", "".join(shown))


@functools.lru_cache(maxsize=4096)
def _skeleton(name: str) -> str:
    bare = unicodedata.normalize("NFKC", visible(name).translate(_PRIMES)).translate(_LOOK_ALIKES)
    unmatched = "".join(pair for pair in _BRACKETS if bare.count(pair[0]) != bare.count(pair[1]))
    return bare.strip(_STRAY + unmatched) or bare


class Spellings:
    """The names of states so far."""

    def __init__(self) -> None:
        self._by_skeleton: dict[str, str] = {}

    def settled(self, name: str) -> str:
        """As it was first spelled, if only its primes differ. A name that passes for another is refused."""
        first = self._by_skeleton.setdefault(_skeleton(name), name)
        if name.translate(_PRIMES) != first.translate(_PRIMES):
            odd = [each for each in dict.fromkeys(name + first) if name.count(each) != first.count(each)]
            listed = " and ".join(f"{each!r} ({unicodedata.name(each, 'unnamed').lower()})" for each in odd)
            raise ValueError(
                f"{name!r} and {first!r} would be two states, but differ only in {listed or 'punctuation'}; "
                "spell them alike, or give one a clearly different name"
            )
        return first


def doubts(
    changes: Sequence[Change], present: Collection[Hashable] | None, mentioned: Collection[Hashable]
) -> Iterator[tuple[int, str]]:
    """Warnings, each with the place of its rule.

    `present` are the states that agents are put in; None for any.
    """
    uses = Counter(state for change in changes for state in (*change.left, *change.right))
    possible = set(uses) if present is None else _reachable(changes, present)
    for change in changes:
        if missing := [state for state in dict.fromkeys(change.left) if state not in possible]:
            listed = " or ".join(map(repr, missing))
            hint = _hint(missing[0], possible)
            yield change.place, f"it can never fire, as no agent can ever be in the state {listed}{hint}"
            continue
        for state in (*change.left, *change.right):
            if uses[state] == 1 and state not in mentioned:
                hint = _hint(state, uses)
                # What only comes out of a rule may well be waste, and what only goes in may come of a plugin.
                if hint or (state in change.left and present is not None):
                    yield change.place, f"the state {state!r} is used nowhere else{hint}"


def _reachable(changes: Sequence[Change], present: Iterable[Hashable]) -> set[Hashable]:
    found, waiting = set(present), list(changes)
    while firing := [change for change in waiting if found.issuperset(change.left)]:
        waiting = [change for change in waiting if not found.issuperset(change.left)]
        found.update(state for change in firing for state in change.right)
    return found


def _hint(state: Hashable, others: Iterable[Hashable]) -> str:
    names = sorted(each for each in others if isinstance(each, str) and each != state)
    similar = [name for name in names if isinstance(state, str) and _differ_slightly(state, name)]
    return f". Did you mean {similar[0]!r}?" if similar else ""


def _differ_slightly(one: str, other: str) -> bool:
    """By case, by punctuation, by O for 0, or in a long name by one slip. X1 and X2 are meant to differ."""
    a, b = (re.sub(r"[\W_]", "", _skeleton(each).casefold()) for each in (one, other))
    digits_for_letters = str.maketrans("ol", "01")
    if a and a.translate(digits_for_letters) == b.translate(digits_for_letters):
        return True
    if max(len(a), len(b)) < 4 or re.sub(r"\d", "", a) == re.sub(r"\d", "", b):
        return False
    return not _less_one_letter(a).isdisjoint(_less_one_letter(b))


def _less_one_letter(name: str) -> set[str]:
    return {name, *(name[:at] + name[at + 1 :] for at in range(len(name)))}
