"""What runs on a worker, be it a local process or one of a Dask cluster."""

import os
import pickle
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..cores import sharing
from ..errors import InputError
from ..io.recordings import Recording, Span
from ..kernels import VARIANT
from ..records import Record
from .playback import play


class Measured(NamedTuple):
    """records: of the frames that start in a piece, without tracks. signals: how many frames were found.
    error: what ended it early, if anything. The records before that are good.
    """

    records: list[Record]
    signals: int
    error: InputError | None = None


def measure_piece(
    recording: Recording,
    span: Span,
    settings: dict[str, Any],
    cores: int,
    should_stop: Callable[[int], object] = lambda position: False,
) -> Measured:
    records: list[Record] = []
    try:
        with sharing(cores):
            played = play(recording, span, settings | {"track": False}, records.extend, should_stop)
        return Measured(records, played.signals)
    except InputError as error:
        return Measured(records, len(records), error)


def measure_as_task(recording: Recording, span: Span, settings: dict[str, Any]) -> bytes:
    """A pickled Measured, since Dask may move a result to a worker that could not unpickle it."""
    from distributed import Reschedule, get_worker

    worker, dropped = get_worker(), False
    task = worker.state.tasks[worker.get_current_task()]

    def is_dropped(_: int) -> bool:
        """Dask cannot stop a thread. It only marks the task, when the client has let go of it or has gone."""
        nonlocal dropped
        dropped |= task.state == "cancelled"
        return dropped

    # A task has one of the worker's threads, and the others are for other tasks.
    measured = measure_piece(recording, span, settings, 1, is_dropped)
    if dropped:
        raise Reschedule  # should the task be wanted again, a part of it must not pass for the whole
    if measured.error:
        measured = measured._replace(error=InputError(f"{measured.error} (on the worker {worker.address})"))
    return pickle.dumps(measured)


def look_around(paths: Sequence[Path]) -> tuple[str, list[str]]:
    """The kernels in use here, and those of the files that cannot be read."""
    with sharing(1):  # so that a library that this lacks is missed now
        return VARIANT, [str(path) for path in paths if not os.access(path, os.R_OK)]
