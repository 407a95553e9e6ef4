"""An even sample of a stream, in bounded memory."""

from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")


class EvenSample(Generic[T]):
    """Keeps every item until it has more than `most`, and then every second, every fourth, and so on."""

    def __init__(self, most: int) -> None:
        self.items: list[T] = []
        self.count, self._every, self._most = 0, 1, most

    def add(self, item: T) -> None:
        self.add_made(lambda: item)

    def add_made(self, make: Callable[[], T]) -> None:
        """Calls `make` only if its item is kept."""
        if self.count % self._every == 0:
            self.items.append(make())
        self.count += 1
        self.shrink(self._most)

    def shrink(self, most: int) -> None:
        while len(self.items) > most:
            self.items, self._every = self.items[::2], 2 * self._every
