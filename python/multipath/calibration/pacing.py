"""Runs learning beside a live receiver, on a small share of a core and in short turns."""

import atexit
import threading
import time
from collections.abc import Callable

# Two cores are often two threads of one, so any work beside the receiver slows it, whatever its priority.
_SHARE = 0.1
_TURN_S = 0.0005  # of work, which is about one frame's time in the receiver
_NAME = "self-calibration"

_own, _exiting = threading.local(), threading.Event()


def start_paced(work: Callable[[], None]) -> None:
    """The work must call rest() often."""

    def run() -> None:
        _own.rested_at = time.thread_time()
        work()

    threading.Thread(target=run, name=_NAME, daemon=True).start()


def rest() -> None:
    """Does nothing in other threads."""
    if (worked := time.thread_time() - getattr(_own, "rested_at", float("inf"))) > _TURN_S:
        if _exiting.wait(worked * (1 / _SHARE - 1)):
            raise SystemExit
        _own.rested_at = time.thread_time()


@atexit.register
def _end_threads() -> None:
    """A thread that comes back from a kernel while the interpreter ends would abort the process."""
    _exiting.set()
    for thread in threading.enumerate():
        if thread.name == _NAME:
            thread.join()
