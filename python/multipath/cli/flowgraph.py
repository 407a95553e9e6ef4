"""Runs a flowgraph to its end for a command."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from gnuradio import gr

from ..blocks import faults
from ..errors import InputError

POLL_SECONDS = 0.1
DRAIN_SECONDS = 5.0


@contextmanager
def _catching_signals(caught: list[int]) -> Iterator[None]:
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, lambda number, _: caught.append(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def run_flowgraph(
    graph: gr.top_block,
    poll: Callable[[], bool | None] | None = None,
    end_input: Callable[[], None] | None = None,
) -> int | None:
    """Runs until the input ends, a signal comes or poll() returns True. Returns the signal's number, if any.

    poll is called ten times a second. end_input makes the source finish, so that frames under way are
    written before the graph stops. A fault in any block stops the graph and is raised here.
    """
    caught: list[int] = []
    failures: list[tuple[str, Exception]] = []
    with _catching_signals(caught), faults.listening(lambda name, error: failures.append((name, error))):
        graph.start()
        waiter = threading.Thread(target=gr.top_block_wait_unlocked, args=(graph._impl,), daemon=True)
        waiter.start()
        try:
            while waiter.is_alive() and not (caught or failures or (poll and poll())):
                waiter.join(POLL_SECONDS)
            if end_input and waiter.is_alive():
                end_input()
                waiter.join(DRAIN_SECONDS)
        finally:
            graph.stop()
            waiter.join()
    if failures:
        name, error = failures[0]
        if isinstance(error, InputError | OSError):
            raise error
        raise RuntimeError(f"{name} failed: {faults.describe(error)}") from error
    return caught[0] if caught else None
