"""Lets a random function be asked about both orders of a pair, and still have only one try."""

import functools
import inspect
import random
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

_KINDS = (random.Random, np.random.Generator, np.random.RandomState)


def generators_of(function: Callable[..., Any], options: Iterable[object]) -> list[Any]:
    """The global generators, and those that the function or its helpers name."""
    globals_: list[Any] = [random.random, np.random.random]
    found = [*(each.__self__ for each in globals_), *_within([function, *options], set())]
    return list({id(each): each for each in found if not isinstance(each, random.SystemRandom)}.values())


def _within(things: Iterable[object], seen: set[int], module: str | None = None) -> Iterator[object]:
    for thing in things:
        if id(thing) in seen:
            continue
        seen.add(id(thing))
        if isinstance(thing, _KINDS):
            yield thing
        elif isinstance(thing, functools.partial):
            yield from _within([thing.func, *thing.args, *thing.keywords.values()], seen, module)
        elif inspect.isfunction(thing) and module in (None, thing.__module__):
            around = inspect.getclosurevars(thing)
            defaults = [*(thing.__defaults__ or ()), *(thing.__kwdefaults__ or {}).values()]
            yield from _within(
                [*around.globals.values(), *around.nonlocals.values(), *defaults], seen, thing.__module__
            )
        elif hasattr(thing, "__self__"):
            yield from _within([thing.__self__, getattr(thing, "__func__", None)], seen, module)
        elif not (inspect.ismodule(thing) or inspect.isroutine(thing)):
            yield from (each for each in getattr(thing, "__dict__", {}).values() if isinstance(each, _KINDS))


def _state(generator: Any) -> Any:
    if isinstance(generator, random.Random):
        return generator.getstate()
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    return generator.get_state(legacy=False)


def _put(generator: Any, state: Any) -> None:
    if isinstance(generator, random.Random):
        generator.setstate(state)
    elif isinstance(generator, np.random.Generator):
        generator.bit_generator.state = state
    else:
        generator.set_state(state)


def _are_equal(one: Any, other: Any) -> bool:
    if isinstance(one, dict):
        return all(_are_equal(one[key], other[key]) for key in one)
    return one.tobytes() == other.tobytes() if isinstance(one, np.ndarray) else one == other


def _move_far_on(generator: Any) -> None:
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
    starts = list(map(_state, generators))
    if (result := first()) is not None:
        return result
    used = []
    for generator, start in zip(generators, starts, strict=True):
        if not _are_equal(start, end := _state(generator)):
            used.append((generator, end))
            _put(generator, start)
    result = second()
    for generator, end in used:
        if not _are_equal(end, _state(generator)):  # there is no telling which call drew more
            _move_far_on(generator)
    return result
