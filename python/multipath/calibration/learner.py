"""Collects each sender's frames for self-calibration, in bounded memory, and keeps what was learnt."""

import threading
import time
from collections import Counter, OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..estimation.calibration import Calibration
from ..estimation.grid import OfdmGrid
from ..records import Record
from .self_calibration import FEWEST_FRAMES, Declined, Snapshot, learn_response

Sender = tuple[str | None, float | None]  # the address and the centre frequency
Outcomes = dict[Sender, Calibration | Declined]

# Between half of this many frames and all are kept, spread evenly over a sender's time. They take about 60
# kB.
_MOST_FRAMES = 96
# The senders whose frames are kept, and those whose outcomes are kept at about 2 kB each. Those heard longest
# ago go first. A busy road has a few hundred cars in range.
MOST_COLLECTING, MOST_OUTCOMES = 1024, 16384
# A response is learnt again whenever a sender's frames have doubled, and at least this often. That is under a
# minute at the ten frames a second of a car.
_LONGEST_WAIT = 512


def sender_of(header: Record) -> Sender | None:
    """None for an 802.11 frame without an address, which could be anybody's."""
    if header.get("transmitter") is None and header.get("fcs_ok") is not None:
        return None
    return header.get("transmitter"), header.get("center_freq_hz")


def _is_due(frames: int) -> bool:
    return frames >= FEWEST_FRAMES and (frames % _LONGEST_WAIT == 0 or frames & (frames - 1) == 0)


def _keep(outcomes: OrderedDict, sender: Sender, outcome: Calibration | Declined) -> None:
    outcomes[sender] = outcome
    outcomes.move_to_end(sender)
    if len(outcomes) > MOST_OUTCOMES:
        outcomes.popitem(last=False)


@dataclass
class _Collected:
    snapshots: list[Snapshot] = field(default_factory=list)
    frames: int = 0
    stride: int = 1  # one frame in this many is kept


class Learner:
    """Takes a whole run's records with add(), and learns from them in finish()."""

    def __init__(self, grid: OfdmGrid) -> None:
        self.grid = grid
        # These are kept apart, so that a flood of short-lived addresses cannot push out what was learnt.
        self.learnt: OrderedDict[Sender, Calibration] = OrderedDict()
        self._declined: OrderedDict[Sender, Declined] = OrderedDict()
        self._collected: OrderedDict[Sender, _Collected] = OrderedDict()

    def add(self, record: Record, symbols: int, applied: np.ndarray | None = None) -> None:
        """applied: the part of the sender's filter that the record's fit has already taken out."""
        if (sender := sender_of(record)) is None:
            return
        collected = self._collected.setdefault(sender, _Collected())
        self._collected.move_to_end(sender)
        if record["paths"] and collected.frames % collected.stride == 0:
            collected.snapshots.append(Snapshot.of(record, symbols, self.grid, applied))
            if len(collected.snapshots) > _MOST_FRAMES:
                collected.snapshots, collected.stride = collected.snapshots[::2], 2 * collected.stride
        collected.frames += 1
        self._added(sender, collected)
        if len(self._collected) > MOST_COLLECTING:
            self._forgotten(*self._collected.popitem(last=False))

    def finish(self, should_stop: Callable[[], object] = lambda: False) -> Outcomes:
        while self._collected and not should_stop():
            self._forgotten(*self._collected.popitem(last=False))
        return self._outcomes()

    def _outcomes(self) -> Outcomes:
        # A car that has stopped still has the same filter, so what was once learnt outranks a later refusal.
        return {**self._declined.copy(), **self.learnt.copy()}

    def _added(self, sender: Sender, collected: _Collected) -> None:
        pass

    def _forgotten(self, sender: Sender, collected: _Collected) -> None:
        self._learn(sender, collected)

    def _learn(self, sender: Sender, collected: _Collected) -> None:
        outcome = learn_response(collected.snapshots, self.grid)
        if isinstance(outcome, Declined):
            _keep(self._declined, sender, outcome._replace(frames=collected.frames))
        else:
            named = replace(outcome, frames=collected.frames, transmitter=sender[0], center_freq_hz=sender[1])
            _keep(self.learnt, sender, named)


class RunningLearner(Learner):
    """Learns as the records come, within add(), so that a recording always gives the same result."""

    def frames_in_one_batch(self, headers: Sequence[Record]) -> int:
        """How many of these frames can be fitted before their records may change a response."""
        coming: Counter[Sender] = Counter()
        for count, sender in enumerate(map(sender_of, headers), 1):
            if sender is not None:
                coming[sender] += 1
                if _is_due(coming[sender] + self._collected.get(sender, _Collected()).frames):
                    return count
        return len(headers)

    def so_far(self) -> Outcomes:
        """What applies now. Senders that never had enough frames are included."""
        outcomes = {
            sender: learn_response(collected.snapshots[: FEWEST_FRAMES - 1], self.grid)
            for sender, collected in self._collected.copy().items()
        }
        return outcomes | self._outcomes()

    def _added(self, sender: Sender, collected: _Collected) -> None:
        if _is_due(collected.frames):
            self._learn(sender, collected)

    def _forgotten(self, sender: Sender, collected: _Collected) -> None:
        pass


class BackgroundLearner(RunningLearner):
    """Learns in a thread of its own, which runs only while there is work, so that add() never waits."""

    def __init__(self, grid: OfdmGrid) -> None:
        super().__init__(grid)
        self._waiting: OrderedDict[Sender, _Collected] = OrderedDict()
        self._lock, self._working = threading.Lock(), False

    def _added(self, sender: Sender, collected: _Collected) -> None:
        if not _is_due(collected.frames):
            return
        with self._lock:
            self._waiting[sender] = replace(collected, snapshots=collected.snapshots.copy())
            if not self._working:
                self._working = True
                threading.Thread(target=self._work, name="self-calibration", daemon=True).start()

    def _forgotten(self, sender: Sender, collected: _Collected) -> None:
        with self._lock:
            self._waiting.pop(sender, None)

    def _work(self) -> None:
        while True:
            with self._lock:
                self._working = bool(self._waiting)
                if not self._working:
                    return
                sender, collected = self._waiting.popitem(last=False)
            started = time.monotonic()
            self._learn(sender, collected)
            # Resting as long as the work took leaves the receiver at least half of this core.
            time.sleep(time.monotonic() - started)
