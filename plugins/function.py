"""A protocol written as a Python function."""

import copy
import inspect
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import popsim
from popsim import OptionError, PluginError, hookimpl

from ._one_field import Law, OneField, States, law_of, swapped

__all__ = ["Function"]

_UNCHANGEABLE = (int, str, tuple, float, frozenset)


class Function(OneField):
    """A protocol from a function (a, b, **options) that returns a pair, or pairs with probabilities.

    It may instead change a and b in place. If it does neither, it is asked about (b, a), unless
    `ordered`. States are found from those that the scenario names, and from any further `states`.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        ordered: bool = False,
        states: Sequence[Hashable] = (),
        pure: bool = True,
        **options: Any,
    ) -> None:
        self.pure = pure
        try:
            inspect.signature(function).bind("a", "b", **options)
        except TypeError as error:
            raise OptionError("function", f"it must take two states and the options, but: {error}") from None
        self.function, self.ordered, self.states, self.options = function, ordered, states, options

    @hookimpl
    def popsim_setup(self, setup: "popsim.Setup") -> None:
        scope = getattr(self.function, "__globals__", {})
        spellings = {name: setup.literal(name, scope) for name in (*setup.mentioned, *self.states)}
        for name, state in spellings.items():
            if not isinstance(state, Hashable):
                raise ValueError(
                    f"the state {name} is not hashable; for a dataclass say @dataclass(unsafe_hash=True)"
                )
        states = list(dict.fromkeys(spellings.values()))
        if not states:
            raise ValueError("a function's states are found from those in `initial`, and it names none")
        reachable, laws = self._explore(states, setup.listable_states) if self.pure else (states, None)
        self.declare(setup, states if laws is None else reachable, laws, spellings)

    def _explore(
        self, start: list[Hashable], limit: int
    ) -> tuple[list[Hashable], list[tuple[States, Law]] | None]:
        """The reachable states and their laws, unless there are more than `limit`."""
        states, known, laws = list(start), set(start), []
        for place, a in enumerate(states):  # which grows meanwhile
            for b in states[: place + 1]:
                for pair in dict.fromkeys([(a, b), (b, a)]):
                    law = self._checked_law(*pair)
                    laws.append((pair, law))
                    for state in (state for result, _ in law for state in result if state not in known):
                        if law != self._checked_law(*pair):  # it is impure, which popsim will point out
                            return states, None
                        known.add(state)
                        states.append(state)
                if len(states) > limit:
                    return states, None
        try:
            return sorted(states), laws  # type: ignore[type-var]
        except TypeError:
            return states, laws

    def _checked_law(self, a: Hashable, b: Hashable) -> Law:
        try:
            return self.law(a, b)
        except Exception as error:
            name = getattr(self.function, "__name__", "function")
            raise PluginError(
                f"{name} failed on the pair {a!r}, {b!r}: {type(error).__name__}: {error}"
            ) from error

    def law(self, a: Hashable, b: Hashable) -> Law:
        result = self._result(a, b)
        return swapped(law_of(self._result(b, a))) if result is None and not self.ordered else law_of(result)

    def _result(self, a: Hashable, b: Hashable) -> Any:
        copies = tuple(each if isinstance(each, _UNCHANGEABLE) else copy.copy(each) for each in (a, b))
        result = self.function(*copies, **self.options)
        return copies if result is None and copies != (a, b) else result
