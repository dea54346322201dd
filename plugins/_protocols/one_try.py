"""Lets a function that draws its own random numbers be asked about both orders of a pair, with one try.

If it changes nothing for (a, b), it is asked about (b, a). With fresh random numbers, a change of probability
p would then get two tries. So the generators that `generators_of` finds are rewound in between.
"""

import functools
import inspect
import random
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

_GENERATOR_TYPES = (random.Random, np.random.Generator, np.random.RandomState)


def generators_of(function: Callable[..., Any], options: Iterable[object]) -> list[Any]:
    """The global generators of `random` and NumPy, and those of their types that are within easy reach.

    These are the generators in the function's options, defaults, closure and globals, and likewise in those
    of the functions of its module that it names, through any partial or bound method. A generator that is a
    direct attribute of an object or a class among these is found too.

    These are not found:

    - a generator in a list, a dict or another container, in a slot, in an object's class but not the
      object, or two or more attributes deep;
    - one that belongs to another module, as in `helpers.rng`, or that only a function from there names;
    - a global one that only a lambda, an inner function or a generator expression within the function names,
      or that only an object's `__call__` or a method called on an object names;
    - one that the function makes or imports as it runs;
    - `SystemRandom`, `secrets`, `os.urandom`, and the generators of other libraries.

    Such a generator is not rewound, and nothing warns of it. The swapped pair then has a second try, so a
    change of probability p that applies in both orders comes with 2p - p². `ordered: true` avoids that.
    """
    global_functions: list[Any] = [random.random, np.random.random]  # methods of the global generators
    found = [*(each.__self__ for each in global_functions), *_generators_in([function, *options], set())]
    return list({id(each): each for each in found if not isinstance(each, random.SystemRandom)}.values())


def _generators_in(things: Iterable[object], seen: set[int], module: str | None = None) -> Iterator[object]:
    """The generators that these objects refer to. Once in a `module`, only its own functions are followed."""
    for thing in things:
        if id(thing) in seen:
            continue
        seen.add(id(thing))
        if isinstance(thing, _GENERATOR_TYPES):
            yield thing
        elif isinstance(thing, functools.partial):
            yield from _generators_in([thing.func, *thing.args, *thing.keywords.values()], seen, module)
        elif inspect.isfunction(thing) and module in (None, thing.__module__):
            variables = inspect.getclosurevars(thing)
            defaults = [*(thing.__defaults__ or ()), *(thing.__kwdefaults__ or {}).values()]
            named = [*variables.globals.values(), *variables.nonlocals.values(), *defaults]
            yield from _generators_in(named, seen, thing.__module__)
        elif hasattr(thing, "__self__"):
            yield from _generators_in([thing.__self__, getattr(thing, "__func__", None)], seen, module)
        elif not (inspect.ismodule(thing) or inspect.isroutine(thing)):
            attributes = getattr(thing, "__dict__", {}).values()
            yield from (each for each in attributes if isinstance(each, _GENERATOR_TYPES))


def _get_state(generator: Any) -> Any:
    if isinstance(generator, random.Random):
        return generator.getstate()
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    return generator.get_state(legacy=False)


def _set_state(generator: Any, state: Any) -> None:
    if isinstance(generator, random.Random):
        generator.setstate(state)
    elif isinstance(generator, np.random.Generator):
        generator.bit_generator.state = state
    else:
        generator.set_state(state)


def _are_equal(one: Any, other: Any) -> bool:
    """Whether two states of a generator are the same. They may be nested dicts with arrays."""
    if isinstance(one, dict):
        return all(_are_equal(one[key], other[key]) for key in one)
    return one.tobytes() == other.tobytes() if isinstance(one, np.ndarray) else one == other


def _reseed(generator: Any) -> None:
    """Seed a generator from its own output, so that it repeats none of the numbers just ahead."""
    if isinstance(generator, random.Random):
        generator.seed(generator.getrandbits(128))
    elif isinstance(generator, np.random.Generator):
        generator.bit_generator.state = type(generator.bit_generator)(generator.integers(2**32, size=4)).state
    else:
        generator.seed(generator.randint(2**32, size=4))


def with_the_same_numbers(first: Callable[[], Any], second: Callable[[], Any], generators: list[Any]) -> Any:
    """The result of `first`, or if that is None the result of `second`, which draws what `first` drew.

    So a test such as `random() < p` that has failed fails again, and one that the first order never came to
    has its try. Afterwards the generators are past all numbers that either call has used.
    """
    starting_states = list(map(_get_state, generators))
    result = first()
    if result is not None:
        return result
    rewound = []
    for generator, start in zip(generators, starting_states, strict=True):
        after_first = _get_state(generator)
        if not _are_equal(start, after_first):
            rewound.append((generator, after_first))
            _set_state(generator, start)
    result = second()
    for generator, after_first in rewound:
        if not _are_equal(after_first, _get_state(generator)):  # there is no telling which call drew more
            _reseed(generator)
    return result
