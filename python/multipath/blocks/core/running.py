"""Runs a flowgraph to its end for a command."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from gnuradio import gr

from ...errors import InputError
from .faults import Faults, describe
from .runtime import wait_for

POLL_SECONDS = 0.1
_START_SECONDS, _DRAIN_SECONDS = 20.0, 5.0


@contextmanager
def catching_signals() -> Iterator[list[int]]:
    """Collects SIGINT, SIGTERM and SIGHUP instead of dying of them. A third one kills."""
    caught: list[int] = []
    in_main = threading.current_thread() is threading.main_thread()
    numbers = [
        n
        for n in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
        if in_main and signal.getsignal(n) != signal.SIG_IGN
    ]

    def catch(number: int, _: object) -> None:
        caught.append(number)
        if len(caught) > 2:  # the user means it
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)

    before = {number: signal.signal(number, catch) for number in numbers}
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _start(graph: gr.top_block) -> None:
    """Where a device fails to open its stream, GNU Radio waits for it for ever, and cannot be stopped."""

    def give_up() -> None:
        print(
            "gr_multipath: the flowgraph did not start; the device could not open its stream", file=sys.stderr
        )
        os._exit(2)

    watchdog = threading.Timer(_START_SECONDS, give_up)
    watchdog.start()
    try:
        graph.start()
    finally:
        watchdog.cancel()


def _error_for(name: str, fault: Exception) -> Exception:
    if isinstance(fault, InputError | OSError):
        return fault
    error = RuntimeError(f"{name} failed: {describe(fault)}")
    error.__cause__ = fault
    return error


def run_flowgraph(
    graph: gr.top_block,
    faults: Faults,
    should_stop: Callable[[], object],
    end_input: Callable[[], None],
    wait: Callable[[threading.Thread], None] = lambda running: running.join(POLL_SECONDS),
) -> None:
    """Runs until the input ends, a block has a fault or should_stop() says so; then raises any fault.

    end_input makes the source finish, so that frames under way are written before the graph stops.
    """
    _start(graph)
    running = threading.Thread(target=wait_for, args=(graph,), daemon=True)
    running.start()
    try:
        while running.is_alive() and not (faults or should_stop()):
            wait(running)
        end_input()
        running.join(_DRAIN_SECONDS)
    finally:
        graph.stop()
        running.join()
    if faults:
        try:
            raise _error_for(*faults[0])
        finally:
            faults.clear()  # a traceback holds its block, which holds this list
