"""Keeps an exception from killing a block's thread, which would hang the flowgraph."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import TracebackType

Listener = Callable[[str, Exception], None]

_listeners: list[Listener] = []


class Guard:
    """`with guard:` swallows an exception and reports it: to the listeners, or else on standard error."""

    def __init__(self, block_name: str) -> None:
        self.block_name = block_name
        self.faults = 0

    def __enter__(self) -> None:
        return None

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> bool:
        if not isinstance(error, Exception):
            return False
        self.faults += 1
        for listener in _listeners:
            listener(self.block_name, error)
        # A fault on every frame must not flood the console.
        if not _listeners and (self.faults <= 10 or self.faults % 1000 == 0):
            print(f"{self.block_name}: fault {self.faults}: {describe(error)}", file=sys.stderr)
        return True


def describe(error: Exception) -> str:
    """One line on an exception."""
    return str(error) if isinstance(error, ValueError | OSError) else f"{type(error).__name__}: {error}"


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Calls listener(block name, exception), from the block's thread, for each fault in this process."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)
