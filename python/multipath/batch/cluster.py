"""Workers that belong to a Dask cluster, which others may be using too.

Dask's own calls can wait for ever, and do not heed Ctrl-C. So the client lives in a thread with an event
loop, where every wait can be given up, and the rest of the program sees only plain futures.
"""

import asyncio
import logging
import os
import pickle
import threading
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

from ..blocks.core.running import POLL_SECONDS
from ..errors import InputError
from ..estimation.methods import anchored, in_one_line
from ..io.recordings import Recording, Span
from .vetting import Roster, sealed, version_fault
from .worker import Measured, measure_as_task

# These times are counted in polls, so that a pause of this program (Ctrl-Z) is not held against the cluster.
_CONNECT_SECONDS = 5
_SILENT_SECONDS = 30  # Dask's default for its own connections
_VETTING_SECONDS = 10  # after these, the work begins without the workers that have not answered
_WORKERLESS_SECONDS = 60  # enough to start a process or a container; a batch queue may need more
_WORKERLESS_SETTING = "distributed.scheduler.no-workers-timeout"
# Between two questions to the scheduler. Its answer grows with the workers, and so does the pause.
_ROSTER_SECONDS, _SECONDS_PER_WORKER, _LONGEST_ROSTER_SECONDS = 0.3, 0.01, 5

_ATTEMPTS = 3  # at a piece whose workers all leave, since it may be the piece that ends them
_MOST_STAND_INS = 256  # minutes of work, where an adaptive cluster sizes itself for five seconds


def _new_key() -> str:
    """Dask expects tasks whose keys begin alike to take equally long."""
    return f"gr_multipath-{uuid4().hex}"


def _patience() -> float:
    """How long to go without a worker, in seconds."""
    from dask import config
    from dask.utils import parse_timedelta

    given = config.get(_WORKERLESS_SETTING, None)
    try:
        return _WORKERLESS_SECONDS if given is None else float(parse_timedelta(given))
    except (ValueError, KeyError, TypeError, IndexError):
        raise InputError(f"Dask's {_WORKERLESS_SETTING} must be a time such as 10m, not {given!r}") from None


class Cluster:
    """A Pool on the fit workers of a Dask cluster. paths: files that such a worker can read."""

    may_grow = True

    def __init__(
        self,
        address: str,
        paths: Sequence[Path],
        tell: Callable[[str], None],
        should_stop: Callable[[], object],
    ) -> None:
        try:
            import distributed  # noqa: F401
        except ImportError:
            raise InputError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
        self._address, self._paths, self._tell, self._patience = address, paths, tell, _patience()
        self._name = f"the Dask scheduler at {address}"
        self._waiting = self._under_way = self._sent = 0
        self._silent = 0.0
        self._client: Any = None
        self._stand_ins: list[Any] = []
        self._failure: Exception | None = None
        self._ready, self._closing = threading.Event(), threading.Event()
        self._roster = Roster(None, paths, tell)
        self._logging = logging.root.manager.disable
        if not os.environ.get("MULTIPATH_DEBUG"):
            logging.disable()  # Dask logs a traceback for each connection that breaks
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), name="dask", daemon=True)
        self._thread.start()
        while not (self._ready.wait(POLL_SECONDS) or should_stop()):
            pass
        if self._failure and not should_stop():
            self.close()
            raise self._failure

    @property
    def slots(self) -> int:
        return max(1, sum(self._roster.usable.values()))

    def submit(self, recording: Recording, span: Span, settings: dict[str, Any]) -> Future[Measured]:
        if isinstance(method := settings.get("method"), str):
            settings = settings | {"method": anchored(method)}  # a worker has a working folder of its own
        call = sealed(measure_as_task, recording, span, settings)
        return asyncio.run_coroutine_threadsafe(self._measure(call), self._loop)

    def expect(self, pieces: int) -> None:
        self._waiting = pieces

    def check(self) -> None:
        if self._failure:
            raise self._failure

    def close(self) -> None:
        """The scheduler drops the tasks of a client that has gone, whether or not it took its leave."""
        self._closing.set()
        self._thread.join(_CONNECT_SECONDS)
        logging.disable(self._logging)

    async def _serve(self) -> None:
        self._loop = asyncio.get_running_loop()
        running = asyncio.create_task(self._run())
        while not self._closing.is_set():
            await asyncio.sleep(POLL_SECONDS)
        running.cancel()
        if self._client:
            with suppress(Exception):
                await self._client.close(timeout=2)

    async def _run(self) -> None:
        try:
            await self._connect()
            await asyncio.gather(self._follow_scheduler(), self._watch())
        except Exception as error:
            self._failure = error
            self._ready.set()

    async def _connect(self) -> None:
        from distributed import Client
        from distributed.versions import VersionMismatchWarning

        try:
            with warnings.catch_warnings(record=True) as warned:
                warnings.simplefilter("always", VersionMismatchWarning)
                self._client = client = Client(
                    self._address, timeout=_CONNECT_SECONDS, set_as_default=False, asynchronous=True
                )
                await asyncio.wait_for(client, _SILENT_SECONDS)
            # Every client hears what anybody's tasks print, and our records may go to standard output.
            for topic in ("print", "warn"):
                client.subscribe_topic(topic, lambda event: None)
            fault = await asyncio.wait_for(version_fault(client.run_on_scheduler), _SILENT_SECONDS)
        except Exception as error:
            cause = " ".join(str(error).split()) or type(error).__name__
            raise InputError(f"no Dask scheduler answers at {self._address}: {cause}") from None
        if fault:
            self._tell(f"on {self._name}: {fault}; going on, since it only passes the pieces along")
        if any(issubclass(warning.category, VersionMismatchWarning) for warning in warned):
            self._tell("the cluster has other versions of Python, Dask or their libraries than this machine")
        self._roster = Roster(client, self._paths, self._tell)

    async def _follow_scheduler(self) -> None:
        assert self._client
        vetting, pause = 0.0, _ROSTER_SECONDS
        while not self._failure:
            with suppress(OSError):
                self._roster.update(workers := (await self._client.scheduler.identity())["workers"])
                pause = min(_ROSTER_SECONDS + _SECONDS_PER_WORKER * len(workers), _LONGEST_ROSTER_SECONDS)
                self._silent = 0.0
                if not self._ready.is_set() and self._roster.all_fall_short:
                    raise InputError(f"no worker of {self._name} can measure the recordings")
                if self._roster.is_settled or vetting >= _VETTING_SECONDS:
                    self._ready.set()
            await asyncio.sleep(pause)
            vetting += pause

    async def _watch(self) -> None:
        """Raises when the run cannot go on."""
        assert self._client
        workerless, told = 0.0, False
        while self._client.status == "running":
            if self._silent >= _SILENT_SECONDS:
                raise RuntimeError(f"{self._name} has not answered for {_SILENT_SECONDS:g} s")
            if self._roster.usable or not self._under_way:
                workerless, told = 0.0, False
            lack = f"{self._name} has no usable worker{' left' * bool(self._sent)}"
            if workerless > self._patience:
                raise RuntimeError(f"{lack}, and none came in {self._patience:g} s")
            # The workers of a scheduler that is closing leave first, and that is no news.
            if workerless > 2 and self._silent < 1 and self._roster.is_settled and not told:
                self._tell(f"{lack}; waiting up to {self._patience:g} s for one")
                told = True
            self._show_demand(self._waiting + (0 if self._roster.usable else self._under_way))
            await asyncio.sleep(POLL_SECONDS)
            self._silent, workerless = self._silent + POLL_SECONDS, workerless + POLL_SECONDS
        raise RuntimeError(f"{self._name} has gone")

    def _show_demand(self, pieces: int) -> None:
        """An adaptive cluster grows by the tasks that wait at its scheduler, but pieces wait here. So each
        has a stand-in there, which never runs, since it asks for a resource that no worker has."""
        assert self._client
        count = min(pieces, _MOST_STAND_INS)
        # Dask forgets a task with its last future. It fails one that has waited too long, if told to.
        self._stand_ins = [future for future in self._stand_ins if not future.done()][:count]
        if keys := [_new_key() for _ in range(count - len(self._stand_ins))]:
            resources = {"gr_multipath_stand_in": 1}
            self._stand_ins += self._client.map(int, range(len(keys)), key=keys, resources=resources)

    async def _measure(self, call: bytes) -> Measured:
        self._under_way += 1
        try:
            for _ in range(_ATTEMPTS):
                while not self._roster.usable or not self._is_connected:
                    await asyncio.sleep(POLL_SECONDS)
                if result := await self._attempt(call, set(self._roster.usable)):
                    measured: Measured = pickle.loads(result)
                    return measured
            raise RuntimeError(f"a piece was lost {_ATTEMPTS} times, as workers ended; see their logs")
        finally:
            self._under_way -= 1

    @property
    def _is_connected(self) -> bool:
        return bool(self._client and self._client.status == "running" and not self._failure)

    async def _attempt(self, call: bytes, workers: set[str]) -> bytes | None:
        """None if the task was lost, or if only other workers are left, to which Dask must not move it."""
        from distributed import KilledWorker

        assert self._client
        future = self._client.submit(pickle.loads, call, key=_new_key(), workers=sorted(workers))
        self._sent += 1
        fetching = asyncio.ensure_future(self._client.gather(future))
        try:
            while not (await asyncio.wait([fetching], timeout=POLL_SECONDS))[0]:
                if self._roster.usable and workers.isdisjoint(self._roster.usable):
                    return None
            result: bytes = fetching.result()
            return result
        except KilledWorker as error:
            raise RuntimeError(
                f"a piece ended several workers, the last at {error.last_worker.address}; see their logs"
            ) from None
        except Exception as error:
            if future.status != "error":
                return None
            raise RuntimeError(in_one_line(error)) from error
        finally:
            fetching.cancel()
            future.release()
