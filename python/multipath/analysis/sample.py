"""An even sample of a stream, in bounded memory."""

from collections.abc import Sequence
from typing import Generic, TypeVar

import numpy as np

T = TypeVar("T")
# The fractions of its multiples spread evenly and have no period, so no pattern in a stream can hide in them.
_GOLDEN = (5**0.5 - 1) / 2


def is_sampled(index: int, share: float) -> bool:
    return index * _GOLDEN % 1 < share


def sampled(count: int, most: int) -> np.ndarray:
    """The indices of about `most` of so many items."""
    return np.flatnonzero(np.arange(count) * _GOLDEN % 1 < most / max(count, 1))


class EvenSample(Generic[T]):
    """Keeps every item until it has more than `most`, and then half of them, a quarter, and so on."""

    __slots__ = ("_indices", "_most", "_share", "count", "items")

    def __init__(self, most: int) -> None:
        self.items: list[T] = []
        self.count, self._share, self._most = 0, 1.0, most
        self._indices: list[int] = []  # of the items, once some have been dropped

    def add(self, item: T) -> None:
        if self._share == 1:
            self.items.append(item)
        elif is_sampled(self.count, self._share):
            self.items.append(item)
            self._indices.append(self.count)
        self.count += 1
        if len(self.items) > self._most:
            self.shrink(self._most)

    def shrink(self, most: int) -> None:
        self._most = most
        while len(self.items) > most:
            indices: Sequence[int] = self._indices or range(self.count)
            self._share /= 2
            kept = [
                pair for pair in zip(indices, self.items, strict=True) if is_sampled(pair[0], self._share)
            ]
            self._indices, self.items = [index for index, _ in kept], [item for _, item in kept]
