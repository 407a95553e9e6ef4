"""Workers that are processes on this machine."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import Future, ProcessPoolExecutor
from typing import Any

from ..cores import available_cores
from ..io.recordings import Recording, Span
from .worker import Measured, measure_piece


def _start_worker() -> None:
    """The parent decides when to stop, and a worker must not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


class Processes:
    """A Pool whose processes divide the available cores among them."""

    may_grow = False

    def __init__(self, jobs: int) -> None:
        self.slots, self._cores = jobs, max(1, available_cores() // jobs)
        self._others = set(multiprocessing.active_children())
        self._executor = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _start_worker)

    def submit(self, recording: Recording, span: Span, settings: dict[str, Any]) -> Future[Measured]:
        return self._executor.submit(measure_piece, recording, span, settings, self._cores)

    def expect(self, pieces: int) -> None:
        pass

    def check(self) -> None:
        """A process that ends fails all the futures."""

    def close(self) -> None:
        for process in set(multiprocessing.active_children()) - self._others:
            process.terminate()
        self._executor.shutdown(cancel_futures=True)
