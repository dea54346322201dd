"""Builds the Markov chain of a reaction network, by a breadth-first search from its starts.

A *configuration* is a vector with the count of each state. A *move* leads from one configuration to another,
at some rate. An *effect* is a change of the counts, which several reactions may have in common. A
configuration has one move for each effect that is possible in it.
"""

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
from popsim._tables.network import NO_REACTANT, Network

Configurations = NDArray[np.int32]  # [configuration, state]
Indexes = NDArray[np.int32]

LARGEST_COUNT = 2**31 - 1  # of one state, as a configuration has 32 bits for each
_BATCH = 1 << 16  # the configurations that are expanded between two looks at the deadline
_MEMORY_FACTOR = 5  # the memory that solving takes, as a multiple of that for the chain itself
_BYTES_PER_COUNT = 4
_BYTES_PER_CONFIGURATION = 32  # beside its counts: the hash, the slots, and where its moves begin
_BYTES_PER_MOVE = 12
_EMPTY_SLOT = -1


class MarkovChain(NamedTuple):
    """The reachable configurations, and the rates of the moves between them."""

    configurations: Configurations  # the starts first, and the others by their distance from the starts
    rates: csr_array  # [from, to]. The row of a configuration at which the run stops is empty.
    are_stops: Flags  # [configuration]


class TooManyConfigurations(EngineError):
    """The chain is too large for the limit or for the memory."""

    def __init__(self, reason: str, affordable: int) -> None:
        super().__init__(reason)
        self.affordable = affordable  # a number of configurations that would have fitted

    @classmethod
    def above(cls, limit: int) -> "TooManyConfigurations":
        return cls(f"there are more than {limit:,} configurations, the limit", affordable=limit)


class CountTooLarge(EngineError):
    """A count does not fit into a configuration."""

    def __init__(self, cause: str) -> None:
        super().__init__(
            f"{cause} a count above {LARGEST_COUNT:,}, which is the most that solve can hold. `mean_field` "
            "and runs take larger ones"
        )


class _Store(NamedTuple):
    """The chain while it grows. All arrays have room to spare, and the last three are a CSR matrix.

    A configuration's hash is a randomly weighted sum of its counts, so an effect adds a constant to it.
    """

    configurations: Configurations
    hashes: Words  # [configuration]
    are_stops: Flags  # [configuration]
    slots: Indexes  # a hash table of configurations with linear probing, at most half full
    move_starts: Ints  # [configuration]: where its moves begin in `targets` and `rates`
    targets: Indexes  # [move]: the configuration that it leads to
    rates: Floats  # [move]


class _Effects(NamedTuple):
    """Tables and scratch space for finding the moves of one configuration."""

    reaction_starts: Ints  # [first reactant + 1]: where its reactions begin; one more entry ends the last
    hashes: Words  # [effect]: what it adds to a configuration's hash
    rates: Floats  # [effect]: its rate in the configuration that is being expanded, and otherwise 0
    possible: Ints  # begins with the effects whose rate is not 0


@helper
def _find_or_add(store: _Store, candidate: int, its_hash: uint64) -> int:
    """The index of the configuration that row `candidate` holds. If it is new, that row becomes its own."""
    slot_mask = uint64(len(store.slots) - 1)
    slot = (its_hash >> uint64(30)) & slot_mask  # the low bits of a weighted sum are poorly mixed
    while store.slots[slot] != _EMPTY_SLOT:
        other = store.slots[slot]
        if store.hashes[other] == its_hash:
            is_same = True
            for state in range(store.configurations.shape[1]):
                is_same &= store.configurations[other, state] == store.configurations[candidate, state]
            if is_same:
                return other
        slot = (slot + uint64(1)) & slot_mask
    store.slots[slot] = candidate
    store.hashes[candidate] = its_hash
    return candidate


@kernel()
def _rehash(store: _Store, count: int) -> None:
    """Fill an empty hash table with the first `count` configurations, whose hashes are known."""
    for index in range(count):
        _find_or_add(store, index, store.hashes[index])


@helper
def _gather_effects(counts: NDArray[np.int32], network: Network, effects: _Effects) -> int:
    """Fill in `effects.rates` and `effects.possible` for these counts. Returns how many are possible."""
    possible = 0
    for first in range(NO_REACTANT, network.size):
        first_count = 1 if first == NO_REACTANT else counts[first]
        if first_count <= 0:  # a count below 0 has overflowed, which `explore` is about to notice
            continue
        for reaction in range(effects.reaction_starts[first + 1], effects.reaction_starts[first + 2]):
            second = network.second[reaction]
            effect = network.effects[reaction]
            if second == NO_REACTANT:
                partners = 1
            elif second == first:
                partners = counts[second] - 1  # an agent does not meet itself
            else:
                partners = counts[second]
            if partners > 0:
                if effects.rates[effect] == 0:
                    effects.possible[possible] = effect
                    possible += 1
                effects.rates[effect] += network.rates[reaction] * first_count * partners
    return possible


@kernel()
def _expand(
    store: _Store, network: Network, effects: _Effects, expanded: int, end: int, known: int
) -> tuple[int, int]:
    """Find the moves of the configurations from index `expanded` up to `end`, or until the store is full.

    `known` is the number of configurations found so far. Returns the new `expanded` and `known`.
    """
    while expanded < min(end, known):
        move = store.move_starts[expanded]
        counts = store.configurations[expanded]
        possible = 0 if store.are_stops[expanded] else _gather_effects(counts, network, effects)
        is_full = known + possible >= len(store.hashes) or move + possible > len(store.rates)
        for effect in effects.possible[:possible]:
            if not is_full:
                # The target is built in the first free row, and stays there if it is new.
                for state in range(network.size):
                    store.configurations[known, state] = counts[state]
                for entry in range(network.starts[effect], network.starts[effect + 1]):
                    store.configurations[known, network.states[entry]] += network.changes[entry]
                target = _find_or_add(store, known, store.hashes[expanded] + effects.hashes[effect])
                if target == known:
                    known += 1
                store.targets[move] = target
                store.rates[move] = effects.rates[effect]
                move += 1
            effects.rates[effect] = 0
        if is_full:
            break
        expanded += 1
        store.move_starts[expanded] = move
    return expanded, known


def explore(
    network: Network,
    starts: Configurations,
    deadline: Deadline,
    stops: Callable[[Configurations], Flags] | None = None,
    max_configurations: int = _limits.CONFIGURATIONS,
) -> MarkovChain:
    """The chain of all configurations that can be reached from the `starts`, which must be distinct.

    A configuration for which `stops` is true gets no moves.
    """
    if network.changes.max(initial=0) > LARGEST_COUNT:
        raise CountTooLarge("one reaction makes")
    hash_weights = np.random.PCG64(1).random_raw(network.size)
    effects = _effects_of(network, hash_weights)
    effect_count = len(effects.rates)
    known = len(starts)
    expanded = 0  # the configurations whose moves are found
    tested = 0  # the configurations that `stops` was asked about
    store = _with_room(_store_of(starts, hash_weights), known, moves=0, effect_count=effect_count)
    with deadline.task("configurations"):
        while expanded < known:
            if known > max_configurations:
                raise TooManyConfigurations.above(max_configurations)
            end = expanded + _BATCH
            if stops:
                if expanded == tested:
                    store.are_stops[tested:known] = stops(store.configurations[tested:known])
                    tested = known
                end = min(end, tested)
            known_before = known
            expanded, known = _expand(store, network, effects, expanded, end, known)
            # A reaction adds less than 2^31, so a count that has overflowed is negative.
            if store.configurations[known_before:known].min(initial=0) < 0:
                raise CountTooLarge("the reactions can lead to")
            ran_out_of_room = expanded < min(end, known)
            if ran_out_of_room:
                store = _with_room(store, known, store.move_starts[expanded], effect_count)
            deadline.tick(known)
    moves = store.move_starts[known]
    move_starts = store.move_starts[: known + 1].astype(np.int32)
    rates = csr_array((store.rates[:moves], store.targets[:moves], move_starts), shape=(known, known))
    return MarkovChain(store.configurations[:known], rates, store.are_stops[:known])


def _effects_of(network: Network, hash_weights: Words) -> _Effects:
    effect_count = len(network.starts) - 1
    entry_hashes = network.changes.view(uint64) * hash_weights[network.states]  # modulo 2^64
    running_sums = np.concatenate([np.zeros(1, uint64), np.cumsum(entry_hashes)])
    return _Effects(
        reaction_starts=network.first.searchsorted(np.arange(NO_REACTANT, network.size + 1)),
        hashes=np.diff(running_sums[network.starts]),
        rates=np.zeros(effect_count),
        possible=np.empty(effect_count, np.int64),
    )


def _store_of(starts: Configurations, hash_weights: Words) -> _Store:
    """A store that holds just the starts, and has neither spare room nor a hash table yet."""
    return _Store(
        configurations=starts,
        hashes=starts.astype(uint64) @ hash_weights,
        are_stops=np.zeros(len(starts), bool),
        slots=np.zeros(0, np.int32),
        move_starts=np.zeros(1, np.int64),
        targets=np.zeros(0, np.int32),
        rates=np.zeros(0),
    )


def _with_room(store: _Store, known: int, moves: int, effect_count: int) -> _Store:
    """The store, which has `known` configurations and a number of `moves`, with room to expand one more."""
    room = len(store.hashes)
    needs_more_configurations = known + effect_count >= room
    if needs_more_configurations:
        room = 2 * (known + effect_count) + 256
    room_for_moves = len(store.rates)
    if moves + effect_count >= room_for_moves:
        room_for_moves = 2 * (moves + effect_count) + 1024

    states = store.configurations.shape[1]
    bytes_in_use = known * (_BYTES_PER_COUNT * states + _BYTES_PER_CONFIGURATION) + _BYTES_PER_MOVE * moves
    shortage = _limits.memory_shortage(_MEMORY_FACTOR * bytes_in_use, purpose="they")
    if shortage or room_for_moves >= 2**31:
        raise TooManyConfigurations(
            f"there are over {known:,} configurations, and {shortage or 'too many moves'}",
            affordable=known // 2,
        )

    larger = _Store(
        configurations=_grown(store.configurations, room, known),
        hashes=_grown(store.hashes, room, known),
        are_stops=_grown(store.are_stops, room, known),
        slots=store.slots,
        move_starts=_grown(store.move_starts, room + 1, known + 1),
        targets=_grown(store.targets, room_for_moves, moves),
        rates=_grown(store.rates, room_for_moves, moves),
    )
    if needs_more_configurations:
        larger = larger._replace(slots=np.full(2 << room.bit_length(), _EMPTY_SLOT, np.int32))
        _rehash(larger, known)
    return larger


def _grown(array: np.ndarray, length: int, used: int) -> np.ndarray:
    """An array of this length that begins with the first `used` rows of the given one."""
    if len(array) == length:
        return array
    longer = np.zeros((length, *array.shape[1:]), array.dtype)
    longer[: min(used, len(array))] = array[:used]
    return longer
