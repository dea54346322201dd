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

Pairs = NDArray[np.uint32]  # [pair, role]: places among the agents, with the initiator first


def checked_pairs(pairs: ArrayLike, n: int | None = None) -> Pairs:
    """A copy, whose rows can be read as words."""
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
    if (alone := array[:, 0] == array[:, 1]).any():
        raise ValueError(f"agent {array[alone.argmax(), 0]} cannot meet itself")
    copy = on_large_pages(array.size, np.dtype(np.uint32)).reshape(-1, 2)
    copy[:, 0], copy[:, 1] = array.T
    return copy


def as_words(pairs: Pairs) -> Words:
    return pairs.view(np.uint64).ravel()


class Edges:
    """A graph. Each interaction is on an edge that is drawn uniformly, or by its weight.

    `pairs` has a row for each edge, with two agents that are counted from 0. Unless the graph is `directed`,
    either of them is the initiator, with equal chances. `names` has a name for each agent, and `positions`
    a point (x, y) at which the page draws it.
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
        self._nodes, order = (UNNAMED, None) if names is None else NodeNames.named(names)
        self._pairs = checked_pairs(pairs, self._nodes.count)
        self._is_directed = bool(directed)
        self._weights = None if weights is None else _checked_weights(weights, len(self._pairs))
        self._positions = None if positions is None else np.array(positions, np.float64)
        if self._weights is not None and not self._weights.all():
            self._pairs, self._weights = self._pairs[self._weights > 0], self._weights[self._weights > 0]
        if order is not None:
            self._pairs = np.argsort(order).astype(np.uint32)[self._pairs]
            self._positions = None if self._positions is None else self._positions[order]

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # it never changes

    def __repr__(self) -> str:
        return f"<Edges: {len(self._pairs):,}>"

    def _check_fit(self, n: int) -> None:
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
    if (bad := ~(np.isfinite(array) & (array >= 0))).any():
        raise ValueError(f"a weight must be a finite number from 0 on, not {array[bad][0]:g}")
    if not array.any():
        raise ValueError("every weight is 0, so no two agents can meet")
    return array


class Contacts:
    """A recorded sequence of meetings: row k of `pairs` meets at `times[k]`, and the times never fall.

    With a `period`, the sequence comes again after each such length of time. The rest is as for `Edges`.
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
        self._times, self._period = np.array(times, np.float64), period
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
        return self  # it never changes

    def __repr__(self) -> str:
        return f"<Contacts: {len(self._times):,}>"

    @cached_property
    def _edges(self) -> Edges:
        """The pairs that ever meet."""
        meetings = self._meetings
        pairs = meetings._pairs if meetings._is_directed else np.sort(meetings._pairs, axis=1)
        edges = Edges(
            np.unique(as_words(pairs)).view(np.uint32).reshape(-1, 2), directed=meetings._is_directed
        )
        edges._nodes = meetings._nodes
        return edges


class Blocks:
    """Pairs that are made a block at a time, without a look at the agents' states.

    `make(number, n, rng)` returns block `number` as rows (initiator, responder), of n agents that are
    counted from 0. It may depend on these three arguments alone, since a run that goes back calls it again.
    """

    def __init__(self, make: Callable[[int, int, np.random.Generator], ArrayLike]) -> None:
        if not callable(make):
            raise ValueError("Blocks takes a function of (number, n, rng); for a fixed list, use Contacts")
        self._make = make


Schedule = Edges | Contacts | Blocks


def edges_of(schedule: Schedule | None) -> Edges | None:
    """The pairs that can meet, unless all may."""
    return (
        schedule._edges
        if isinstance(schedule, Contacts)
        else schedule
        if isinstance(schedule, Edges)
        else None
    )
