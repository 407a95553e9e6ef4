"""Counts the frames of a sender that did not arrive, from its sequence numbers and their times.

A step in the numbers counts as loss only if the sender had the time to send so many frames. After a long
silence, its usual rate tells how often the numbers have wrapped.
"""

import copy
from collections.abc import Hashable

_NUMBERS = 4096
_REORDERED = 64  # A retry may come so many numbers late, which is the window of a block acknowledgement.
_LATEST_RETRY_S = 0.53  # 802.11 gives up on a frame after 512 time units.
_FASTEST_CAMS_HZ = 10.0  # A car may go from one CAM a second to so many at any time.
_BURST = 8  # frames that a sender may add at any time, as for a warning
_RATE_TOLERANCE = 0.25  # of a count that the sender's mean rate predicts
_LONGEST_PAUSE = 20  # usual intervals, beyond which a step tells nothing of the rate
_MOST_JUMPS = 0.1  # of the steps. A restart makes one, and random numbers nearly all.
_NEGLIGIBLE = 0.02  # of the frames; so few missing numbers need not be explained
_NO_NUMBERS = "no two of its frames have different sequence numbers"
_RANDOM = "its sequence numbers do not count up, so they may be random"
_SHARED = "its sequence numbers skip while no time is missing, so it may share them with unheard traffic"


class _Tally:
    """singles: steps of one. jumps: steps that no loss explains. gaps: the other steps.
    backing: the sum over those gaps of the time that was missing, over the time that their frames would take.
    """

    __slots__ = ("backing", "gaps", "jumps", "lost", "singles", "steps")

    def __init__(self) -> None:
        self.steps = self.singles = self.jumps = self.gaps = self.lost = 0
        self.backing = 0.0

    def doubt(self) -> str:
        if not self.steps:
            return _NO_NUMBERS
        if not self.singles or self.jumps > max(1, _MOST_JUMPS * self.steps):
            return _RANDOM if self.jumps or not self.lost else _SHARED
        return _SHARED if self.lost > _NEGLIGIBLE * self.steps and self.backing < self.gaps / 2 else ""


class _Counter:
    """One series of numbers. interval: between the latest frames that followed each other."""

    __slots__ = ("counted", "interval", "number", "span", "time")

    def __init__(self, number: int, time: float) -> None:
        self.number, self.time, self.interval, self.counted, self.span = number, time, 0.0, 0, 0.0

    def step(self, number: int, time: float, tally: _Tally, may_repeat: bool = True) -> int:
        """Returns how many frames were lost before this one."""
        gap, elapsed, interval = (number - self.number) % _NUMBERS, time - self.time, self.interval
        expected = elapsed * self.counted / self.span if self.span else 0.0
        if expected > _NUMBERS / 2:
            wrapped = gap + _NUMBERS * max(0, round((expected - gap) / _NUMBERS))
            # A sender that has only paused goes on with the next number.
            gap = (
                wrapped
                if abs(wrapped - expected) <= (_RATE_TOLERANCE * expected if gap > 1 else _BURST)
                else gap
            )
        if may_repeat and (
            not gap or (_NUMBERS - _REORDERED <= gap < _NUMBERS and elapsed < _LATEST_RETRY_S)
        ):
            return 0
        self.number, self.time = number, time
        tally.steps += 1
        fastest = max(_FASTEST_CAMS_HZ, 2 / interval if interval else 0, 2 * expected / (elapsed or 1))
        if not 0 < gap <= fastest * elapsed + (_BURST if interval else _REORDERED):
            tally.jumps += 1
            return 0
        if is_usual := self.counted < _BURST or elapsed * self.counted < _LONGEST_PAUSE * gap * self.span:
            self.counted, self.span = self.counted + gap, self.span + elapsed
        if gap == 1:
            tally.singles += 1
            if is_usual:
                self.interval += (elapsed - interval) / (4 if interval else 1)
        elif interval:
            tally.gaps += 1
            tally.backing += min(max((elapsed / interval - 1) / (gap - 1), 0), 2)
        tally.lost += gap - 1
        return gap - 1


class Loss:
    """Of one sender. Some number each QoS queue by itself, and some all together, so both are counted."""

    __slots__ = ("_apart", "_counters", "_joint", "_queue", "_run", "_together", "heard")

    def __init__(self) -> None:
        self.heard = 0
        self._together = self._apart = _Tally()  # one and the same until a second queue is heard
        self._joint: _Counter | None = None
        self._counters: dict[int | None, _Counter] = {}
        self._run: Hashable = None
        self._queue: int | None = None

    def add(self, number: int, queue: int | None, time: float, run: Hashable) -> tuple[int, int]:
        """Returns the frames lost before this one by each of the two counts, of which `count` names one.

        run: changes when the receiver has not been listening. What was sent meanwhile does not count.
        """
        self.heard += 1
        joint, before, self._queue = self._joint, self._queue, queue
        if joint is None or run != self._run:
            self._joint, self._run = _Counter(number, time), run
            self._counters = {} if self._apart is self._together else {queue: _Counter(number, time)}
            return 0, 0
        if self._apart is self._together:
            if queue == before:
                lost = joint.step(number, time, self._together)
                return lost, lost
            self._apart, self._counters = copy.copy(self._together), {before: copy.copy(joint)}
        lost = joint.step(number, time, self._together, may_repeat=queue == before)
        if own := self._counters.get(queue):
            return lost, own.step(number, time, self._apart)
        self._counters[queue] = _Counter(number, time)
        return lost, 0

    @property
    def count(self) -> int:
        """Which of the two counts fits the numbers better."""
        if self._apart is self._together:
            return 0
        together, apart = (
            (bool(each.doubt()), each.jumps, each.lost) for each in (self._together, self._apart)
        )
        return int(apart <= together)

    @property
    def doubt(self) -> str:
        """Why the loss cannot be known, or nothing if it can."""
        return (self._together, self._apart)[self.count].doubt()

    @property
    def lost(self) -> int | None:
        return None if self.doubt else (self._together, self._apart)[self.count].lost

    @property
    def percent(self) -> float | None:
        return None if (lost := self.lost) is None else 100 * lost / (lost + self.heard)
