"""Collects each sender's frames for self-calibration, in bounded memory, and keeps what was learnt."""

import threading
from collections import Counter, OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..estimation.calibration import Calibration
from ..estimation.grid import OfdmGrid
from ..records import Record
from .ghosts import Guess
from .pacing import start_paced
from .pooling import Common
from .self_calibration import FEWEST_FRAMES, Declined, guess_response, learn_response, learn_together, too_few
from .snapshots import Snapshot

Sender = tuple[str | None, float | None]  # the address and the centre frequency
Outcomes = dict[Sender, Calibration | Declined]

# Between half of this many frames and all are kept, spread evenly over a sender's time. They take about 60
# kB. In a crowd each sender keeps fewer, so that all together stay near the second figure.
_MOST_FRAMES, _MOST_OF_ALL = 96, 8192
# These bound the work. What senders have in common is learnt from so many of them and of their frames. More
# frames would not lower its error, which the readings' bias then sets.
_POOLED_SENDERS, _POOLED_FRAMES = 48, 192
_FRAMES_ON_TOP = 32  # for one sender's departure from that, or for a guess
_FEWEST_ON_TOP = 4  # With fewer frames, a sender's reading would hardly move it from the common response.
# The senders whose frames are kept, and those whose outcomes are kept at about 2 kB each. The oldest go
# first. A busy road has a few hundred cars in range.
MOST_COLLECTING, MOST_OUTCOMES = 1024, 16384
# A response is learnt again whenever a sender's frames have doubled, and at least this often. That is under a
# minute at the ten frames a second of a car. What all have in common changes more slowly.
_LONGEST_WAIT, _LONGEST_COMMON_WAIT = 512, 4096
# Below the first share of its frames, those that seem to come from the next channel are fades. Above the
# second, all do come from there. In between, the sender may be using both channels.
_ONLY_FADES, _ALL_FOLDED = 1 / 8, 0.6
_NOBODY = ""  # stands for the address of an 802.11 frame without one, which could be anybody's


class Learnt(Outcomes):
    """Each sender's outcome, and what serves the senders that have no response of their own.

    common: by centre frequency.
    neighbours: each sender's `neighbour_hz`, or zero, where its frames agree on that. One frame cannot always
        tell a filter's skirt from a fade.
    """

    def __init__(self) -> None:
        super().__init__()
        self.common: dict[float | None, Common] = {}
        self.guesses: dict[Sender, Guess | None] = {}
        self.neighbours: dict[Sender, float | None] = {}


def sender_of(header: Record) -> Sender:
    address = header.get("transmitter")
    return _NOBODY if address is None and header.get("fcs_ok") is not None else address, header.get(
        "center_freq_hz"
    )


def _is_due(frames: int, longest_wait: int) -> bool:
    return frames >= FEWEST_FRAMES and (frames % longest_wait == 0 or frames & (frames - 1) == 0)


def _thinned(snapshots: list[Snapshot], most: int) -> list[Snapshot]:
    return (
        [snapshots[index * len(snapshots) // most] for index in range(most)]
        if len(snapshots) > most
        else snapshots
    )


def _keep(kept: dict, sender: Sender, value: object) -> None:
    kept[sender] = value
    if len(kept) > MOST_OUTCOMES:
        del kept[next(iter(kept))]


@dataclass
class _Collected:
    snapshots: list[Snapshot] = field(default_factory=list)
    frames: int = 0
    stride: int = 1  # one frame in this many is kept
    folded: int = 0  # the frames that seem to come from the next channel
    neighbour_hz: float = 0.0

    @property
    def is_folded(self) -> bool:
        return self.folded > _ALL_FOLDED * self.frames

    def copy(self) -> "_Collected":
        return replace(self, snapshots=self.snapshots.copy())


class Learner:
    """Takes one recording's records with add(), and learns from them in finish()."""

    def __init__(self, grid: OfdmGrid) -> None:
        self.grid, self.learnt = grid, Learnt()
        # These are kept apart, so that a flood of short-lived addresses cannot push out what was learnt.
        self._declined: dict[Sender, Declined] = {}
        self._collected: OrderedDict[Sender, _Collected] = OrderedDict()
        self._pooled_carriers: set[float | None] = set()

    def add(
        self, record: Record, symbols: int, applied: np.ndarray | None = None, header: Record | None = None
    ) -> None:
        """applied: the part of the sender's filter that the record's fit has already taken out.
        header: the frame's, if the record's `neighbour_hz` may already come from what was learnt.
        """
        if record.get("fcs_ok") is False:
            return
        collected = self._collected.setdefault(sender := sender_of(record), _Collected())
        self._collected.move_to_end(sender)
        if record["paths"] and collected.frames % collected.stride == 0:
            collected.snapshots.append(Snapshot.of(record, symbols, self.grid, applied))
            if len(collected.snapshots) > min(
                _MOST_FRAMES, _MOST_OF_ALL // len(self._collected) + FEWEST_FRAMES
            ):
                collected.snapshots, collected.stride = collected.snapshots[::2], 2 * collected.stride
        collected.frames += 1
        if neighbour_hz := (header or record).get("neighbour_hz"):
            collected.folded, collected.neighbour_hz = collected.folded + 1, neighbour_hz
        self._added(sender, collected)
        if len(self._collected) > MOST_COLLECTING:
            self._retire_oldest()

    def finish(self, should_stop: Callable[[], object] = lambda: False) -> Learnt:
        while self._collected and not should_stop():
            self._retire_oldest()
        return self._outcomes({})

    def _outcomes(self, otherwise: Outcomes) -> Learnt:
        # A car that has stopped still has the same filter, so what was once learnt outranks a later refusal.
        outcomes = Learnt()
        outcomes.update(self.learnt.copy())
        outcomes.common, outcomes.guesses = self.learnt.common.copy(), self.learnt.guesses.copy()
        outcomes.neighbours = self.learnt.neighbours.copy()
        for sender, declined in (otherwise | self._declined).items():
            outcomes.setdefault(sender, declined)
        return outcomes

    def _added(self, sender: Sender, collected: _Collected) -> None:
        pass

    def _retire_oldest(self) -> None:
        if (carrier := next(iter(self._collected))[1]) not in self._pooled_carriers:
            self._pooled_carriers.add(carrier)
            for sender in self._learn_together(carrier, self._sample(carrier)):
                self._judge_channel(sender, self._collected.pop(sender))
        else:
            sender, collected = self._collected.popitem(last=False)
            self._judge_channel(sender, collected)
            self._learn(sender, collected)

    def _judge_channel(self, sender: Sender, collected: _Collected) -> None:
        if sender[0] != _NOBODY and collected.frames >= FEWEST_FRAMES:
            verdict = 0.0 if collected.folded <= _ONLY_FADES * collected.frames else None
            verdict = collected.neighbour_hz if collected.is_folded else verdict
            _keep(self.learnt.neighbours, sender, verdict)

    def _sample(self, carrier: float | None) -> dict[Sender, _Collected]:
        """The busiest senders, and of equals the latest, until each would have too few frames."""
        heard = [
            (sender, collected)
            for sender, collected in reversed(self._collected.items())
            if sender[1] == carrier
            and sender[0] != _NOBODY
            and collected.snapshots
            and not collected.is_folded
        ]
        sample, frames = {}, 0
        for sender, collected in sorted(heard, key=lambda pair: -pair[1].frames)[:_POOLED_SENDERS]:
            if (frames := frames + min(len(collected.snapshots), FEWEST_FRAMES)) <= _POOLED_FRAMES:
                sample[sender] = collected.copy()
        return sample

    def _learn_together(self, carrier: float | None, sample: dict[Sender, _Collected]) -> list[Sender]:
        """Returns the senders of which there is no more to learn."""
        counts = [len(collected.snapshots) for collected in sample.values()]
        most = max(n for n in range(1, _MOST_FRAMES + 1) if np.minimum(counts, n).sum() <= _POOLED_FRAMES)
        common, outcomes = learn_together(
            [_thinned(each.snapshots, most) for each in sample.values()], self.grid
        )
        if common:
            self.learnt.common[carrier] = common
        for (sender, collected), outcome in zip(sample.items(), outcomes, strict=True):
            self._note(sender, collected, outcome)
        return [
            sender for sender, count in zip(sample, counts, strict=True) if min(count, _FRAMES_ON_TOP) <= most
        ]

    def _learn(self, sender: Sender, collected: _Collected) -> None:
        common = self.learnt.common.get(sender[1])
        has_the_common = common and (sender[0] == _NOBODY or len(collected.snapshots) < _FEWEST_ON_TOP)
        if has_the_common or collected.is_folded:
            return
        if sender[0] == _NOBODY:
            self._guess(sender, collected)
        else:
            snapshots = _thinned(collected.snapshots, _FRAMES_ON_TOP if common else _MOST_FRAMES)
            self._note(sender, collected, learn_response(snapshots, self.grid, common))

    def _note(self, sender: Sender, collected: _Collected, outcome: Calibration | Declined) -> None:
        if isinstance(outcome, Calibration):
            named = replace(outcome, frames=collected.frames, transmitter=sender[0], center_freq_hz=sender[1])
            _keep(self.learnt, sender, named)
        elif sender not in self.learnt:
            _keep(self._declined, sender, outcome._replace(frames=collected.frames))
            self._guess(sender, collected)

    def _guess(self, sender: Sender, collected: _Collected) -> None:
        if collected.snapshots:
            snapshots = _thinned(collected.snapshots, _FRAMES_ON_TOP)
            _keep(self.learnt.guesses, sender, guess_response(snapshots, self.grid))


class RunningLearner(Learner):
    """Learns as the records come, within add(), so that a recording always gives the same result."""

    def __init__(self, grid: OfdmGrid) -> None:
        super().__init__(grid)
        self._frames: Counter[float | None] = Counter()  # by carrier

    def frames_in_one_batch(self, headers: Sequence[Record]) -> int:
        """How many of these frames can be fitted before their records may change a response."""
        coming: Counter[object] = Counter()
        for count, header in enumerate(headers, 1):
            if header.get("fcs_ok") is not False:
                _, carrier = sender = sender_of(header)
                coming.update((sender, carrier))
                own = coming[sender] + self._collected.get(sender, _Collected()).frames
                if _is_due(own, _LONGEST_WAIT) or _is_due(
                    coming[carrier] + self._frames[carrier], _LONGEST_COMMON_WAIT
                ):
                    return count
        return len(headers)

    def so_far(self) -> Learnt:
        """What applies now. Senders that nothing serves, since there are too few frames, are included."""
        return self._outcomes(
            {
                sender: too_few(collected.frames)
                for sender, collected in self._collected.copy().items()
                if sender[0] != _NOBODY and sender[1] not in self.learnt.common and not collected.is_folded
            }
        )

    def _added(self, sender: Sender, collected: _Collected) -> None:
        self._frames[carrier := sender[1]] += 1
        sample = self._sample(carrier) if _is_due(self._frames[carrier], _LONGEST_COMMON_WAIT) else {}
        if sample:
            self._schedule(carrier, partial(self._learn_together, carrier, sample))
        if _is_due(collected.frames, _LONGEST_WAIT):
            self._judge_channel(sender, collected)
            if sender not in sample:
                self._schedule(sender, partial(self._learn, sender, collected.copy()))

    def _schedule(self, subject: object, work: Callable[[], object]) -> None:
        work()

    def _retire_oldest(self) -> None:
        self._collected.popitem(last=False)


class BackgroundLearner(RunningLearner):
    """Learns in a thread of its own, which runs only while there is work, so that add() never waits."""

    def __init__(self, grid: OfdmGrid) -> None:
        super().__init__(grid)
        self._waiting: OrderedDict[object, Callable[[], object]] = OrderedDict()
        self._lock, self._working = threading.Lock(), False

    def _schedule(self, subject: object, work: Callable[[], object]) -> None:
        with self._lock:
            self._waiting[subject] = work
            if len(self._waiting) > MOST_COLLECTING:
                self._waiting.popitem(last=False)
            if not self._working:
                self._working = True
                start_paced(self._work)

    def _work(self) -> None:
        while True:
            with self._lock:
                self._working = bool(self._waiting)
                if not self._working:
                    return
                _, work = self._waiting.popitem(last=False)
            work()
