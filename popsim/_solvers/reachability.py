"""Finds the *configurations*, which are vectors of counts, that a network can reach."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import NDArray
from scipy.sparse import csr_array

from popsim import _limits
from popsim._arrays import Flags, Floats, Ints, Words
from popsim._errors import EngineError
from popsim._jit.compiling import helper, kernel
from popsim._solvers.deadline import Deadline
from popsim._tables.network import NONE, Network, changes_of

Configurations = NDArray[np.int32]  # [configuration, state]
Places = NDArray[np.int32]

LARGEST_COUNT = 2**31 - 2**10
_AT_ONCE = 1 << 16
_SPARE = 5  # the memory that solving takes, in units of that for the chain itself
_FREE = -1
_NO_PLACES = np.zeros(0, np.int32)


class MarkovChain(NamedTuple):
    configurations: Configurations  # the starts first, and the others by their distance from these
    rates: csr_array  # [from, to]. The row of a configuration at which the run stops is empty.
    are_stops: Flags


class TooManyConfigurations(EngineError):
    def __init__(self, reason: str, found: int) -> None:
        super().__init__(reason)
        self.found = found  # as many configurations as would have done


class _Store(NamedTuple):
    """All arrays have room to spare. A hash is a weighted sum of the counts, so an effect just adds to it."""

    configurations: Configurations
    hashes: Words  # [configuration]
    are_stops: Flags  # [configuration]
    slots: Places  # an open hash table of configurations, at most half full
    rows: Ints  # [configuration]: where its moves begin in the next two
    targets: Places  # [move]
    rates: Floats  # [move]


class _Effects(NamedTuple):
    reactions_from: Ints  # [first reactant + 1]: where its reactions begin, and then their number
    hashes: Words  # [effect]: what it adds to a hash
    rates: Floats  # [effect]: in the present configuration; all zeros between two
    found: Ints  # those whose rate is not zero


@helper
def _find_or_add(store: _Store, known: int, code: uint64) -> int:
    """The place of the configuration that lies in row `known`, which is that row if it is new."""
    last = uint64(len(store.slots) - 1)
    slot = (code >> uint64(30)) & last
    while store.slots[slot] != _FREE:
        other = store.slots[slot]
        if store.hashes[other] == code:
            is_same = True
            for state in range(store.configurations.shape[1]):
                is_same &= store.configurations[other, state] == store.configurations[known, state]
            if is_same:
                return other
        slot = (slot + uint64(1)) & last
    store.slots[slot], store.hashes[known] = known, code
    return known


@kernel()
def _enter(store: _Store, count: int) -> None:
    """Put the first configurations, which all differ and have their hashes, into empty slots."""
    for place in range(count):
        _find_or_add(store, place, store.hashes[place])


@helper
def _gather_effects(counts: Places, network: Network, effects: _Effects) -> int:
    found = 0
    for first in range(NONE, network.size):
        a = 1 if first == NONE else counts[first]
        for reaction in range(
            effects.reactions_from[first + 1], effects.reactions_from[first + 2] if a else 0
        ):
            second, effect = network.second[reaction], network.effects[reaction]
            b = 1 if second == NONE else counts[second] - (first == second)
            if b > 0:
                if effects.rates[effect] == 0:
                    effects.found[found] = effect
                    found += 1
                effects.rates[effect] += network.rates[reaction] * a * b
    return found


@kernel()
def _expand(
    store: _Store, network: Network, effects: _Effects, done: int, end: int, known: int
) -> tuple[int, int]:
    """Find the moves of the configurations from `done` to `end`, while there is room.

    Returns `done` and `known`.
    """
    while done < min(end, known):
        moves, counts = store.rows[done], store.configurations[done]
        found = 0 if store.are_stops[done] else _gather_effects(counts, network, effects)
        is_full = known + found >= len(store.hashes) or moves + found > len(store.rates)
        for effect in effects.found[:found]:
            if not is_full:
                for state in range(network.size):
                    store.configurations[known, state] = counts[state]
                for entry in range(network.starts[effect], network.starts[effect + 1]):
                    store.configurations[known, network.states[entry]] += network.changes[entry]
                target = _find_or_add(store, known, store.hashes[done] + effects.hashes[effect])
                store.targets[moves], store.rates[moves] = target, effects.rates[effect]
                known, moves = known + (target == known), moves + 1
            effects.rates[effect] = 0
        if is_full:
            break
        done += 1
        store.rows[done] = moves
    return done, known


def explore(
    network: Network,
    starts: Configurations,
    deadline: Deadline,
    stops: Callable[[Configurations], Flags] | None = None,
    most: int = _limits.CONFIGURATIONS,
) -> MarkovChain:
    """The `starts` must all differ. Nothing goes on from a configuration for which `stops` is true."""
    weights = np.random.PCG64(1).random_raw(network.size)
    count, known, done, tested = len(network.starts) - 1, len(starts), 0, 0
    sums = np.concatenate(
        [np.zeros(1, uint64), np.cumsum(network.changes.view(uint64) * weights[network.states])]
    )
    firsts = network.first.searchsorted(np.arange(NONE, network.size + 1))
    effects = _Effects(firsts, np.diff(sums[network.starts]), np.zeros(count), np.empty(count, np.int64))
    first = _Store(
        starts,
        starts.astype(uint64) @ weights,
        np.zeros(known, bool),
        _NO_PLACES,
        np.zeros(1, np.int64),
        _NO_PLACES,
        np.zeros(0),
    )
    store = _with_room(first, known, 0, count)
    with deadline.task("configurations"):
        while done < known:
            if known > most:
                raise TooManyConfigurations(f"there are more than {most:,} configurations, the limit", most)
            if stops and done == tested:
                store.are_stops[tested:known], tested = stops(store.configurations[tested:known]), known
            end = min(done + _AT_ONCE, tested if stops else done + _AT_ONCE)
            done, known = _expand(store, network, effects, done, end, known)
            if done < min(end, known):
                store = _with_room(store, known, store.rows[done], count)
            deadline.tick(known)
    if store.configurations[:known].max() > LARGEST_COUNT:
        raise TooManyConfigurations(f"a count is above {LARGEST_COUNT:,}, the limit", most)
    moves = store.rows[known]
    rates = store.rates[:moves], store.targets[:moves], store.rows[: known + 1].astype(np.int32)
    return MarkovChain(
        store.configurations[:known], csr_array(rates, shape=(known, known)), store.are_stops[:known]
    )


def _with_room(store: _Store, known: int, moves: int, effects: int) -> _Store:
    """For at least one more configuration's moves."""
    width, room, room_for_moves = store.configurations.shape[1], len(store.hashes), len(store.rates)
    room = room if known + effects < room else 2 * (known + effects) + 256
    room_for_moves = room_for_moves if moves + effects < room_for_moves else 2 * (moves + effects) + 1024
    shortage = _limits.memory_shortage(_SPARE * (known * (4 * width + 32) + 12 * moves), "they")
    if shortage or room_for_moves >= 2**31:
        raise TooManyConfigurations(
            f"there are over {known:,} configurations, and {shortage or 'too many moves'}", known // 2
        )

    def grown(array: np.ndarray, length: int, used: int) -> np.ndarray:
        if len(array) == length:
            return array
        longer = np.zeros((length, *array.shape[1:]), array.dtype)
        longer[: min(used, len(array))] = array[:used]
        return longer

    is_same = room == len(store.hashes)
    larger = _Store(
        grown(store.configurations, room, known),
        grown(store.hashes, room, known),
        grown(store.are_stops, room, known),
        store.slots if is_same else np.full(2 << room.bit_length(), _FREE, np.int32),
        grown(store.rows, room + 1, known + 1),
        grown(store.targets, room_for_moves, moves),
        grown(store.rates, room_for_moves, moves),
    )
    _enter(larger, 0 if is_same else known)
    return larger


def largest_sure_size(network: Network, configurations: int) -> int:
    """Up to which n there cannot be more. Of the counts, only as many as the effects span are free."""
    changes = changes_of(network).astype(np.float64)
    free = max(int(np.linalg.matrix_rank((changes.T @ changes).toarray())), 1)
    low, high = 1, configurations
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if math.comb(middle + free, free) <= configurations else (low, middle - 1)
    return low
