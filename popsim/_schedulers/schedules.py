"""The three things that `popsim_schedule` may return ahead of a run."""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from popsim import _limits
from popsim._arrays import Floats, Words
from popsim._large_pages import on_large_pages
from popsim._schedulers.node_names import UNNAMED, NodeNames

# One row for each pair, with the initiator first. An entry is a position in the list of agents.
Pairs = NDArray[np.uint32]


def checked_pairs(pairs: ArrayLike, n: int | None = None) -> Pairs:
    """Check pairs among n agents, and copy them into an array that `as_words` can take."""
    array = np.asarray(list(pairs) if not isinstance(pairs, np.ndarray) else pairs)  # type: ignore[arg-type]
    if not array.size:
        raise ValueError("there are no pairs, so no two agents can meet")
    if array.ndim != 2 or array.shape[1] != 2 or array.dtype.kind not in "iu":
        raise ValueError(
            f"expected pairs of whole numbers, not an array of {array.dtype} with the shape {array.shape}"
        )
    if len(array) > _limits.EDGES:
        raise ValueError(f"that is {len(array):,} pairs; the limit is {_limits.EDGES:,}")
    end = n or _limits.EXPLICIT_AGENTS
    for extreme in (array.min(), array.max()):
        if not 0 <= extreme < end:
            raise ValueError(f"a pair has agent {extreme}, but they are counted from 0 to {end - 1}")
    is_loop = array[:, 0] == array[:, 1]
    if is_loop.any():
        first_loop = is_loop.argmax()  # the index of the first True
        raise ValueError(f"agent {array[first_loop, 0]} cannot meet itself")
    copy = on_large_pages(array.size, np.dtype(np.uint32)).reshape(-1, 2)
    copy[:, 0], copy[:, 1] = array.T
    return copy


def as_words(pairs: Pairs) -> Words:
    """View each pair as one 64-bit integer, with the initiator in its low half."""
    return pairs.view(np.uint64).ravel()


class Edges:
    """A graph, as the result of `popsim_schedule`. Each interaction is on a random edge.

    Args:
        pairs: A row for each edge, with its two agents, which are counted from 0.
        weights: A number from 0 on for each edge. Edges are drawn in proportion to their weights, and by
            default uniformly.
        directed: Whether the first agent of a row is always the initiator. By default, either agent is the
            initiator, with equal chances.
        names: A name for each agent, in the order in which `pairs` counts them. A name that is a whole number
            becomes the agent's number.
        positions: A point (x, y) for each agent, at which the live page draws it.

    Attributes:
        LIMIT: The largest number of edges.

    Raises:
        ValueError: If there is no edge or there are too many, if an edge joins an agent to itself or has an
            agent out of range, if the weights are not one finite number from 0 on for each edge or are all 0,
            or if two names are the same.

    Examples:
        >>> class Ring:
        ...     @popsim.hookimpl
        ...     def popsim_schedule(self, n):
        ...         return popsim.Edges([(k, (k + 1) % n) for k in range(n)])
        >>> model = popsim.load("epidemic", n=10, scheduler=Ring)
        >>> [agent.index for agent in model.neighbors(0)]
        [1, 9]
    """

    LIMIT = _limits.EDGES

    def __init__(
        self,
        pairs: ArrayLike,
        weights: ArrayLike | None = None,
        *,
        directed: bool = False,
        names: Sequence[Hashable] | NDArray[Any] | None = None,
        positions: ArrayLike | None = None,
    ) -> None:
        self._nodes = UNNAMED
        order = None  # the permutation that sorts the agents by their numbers, if they are not sorted
        if names is not None:
            self._nodes, order = NodeNames.named(names)
        self._pairs = checked_pairs(pairs, self._nodes.count)
        self._is_directed = bool(directed)
        self._weights = None if weights is None else _checked_weights(weights, len(self._pairs))
        self._positions = None if positions is None else np.array(positions, np.float64)
        if self._weights is not None and not self._weights.all():
            has_weight = self._weights > 0
            self._pairs = self._pairs[has_weight]
            self._weights = self._weights[has_weight]
        if order is not None:
            new_number = np.argsort(order).astype(np.uint32)  # the inverse permutation of `order`
            self._pairs = new_number[self._pairs]
            if self._positions is not None:
                self._positions = self._positions[order]

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # A schedule never changes, so copies can share it.

    def __repr__(self) -> str:
        return f"<Edges: {len(self._pairs):,}>"

    def _check_fit(self, n: int) -> None:
        """Raise ValueError unless the pairs, names and positions suit a population of n agents."""
        if self._nodes.count not in (None, n):
            raise ValueError(f"it has names for {self._nodes.count:,} agents, but n is {n:,}")
        if (last := int(self._pairs.max())) >= n:
            raise ValueError(f"a pair has agent {last}, but they are counted from 0 to {n - 1}")
        points = self._positions
        if points is not None and (points.shape != (n, 2) or not np.isfinite(points).all()):
            raise ValueError(f"expected a position (x, y) for each of the {n:,} agents")


def _checked_weights(weights: ArrayLike, edges: int) -> Floats:
    array = np.array(weights, np.float64)
    if array.shape != (edges,):
        raise ValueError(f"expected a weight for each of the {edges:,} edges, and there are {array.size:,}")
    bad = ~(np.isfinite(array) & (array >= 0))
    if bad.any():
        raise ValueError(f"a weight must be a finite number from 0 on, not {array[bad][0]:g}")
    if not array.any():
        raise ValueError("every weight is 0, so no two agents can meet")
    return array


class Contacts:
    """A recorded sequence of meetings, as the result of `popsim_schedule`.

    Each meeting is one interaction. The time of the run is that of the meetings, and not parallel time.

    Args:
        pairs: A row for each meeting, in order, with its two agents, which are counted from 0.
        times: The time of each meeting. The times are from 0 on, and never fall.
        period: The length of time after which the sequence comes again. By default, it comes once.
        directed: Whether the first agent of a row is always the initiator. By default, either agent is the
            initiator, with equal chances.
        names: A name for each agent, as for `Edges`.

    Raises:
        ValueError: If `Edges` would refuse the pairs or the names, if the times are not one ascending finite
            number for each meeting or are all 0, or if the period is shorter than the sequence.

    Examples:
        >>> class Diary:
        ...     @popsim.hookimpl
        ...     def popsim_schedule(self):
        ...         return popsim.Contacts([(0, 1), (1, 2)], [5, 8])
        >>> model = popsim.load("epidemic", n=3, scheduler=Diary, placement="ordered")
        >>> model.run(until="I == n").time
        8.0
    """

    def __init__(
        self,
        pairs: ArrayLike,
        times: ArrayLike,
        *,
        period: float | None = None,
        directed: bool = False,
        names: Sequence[Hashable] | NDArray[Any] | None = None,
    ) -> None:
        self._meetings = Edges(pairs, directed=directed, names=names)
        self._times = np.array(times, np.float64)
        self._period = period
        if self._times.shape != (len(self._meetings._pairs),):
            raise ValueError(f"expected a time for each of the {len(self._meetings._pairs):,} meetings")
        if not np.isfinite(self._times).all() or (np.diff(self._times, prepend=0) < 0).any():
            raise ValueError("the times must be finite numbers from 0 on, in ascending order")
        if not self._times[-1]:
            raise ValueError("every meeting is at time 0, so time would never pass")
        if period is not None and not (0 < period < math.inf and period >= (np.ptp(self._times))):
            raise ValueError(
                f"the period must be at least {np.ptp(self._times):g}, the time from the first meeting to "
                f"the last, and above 0; it is {period:g}"
            )

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # A schedule never changes, so copies can share it.

    def __repr__(self) -> str:
        return f"<Contacts: {len(self._times):,}>"

    @cached_property
    def _edges(self) -> Edges:
        """The graph of the pairs that ever meet."""
        meetings = self._meetings
        pairs = meetings._pairs if meetings._is_directed else np.sort(meetings._pairs, axis=1)
        distinct_pairs = np.unique(as_words(pairs)).view(np.uint32).reshape(-1, 2)
        edges = Edges(distinct_pairs, directed=meetings._is_directed)
        edges._nodes = meetings._nodes
        return edges


class Blocks:
    """Pairs that a function makes a block at a time, as the result of `popsim_schedule`.

    The function cannot look at the agents' states, so the pairs run at compiled speed. When n changes, the
    rest of a block is dropped, and the blocks are numbered from 0 again.

    Args:
        make: A function `make(number, n, rng)` that returns block `number` as rows (initiator, responder).
            The agents are counted from 0 among the n that are present, and `rng` is a NumPy generator. The
            result must depend on these three arguments alone, since a run that goes back asks for it again.

    Raises:
        ValueError: If `make` is not callable.

    Examples:
        >>> class RoundRobin:
        ...     @popsim.hookimpl
        ...     def popsim_schedule(self):
        ...         return popsim.Blocks(lambda number, n, rng: [(k, (k + 1) % n) for k in range(n)])
        >>> model = popsim.load("epidemic", n=3, scheduler=RoundRobin)
        >>> [model.interact().agents for _ in range(4)]
        [(0, 1), (1, 2), (2, 0), (0, 1)]
    """

    def __init__(self, make: Callable[[int, int, np.random.Generator], ArrayLike]) -> None:
        if not callable(make):
            raise ValueError("Blocks takes a function of (number, n, rng); for a fixed list, use Contacts")
        self._make = make


Schedule = Edges | Contacts | Blocks


def edges_of(schedule: Schedule | None) -> Edges | None:
    """The graph of the pairs that can meet, or None if any two agents can."""
    if isinstance(schedule, Contacts):
        return schedule._edges
    if isinstance(schedule, Edges):
        return schedule
    return None
