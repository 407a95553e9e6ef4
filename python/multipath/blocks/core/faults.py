"""Keeps an exception from killing a block's thread, which would hang the flowgraph."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import TracebackType

Faults = list[tuple[str, Exception]]

_MOST_TOLD = 16  # different messages of one block, which fill a screen

_collected: ContextVar[Faults | None] = ContextVar("faults", default=None)


class Guard:
    """`with guard:` catches an exception and reports it as a fault of the block.

    Faults are printed on standard error, unless the block was made inside `with collecting():`.
    """

    def __init__(self, block_name: str) -> None:
        self.block_name = block_name
        self.faults = 0
        self._told: set[str] = set()
        self._collected = _collected.get()

    def __enter__(self) -> None:
        return None

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> bool:
        if not isinstance(error, Exception):
            return False
        self.faults += 1
        # A fault may recur on every frame. So only the first is collected, and only some are printed.
        if self._collected is not None:
            self._collected.extend([(self.block_name, error)] * (self.faults == 1))
        elif self._is_new(text := describe(error)) or self.faults % 1000 == 0:
            print(f"{self.block_name}: fault {self.faults}: {text}", file=sys.stderr)
        return True

    def warn(self, text: str) -> None:
        """Prints a warning, unless a command runs the block, since a command gives its own."""
        if self._collected is None:
            print(f"{self.block_name}: warning: {text}", file=sys.stderr)

    def warn_once(self, text: str) -> None:
        if self._is_new(text):
            self.warn(text)

    def _is_new(self, text: str) -> bool:
        if text in self._told or len(self._told) >= _MOST_TOLD:
            return False
        self._told.add(text)
        return True


def describe(error: Exception) -> str:
    return str(error) if isinstance(error, ValueError | OSError) else f"{type(error).__name__}: {error}"


@contextmanager
def collecting() -> Iterator[Faults]:
    """Blocks that are made in this context add their first fault to the list, instead of printing it."""
    faults: Faults = []
    token = _collected.set(faults)
    try:
        yield faults
    finally:
        _collected.reset(token)
