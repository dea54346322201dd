"""A sequence that never changes, but can be extended in constant time."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, Self, TypeVar

Item = TypeVar("Item")


class AppendOnlyList(Sequence[Item]):
    """A run's snapshots each hold a beginning of the same long list, and need no copy of it."""

    def __init__(self, items: Iterable[Item] = ()) -> None:
        self._items = list(items)
        self._length = len(self._items)

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Item]:
        return islice(self._items, self._length)

    def __getitem__(self, place: Any) -> Any:
        return self._items[range(self._length)[place]]

    def plus(self, item: Item) -> Self:
        longer = type(self)()
        is_at_the_end = 0 < self._length == len(self._items)
        longer._items, longer._length = self._items if is_at_the_end else list(self), self._length + 1
        longer._items.append(item)
        return longer
