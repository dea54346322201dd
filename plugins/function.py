"""A protocol written as a Python function."""

import inspect
import random
import re
import typing
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np

import popsim
from popsim import OptionError, PluginError, hookimpl

from ._protocols.discovery import MOST_COLUMNS, Discovery, sampled_states
from ._protocols.one_field import Law, OneField, Result, States, as_result, law_of, swapped
from ._protocols.one_try import generators_of, with_the_same_numbers
from ._protocols.state_copies import all_copied, copied

__all__ = ["Function"]

_TRUTHS = dict.fromkeys(("true", "yes", "on"), True) | dict.fromkeys(("false", "no", "off"), False)


class Function(OneField):
    """A protocol from a function (a, b, **options) that returns a pair, or pairs with probabilities.

    This is the protocol `function`. A state is any hashable value, and agents hold it in the field `state`.
    If the states are dataclasses or named tuples, their attributes are fields too. popsim finds the states
    that can be reached from those that the scenario names.

    Args:
        function: It takes the states of the initiator and the responder, and the options. It returns the new
            pair, or a mapping of pairs to their probabilities, or changes its two arguments in place. In a
            scenario file, name it as "file.py:name".
        ordered: By default, if the function returns None and changes nothing, it is called again with the two
            agents swapped. True turns that off.
        states: Further states from which the search for all states starts.
        pure: Whether the result depends on the arguments alone, so that it can be stored. With False, the
            function is called at every interaction, at Python's speed.
        **options: The function's own options. One may be a formula in n if its parameter is annotated as a
            number, or has a number as its default.

    Raises:
        OptionError: If the function does not take two states and these options.

    Examples:
        >>> def average(a, b):
        ...     return (a + b) // 2, (a + b + 1) // 2
        >>> scenario = {"n": 10, "protocol": {"function": average}, "initial": {0: 5, 8: 5}}
        >>> model = popsim.load(scenario, seed=1, run={"until": "silent"})
        >>> model.run()
        >>> model.counts()
        Counter({4: 10})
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
        self.function = function
        self.ordered = ordered
        self.states = states
        self.options = options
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
        found = Discovery(self.results, self._checked_law, named, setup.listable_states)
        self._refuse_if_impure(found.sample, generators)
        if len(found.states) <= setup.listable_states:
            self._warn_if_idle(setup, found)
            self.declare(setup, _sorted(found.states), found.changing_states(), spellings)
            return
        sampled = sampled_states(self._checked_law, found.states)
        self.declare(setup, named, None, spellings, _sorted(sampled), len(sampled) <= MOST_COLUMNS)

    def _warn_if_idle(self, setup: "popsim.Setup", found: Discovery) -> None:
        """Warn if the function changes no pair of the states that were found."""
        if found.changes_nothing:
            setup.warn(
                self,
                f"{self._name} changes no pair of the states {', '.join(map(repr, found.states[:8]))}. "
                "Check that they are the values that it expects, and that a changed state "
                "differs from the old one by ==",
            )

    def _worked_out(self, setup: "popsim.Setup", name: str, value: Any) -> Any:
        """The option's value, as a number or a truth value if the function's parameter asks for one."""
        parameter = inspect.signature(self.function).parameters.get(name)
        if parameter is None or not isinstance(value, str | float):
            return value
        hint = type(parameter.default) if parameter.annotation is parameter.empty else parameter.annotation
        if isinstance(hint, str):
            names = re.findall(r"\w+", hint)
        else:
            names = [getattr(each, "__name__", "") for each in typing.get_args(hint) or [hint]]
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

    def _refuse_if_impure(self, laws: list[tuple[States, Law]], generators: object) -> None:
        """Raise PluginError if the first calls cannot be repeated, or if they drew random numbers.

        popsim watches its own calls later, but a function with a cache would hide from it what these first
        ones did. `generators` is the state that the global generators had before them.
        """
        reason = None
        for pair, law in laws:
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
        """`law`, with any exception turned into a PluginError that names the pair."""
        try:
            return self.law(a, b)
        except Exception as error:
            raise PluginError(
                f"{self._name} failed on the pair {a!r}, {b!r}: {type(error).__name__}: {error}"
            ) from error

    def results(self, initiators: Sequence[Hashable], responders: Sequence[Hashable]) -> Sequence[Result]:
        """The result of a pure function for each pair, as `law` has it, but quicker for many pairs."""
        if type(self).law is not Function.law:  # A subclass has its own `law`, which must be asked.
            return super().results(initiators, responders)
        results = self._in_one_order(initiators, responders)
        if not self.ordered and None in results:
            idle = [
                at for at, result in enumerate(results) if result is None and initiators[at] != responders[at]
            ]
            turned = self._in_one_order([responders[at] for at in idle], [initiators[at] for at in idle])
            for at, result in zip(idle, turned, strict=True):
                if not result:
                    results[at] = result
                elif isinstance(result, tuple):
                    results[at] = result[::-1]
                else:
                    results[at] = list(swapped(result))
        return results

    def _in_one_order(self, initiators: Sequence[Hashable], responders: Sequence[Hashable]) -> list[Result]:
        """The function's result for each pair, without trying the swapped pair."""
        function = partial(self.function, **self.options) if self.options else self.function
        firsts, seconds = all_copied(initiators), all_copied(responders)
        results = list(map(function, firsts, seconds))
        if set(map(type, results)) == {tuple} and set(map(len, results)) == {2}:
            return results
        for at, result in enumerate(results):
            if result is None:
                pair = firsts[at], seconds[at]
                is_changed = pair != (initiators[at], responders[at])
                results[at] = pair if is_changed else None
            elif type(result) is not tuple or len(result) != 2:
                results[at] = as_result(law_of(result))
        return results

    def law(self, a: Hashable, b: Hashable) -> Law:
        """The outcomes of one pair of states, each with its probability."""
        if self.ordered or a == b:
            return law_of(self._result(a, b))
        if self.pure:
            result = self._result(a, b)
            return swapped(law_of(self._result(b, a))) if result is None else law_of(result)

        def law_in_this_order() -> Law | None:
            result = self._result(a, b)
            return None if result is None else law_of(result)

        # The swapped pair gets the same random numbers, or else a random rule would have a second try.
        return with_the_same_numbers(
            law_in_this_order,
            lambda: swapped(law_of(self._result(b, a))),
            generators_of(self.function, self.options.values()),
        )

    def _result(self, a: Hashable, b: Hashable) -> Any:
        """Call the function on copies of the states. If it changes these in place, they are the result."""
        copies = copied(a), copied(b)
        result = self.function(*copies, **self.options)
        return copies if result is None and copies != (a, b) else result


def _global_generators() -> object:
    """The state of Python's and NumPy's global random generators, in a form that can be compared."""
    numpy: Any = np.random.get_state(legacy=False)
    return random.getstate(), repr(numpy)


def _sorted(states: list[Any]) -> list[Hashable]:
    """The states in ascending order, or as they are if they cannot be compared."""
    try:
        return sorted(states)
    except TypeError:
        return states
