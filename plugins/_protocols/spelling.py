"""Keeps a slip of the keyboard from making a new state in silence."""

import functools
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple

# The characters that people type for a prime, as in A', each with its plain form.
_PRIMES = str.maketrans(dict.fromkeys("’‘′´`ʹʼ", "'") | dict.fromkeys("″ʺ", "''") | {"‴": "'''"})
# Cyrillic and Greek letters that most fonts draw as Latin ones, and dashes and stars that pass for ASCII's.
_LOOK_ALIKES = str.maketrans(
    "АВЕКМНОРСТХУІЈЅаеорсухіјѕΑΒΕΖΗΙΚΜΝΟΡΤΥΧο‐‑‒–—−∗",
    "ABEKMHOPCTXYIJSaeopcyxijsABEZHIKMNOPTYXo------*",
)
_STRAY = '.;:"“”„«»。；#\\•'  # punctuation that may stick to a name that was pasted from a text
_BRACKETS = ("()", "[]", "{}")


class Change(NamedTuple):
    """The states that a rule or a reaction takes and gives."""

    place: int  # its index in the list of rules or reactions
    left: tuple[Hashable, ...]
    right: tuple[Hashable, ...]


def visible(text: str) -> str:
    """The text without the characters that show nothing, and with each accented letter in one piece."""
    shown = (each for each in text if unicodedata.category(each) != "Cf" and each not in "\ufe0e\ufe0f\u034f")
    return unicodedata.normalize("NFC", "".join(shown))


@functools.lru_cache(maxsize=4096)
def _skeleton(name: str) -> str:
    """A form of the name that is the same for all names that look alike, or differ by stray punctuation."""
    bare = unicodedata.normalize("NFKC", visible(name).translate(_PRIMES)).translate(_LOOK_ALIKES)
    unmatched = "".join(pair for pair in _BRACKETS if bare.count(pair[0]) != bare.count(pair[1]))
    return bare.strip(_STRAY + unmatched) or bare


class Spellings:
    """The names of states that have come up so far, against which each new one is checked."""

    def __init__(self) -> None:
        self._by_skeleton: dict[str, str] = {}

    def settled(self, name: str) -> str:
        """The name as it was first spelled, which may be with other characters for its primes.

        Raises ValueError if it looks like an earlier name, and differs in any other way.
        """
        first = self._by_skeleton.setdefault(_skeleton(name), name)
        if name.translate(_PRIMES) != first.translate(_PRIMES):
            odd = [each for each in dict.fromkeys(name + first) if name.count(each) != first.count(each)]
            listed = " and ".join(f"{each!r} ({unicodedata.name(each, 'unnamed').lower()})" for each in odd)
            raise ValueError(
                f"{name!r} and {first!r} would be two states, but differ only in {listed or 'punctuation'}; "
                "spell them alike, or give one a clearly different name"
            )
        return first


def likely_slips(
    changes: Sequence[Change], present: Collection[Hashable] | None, mentioned: Collection[Hashable]
) -> Iterator[tuple[int, str]]:
    """Warnings of rules that can never fire and of states that are used once, each with its rule's index.

    `present` are the states that agents are put in, or None if they may be put in any. `mentioned` are the
    states that the rest of the scenario names.
    """
    uses = Counter(state for change in changes for state in (*change.left, *change.right))
    possible = set(uses) if present is None else _reachable(changes, present)
    for change in changes:
        missing = [state for state in dict.fromkeys(change.left) if state not in possible]
        if missing:
            listed = " or ".join(map(repr, missing))
            hint = _hint(missing[0], possible)
            yield change.place, f"it can never fire, as no agent can ever be in the state {listed}{hint}"
            continue
        for state in (*change.left, *change.right):
            if uses[state] == 1 and state not in mentioned:
                hint = _hint(state, uses)
                # Without a similar name, a lone product may be waste, and a lone reactant a plugin's doing.
                if hint or (state in change.left and present is not None):
                    yield change.place, f"the state {state!r} is used nowhere else{hint}"


def _reachable(changes: Sequence[Change], present: Iterable[Hashable]) -> set[Hashable]:
    """The states that can come up, given any number of agents in each of those that are present."""
    found = set(present)
    waiting = list(changes)
    while firing := [change for change in waiting if found.issuperset(change.left)]:
        waiting = [change for change in waiting if not found.issuperset(change.left)]
        found.update(state for change in firing for state in change.right)
    return found


def _hint(state: Hashable, others: Iterable[Hashable]) -> str:
    """The end of a warning that suggests a similar name among the others. It is empty if there is none."""
    names = sorted(each for each in others if isinstance(each, str) and each != state)
    similar = [name for name in names if isinstance(state, str) and _differ_slightly(state, name)]
    return f". Did you mean {similar[0]!r}?" if similar else ""


def _differ_slightly(one: str, other: str) -> bool:
    """Whether two names differ only by case, by punctuation, by O for 0, or in a long name by one letter.

    Names such as X1 and X2 are meant to differ.
    """
    a, b = (re.sub(r"[\W_]", "", _skeleton(each).casefold()) for each in (one, other))
    digits_for_letters = str.maketrans("ol", "01")
    if a and a.translate(digits_for_letters) == b.translate(digits_for_letters):
        return True
    if max(len(a), len(b)) < 4 or re.sub(r"\d", "", a) == re.sub(r"\d", "", b):
        return False
    return not _less_one_letter(a).isdisjoint(_less_one_letter(b))


def _less_one_letter(name: str) -> set[str]:
    """The name, and each way to leave one letter out of it."""
    return {name, *(name[:index] + name[index + 1 :] for index in range(len(name)))}
