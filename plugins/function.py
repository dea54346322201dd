"""A protocol written as a Python function."""

import copy
import enum
import inspect
import random
import re
import typing
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

import popsim
from popsim import OptionError, PluginError, hookimpl

from ._one_field import Law, OneField, States, law_of, swapped
from ._one_try import generators_of, with_the_same_numbers

__all__ = ["Function"]

_UNCHANGEABLE = frozenset({int, str, float, bool, type(None), frozenset, bytes})
_TRUTHS = dict.fromkeys(("true", "yes", "on"), True) | dict.fromkeys(("false", "no", "off"), False)
_MOST_COLUMNS = 1500  # as many states as are ever listed ahead
_FRUITLESS_PAIRS = 5000
_REPEATED_PAIRS = 200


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
        self._given_options = dict(options)

    @hookimpl
    def popsim_setup(self, setup: "popsim.Setup") -> None:
        self.options = {
            name: self._worked_out(setup, name, value) for name, value in self._given_options.items()
        }
        scope = getattr(inspect.unwrap(self.function), "__globals__", {})
        spellings = {name: setup.literal(name, scope) for name in (*setup.mentioned, *self.states)}
        for name, state in spellings.items():
            if not isinstance(state, Hashable):
                raise ValueError(
                    f"the state {name} is not hashable; for a dataclass say @dataclass(unsafe_hash=True)"
                )
        named = list(dict.fromkeys(spellings.values()))
        if not named:
            raise ValueError("a function's states are found from those in `initial`, and it names none")
        if not self.pure:
            self.declare(setup, named, None, spellings)
            return
        generators = _global_generators()
        found, laws = self._explore(named, setup.listable_states)
        self._refuse_if_impure(laws, generators)
        if len(found) <= setup.listable_states:
            self._warn_if_idle(setup, found, laws)
            self.declare(setup, _sorted(found), laws, spellings)
            return
        found = self._sample(found)
        self.declare(setup, named, None, spellings, _sorted(found), len(found) <= _MOST_COLUMNS)

    def _warn_if_idle(
        self, setup: "popsim.Setup", states: list[Hashable], laws: list[tuple[States, Law]]
    ) -> None:
        if all(result == pair for pair, law in laws for result, _ in law):
            setup.warn(
                self,
                f"{self._name} changes no pair of the states {', '.join(map(repr, states[:8]))}. "
                "Check that they are the values that it expects, and that a changed state "
                "differs from the old one by ==",
            )

    def _worked_out(self, setup: "popsim.Setup", name: str, value: Any) -> Any:
        """A formula in n becomes a number, if the function's annotation or default asks for one."""
        parameter = inspect.signature(self.function).parameters.get(name)
        if parameter is None or not isinstance(value, str | float):
            return value
        hint = type(parameter.default) if parameter.annotation is parameter.empty else parameter.annotation
        names = (
            re.findall(r"\w+", hint)
            if isinstance(hint, str)
            else [getattr(each, "__name__", "") for each in typing.get_args(hint) or [hint]]
        )
        kinds = set(names) - {"None", "NoneType", "Optional"}
        if kinds == {"bool"} and isinstance(value, str):
            return _TRUTHS.get(value.lower(), value)
        if not kinds or not kinds <= {"int", "float"} or typing.get_origin(hint) in (list, tuple, set):
            return value
        try:
            number = setup.number(value) if isinstance(value, str) else value
        except ValueError as error:
            if parameter.annotation is parameter.empty:
                return value
            raise OptionError(name, str(error)) from None
        if "float" not in kinds and number.is_integer():
            return int(number)
        if "float" not in kinds and parameter.annotation is not parameter.empty:
            setup.warn(
                self, f"{self._name} asks for an int, but gets {number:g}; use round, ceil or floor", name
            )
        return number

    def _explore(self, start: list[Hashable], limit: int) -> tuple[list[Hashable], list[tuple[States, Law]]]:
        """The reachable states and their laws. It stops when it has found more than `limit`."""
        states, known, laws = list(start), set(start), list[tuple[States, Law]]()
        for place, a in enumerate(states):  # which grows meanwhile
            for b in states[: place + 1]:
                for pair in dict.fromkeys([(a, b), (b, a)]):
                    law = self._checked_law(*pair)
                    laws.append((pair, law))
                    for state in (state for result, _ in law for state in result if state not in known):
                        known.add(state)
                        states.append(state)
                if len(states) > limit:
                    return states, laws
        return states, laws

    def _sample(self, start: list[Hashable]) -> list[Hashable]:
        """More states, for the columns.

        Random pairs find nearly all, in far fewer calls than all pairs would.
        """
        states, known, dice = list(start), set(start), random.Random(0)
        fruitless = 0
        while fruitless < _FRUITLESS_PAIRS and len(states) <= _MOST_COLUMNS:
            fruitless += 1
            a = states[-1 - dice.randrange(min(len(states), 4))] if fruitless % 2 else dice.choice(states)
            b = dice.choice(states)
            for result, _ in self._checked_law(*((a, b) if dice.getrandbits(1) else (b, a))):
                for state in dict.fromkeys(each for each in result if each not in known):
                    known.add(state)
                    states.append(state)
                    fruitless = 0
        return states

    def _refuse_if_impure(self, laws: list[tuple[States, Law]], generators: object) -> None:
        """popsim watches its own calls, but a memo would hide from it what these first ones did."""
        reason = None
        for pair, law in laws[:: len(laws) // _REPEATED_PAIRS + 1]:
            if self._checked_law(*pair) != law:
                reason = f"on the pair {pair[0]!r}, {pair[1]!r} it gave two different results"
        if _global_generators() != generators:
            reason = "it drew its own random numbers"
        if reason:
            raise PluginError(
                f"the function {self._name} is impure: {reason}. It must depend on its arguments alone. "
                "For randomness, return {pair: probability}, or take the option `pure: false`"
            )

    @property
    def _name(self) -> str:
        return getattr(self.function, "__name__", "function")

    def _checked_law(self, a: Hashable, b: Hashable) -> Law:
        try:
            return self.law(a, b)
        except Exception as error:
            raise PluginError(
                f"{self._name} failed on the pair {a!r}, {b!r}: {type(error).__name__}: {error}"
            ) from error

    def law(self, a: Hashable, b: Hashable) -> Law:
        if self.ordered or a == b:
            return law_of(self._result(a, b))
        if self.pure:
            result = self._result(a, b)
            return swapped(law_of(self._result(b, a))) if result is None else law_of(result)
        return with_the_same_numbers(
            lambda: None if (result := self._result(a, b)) is None else law_of(result),
            lambda: swapped(law_of(self._result(b, a))),
            generators_of(self.function, self.options.values()),
        )

    def _result(self, a: Hashable, b: Hashable) -> Any:
        copies = _copied(a), _copied(b)
        result = self.function(*copies, **self.options)
        return copies if result is None and copies != (a, b) else result


def _global_generators() -> object:
    numpy: Any = np.random.get_state(legacy=False)
    return random.getstate(), repr(numpy)


def _sorted(states: list[Any]) -> list[Hashable]:
    try:
        return sorted(states)
    except TypeError:
        return states


def _copied(value: Any) -> Any:
    """So that the function may change it in place, at any depth.

    This is several times as quick as `deepcopy`.
    """
    kind = type(value)
    if kind in _UNCHANGEABLE:
        return value
    if isinstance(value, tuple):
        return (
            value if _UNCHANGEABLE.issuperset(map(type, value)) else tuple.__new__(kind, map(_copied, value))
        )
    if isinstance(value, enum.Enum) or (kind.__eq__ is object.__eq__):  # a copy would be another state
        return value
    if _UNCHANGEABLE.issuperset(map(type, getattr(value, "__dict__", {0: value}).values())):
        return copy.copy(value)
    return copy.deepcopy(value)
