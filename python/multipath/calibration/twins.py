"""Recognises a sender with two antennas and a cyclic shift, from the records of its frames.

A cyclic shift by S turns the subcarrier at f as a delay does, so the receiver sees the channel

    H(f, t) = sum_r (a_r + b_r exp(-2j pi f S)) exp(-2j pi f delay_r) exp(+2j pi doppler_r t).

Each ray r has a twin with its Doppler, |S| away in delay. The gains a_r and b_r belong to the two antennas,
and nothing is assumed of their phases. Paths and scatter count alike, as components of the fit. A sender is
taken to have a cyclic shift if one lag passes two tests.

1. In at least half the frames, the strongest component has a twin at that lag. A steady echo passes too.
2. The moving echoes, whose Doppler is not the strongest component's, have twins at that lag far more often
   than at the lags beside it. Those show how often components pair by chance.

The thresholds were fitted on simulated and ray-traced streets. docs/accuracy.md says what cannot be told.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from math import log, pi, sqrt
from typing import NamedTuple

import numpy as np

from ..errors import InputError, check_number, check_whole
from ..estimation.grid import OfdmGrid
from ..kernels import kernels
from ..records import Record

# These bound a sender's memory. The components that are left out are a frame's weakest.
_MOST_FRAMES, _MOST_COMPONENTS = 48, 20
_FEWEST_FRAMES = 8  # A street changes too little in fewer frames for a lasting lag to mean anything.
_MOST_NAMED = 3  # A notice names this many further senders, and counts the rest.
_LARGEST = 1e15  # No measurement comes near this, and its square is still far from overflow.
_DEFAULT_GRID = OfdmGrid()

# Lags are in delay cells. A cell is 121 ns at 10 MHz.
# An uncalibrated filter also gives every path a twin, which real radios put up to 1.3 cells away (80 ns at
# 20 MHz). The standard's shift of 200 ns is 1.7 cells at 10 MHz.
_SHORTEST_LAG = 1.4
# Unresolved rays and filters pull a component aside by about this much on ray-traced streets.
_TOLERANCE = 0.25
# The control windows lie edge to edge. A second one below the shift would reach into a path's own cell.
_CONTROL_OFFSETS = 2 * _TOLERANCE * np.array([-1, 1, 2, 3, 4, 5, 6])
# Twins are within 10 dB of each other, which allows for unequal antennas and for clusters that fade apart.
_POWER_RATIO = 10.0

# The rest were chosen on simulated streets and on random channels with one antenna, to keep false alarms
# rare. Standard deviations are those of a lone component in noise, which a street exceeds several times.
_SAME_DOPPLER_CELLS = 0.1  # The strongest pair's Dopplers agree within this share of a Doppler cell.
_MOVING_STDS = 10.0  # An echo moves if its Doppler is this far from the strongest component's.
_SAME_MOTION, _SAME_DOPPLER_STDS = 0.3, 20.0  # Its twin is within that share of it, and so many deviations.
_LEAST_EVIDENCE = 18.0  # This is a log-likelihood ratio, in nats.
_LEAST_EXCESS = 1.5  # Chance varies with the lag, so the rate of twins must exceed it by this factor too.


@dataclass(frozen=True)
class CyclicShift:
    """What a sender's frames show. `shift_ns` has no sign, since nothing tells which twin is the original."""

    transmitter: str
    shift_ns: float

    @property
    def rounded_ns(self) -> int:
        """The shift to 10 ns, since a street or a filter makes the last digit meaningless."""
        return 10 * round(self.shift_ns / 10)

    def text(self) -> str:
        """Returns two sentences for the user, on one line."""
        return (
            f"{self.transmitter} seems to send from two antennas with a cyclic shift of about "
            f"{self.rounded_ns} ns, so each path has a twin that far away, with the same Doppler. Count "
            "each pair as one path and do not trust the delay spread, or set the sender to use one antenna."
        )


class _Frame(NamedTuple):
    """components: a row of delay (ns), Doppler (Hz) and share of the power for each, the strongest first.
    cell_hz: the Doppler cell, which is one over the frame's duration.
    std_hz: the standard deviation of the Doppler of a component that has all the power.
    """

    components: np.ndarray
    cell_hz: float
    std_hz: float


def _frame_of(record: Record, grid: OfdmGrid) -> _Frame | None:
    """Returns None if the record leaves out a value that is needed, or does not know it.

    For N cells with the noise's share n of the power, the Cramer-Rao bound of a tone's frequency is

        std = cell sqrt(3 n / (2 N)) / pi.
    """
    if any(record.get(name) is None for name in ("mcs", "length", "residual_db")):
        return None
    try:
        entries = [*record["paths"], *(record.get("scatter") or ())]
        listed = [(each.get("delay_ns"), each.get("doppler_hz"), each.get("gain")) for each in entries]
        if any(value is None for row in listed for value in row):
            return None
        values = np.array([(ns, hz, real, imag) for ns, hz, (real, imag) in listed])
        values = values.astype(float, casting="same_kind")
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            "each path and each entry of `scatter` needs a number as its `delay_ns` and `doppler_hz`, "
            "and a `gain` of two numbers, [re, im]"
        ) from None
    if not np.abs(values).max() < _LARGEST or not values[:, 2:].any():
        return None
    mcs, length = (
        check_whole("`mcs`", record["mcs"], 0, 7),
        check_whole("`length`", record["length"], 1, 4095),
    )
    rows = kernels.frame_rows(mcs, length)
    noise = 10 ** (check_number("`residual_db`", record["residual_db"], -300, 300) / 10)
    power = values[:, 2] ** 2 + values[:, 3] ** 2
    values[:, 2] = power / (power.sum() or 1.0)
    cell = 1 / (rows * grid.symbol_period)
    return _Frame(
        values[np.argsort(-power)[:_MOST_COMPONENTS], :3].astype(np.float32),
        cell,
        cell * sqrt(1.5 * noise / (rows * len(grid.subcarriers))) / pi,
    )


class _Channels:
    """Holds frames side by side, in arrays of shape (frames, components) that are padded with no power.

    `delay` is in cells, and `motion` is the distance in Doppler from the frame's strongest component.
    """

    def __init__(self, frames: list[_Frame], cell_ns: float) -> None:
        table = np.zeros((len(frames), max(len(frame.components) for frame in frames), 3))
        for row, frame in zip(table, frames, strict=True):
            row[: len(frame.components)] = frame.components
        self.delay, self.doppler, self.power = table[..., 0] / cell_ns, table[..., 1], table[..., 2]
        self.motion = np.abs(self.doppler - self.doppler[:, :1])
        self.cell_hz = np.array([[frame.cell_hz] for frame in frames])
        self.std_hz = np.array([[frame.std_hz] for frame in frames]) / np.sqrt(self.power + 1e-300)

    def lasting_lag(self) -> float | None:
        """Returns the lag at which the strongest component has a twin in at least half the frames, if any."""
        lag = np.abs(self.delay - self.delay[:, :1])
        twin = (lag > _SHORTEST_LAG) & (self.motion < _SAME_DOPPLER_CELLS * self.cell_hz)
        twin &= self.power * _POWER_RATIO > self.power[:, :1]
        if not twin.any():
            return None
        lags = lag[twin]
        near = np.abs(lags - lags[:, None]) < _TOLERANCE
        shift = float(np.median(lags[near[np.argmax(near @ self.power[twin])]]))
        paired = (twin & (np.abs(lag - shift) < _TOLERANCE)).any(axis=1)
        return shift if paired.mean() >= 0.5 else None

    def evidence(self, shift: float) -> float:
        """Returns the log-likelihood ratio for the moving echoes having more twins at `shift` than by chance.

        Of n echoes, h have a twin at the shift, and on average c have one at a control lag. The rates are
        r = h / n and, by Laplace's rule of succession, q = (c + 1) / (n + 2). For a binomial count that gives

            h ln(r / q) + (n - h) ln((1 - r) / (1 - q)).
        """
        moving = self.motion > _MOVING_STDS * self.std_hz
        # From here on, an array has a row for each moving echo and a column for each component of its frame.
        frame = np.nonzero(moving)[0]
        lag = np.abs(self.delay[frame] - self.delay[moving, None])
        ratio = self.power[frame] / self.power[moving, None]
        reach = np.minimum(_SAME_MOTION * self.motion, _SAME_DOPPLER_STDS * self.std_hz)
        alike = np.abs(self.doppler[frame] - self.doppler[moving, None]) < reach[moving, None]
        alike &= (ratio < _POWER_RATIO) & (ratio > 1 / _POWER_RATIO)
        # A radio whose gain or phase wavers puts sidebands on every steady path. They pair up as those
        # paths do, so an echo at the delay of a stronger steady component tells nothing.
        sideband = ((lag < _TOLERANCE) & (ratio > 1) & ~moving[frame]).any(axis=1)
        at_lags = np.abs(lag[..., None] - shift - np.r_[0, _CONTROL_OFFSETS]) < _TOLERANCE
        paired = (at_lags & alike[..., None]).any(axis=1)[~sideband]
        echoes, counts = len(paired), paired.sum(axis=0)
        hits, misses, chance = counts[0], echoes - counts[0], (counts[1:].mean() + 1) / (echoes + 2)
        if hits <= _LEAST_EXCESS * chance * echoes:
            return 0.0
        return sum(n * log(n / (echoes * rate)) for n, rate in ((hits, chance), (misses, 1 - chance)) if n)


class TwinFinder:
    """Looks for a cyclic shift in the records of one sender, which is the first that it is given.

    It keeps an even sample of the frames with paths, and does the work when it is asked for the finding.
    Frames of another address, or of none, are ignored, since they may have left other antennas.
    """

    def __init__(self) -> None:
        self._transmitter, self._grid = "", _DEFAULT_GRID
        self._frames: list[_Frame] = []
        self._count, self._every = 0, 1

    def add(self, record: Record, grid: OfdmGrid = _DEFAULT_GRID) -> None:
        """Takes a record that was measured on `grid`. A malformed one that is sampled raises InputError."""
        if not self._transmitter:
            self._transmitter, self._grid = record.get("transmitter") or "", grid
        if not self._transmitter or record.get("transmitter") != self._transmitter or not record["paths"]:
            return
        if self._count % self._every == 0 and (frame := _frame_of(record, grid)):
            self._frames.append(frame)
        self._count += 1
        if len(self._frames) > _MOST_FRAMES:
            self._frames, self._every = self._frames[::2], 2 * self._every

    def finding(self) -> CyclicShift | None:
        """Returns the shift, or None if the frames do not show one. That does not prove a single antenna."""
        if len(self._frames) < _FEWEST_FRAMES:
            return None
        cell_ns = 1e9 * self._grid.delay_cell
        channels = _Channels(self._frames, cell_ns)
        shift = channels.lasting_lag()
        if shift is None or channels.evidence(shift) < _LEAST_EVIDENCE:
            return None
        return CyclicShift(str(self._transmitter), shift * cell_ns)


def twins_notice(findings: Iterable[CyclicShift | None]) -> str:
    """Explains the first finding and mentions the others, on one line. Without any it returns no text."""
    found = [finding for finding in findings if finding]
    if len(found) < 2:
        return found[0].text() if found else ""
    named = ", ".join(f"{each.transmitter} ({each.rounded_ns} ns)" for each in found[1 : 1 + _MOST_NAMED])
    more = f" and {len(found) - 1 - _MOST_NAMED} more" if len(found) > 1 + _MOST_NAMED else ""
    return f"{found[0].text()} The same holds for {named}{more}."
