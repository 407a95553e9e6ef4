"""Gives a readable account of a run."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field

from ...calibration.twins import TwinFinder, twins_notice
from ...estimation.grid import OfdmGrid
from ...records import Record
from ...text import plural, table
from ..loss import Loss
from ..share import ScatterShare
from .antennas import AntennaAccount
from .failures import Failures
from .fit_limits import FitLimits
from .interference import Interference
from .levels import Levels

_MOST_KEPT, _MOST_SHOWN = 4096, 10
_BEST_FIELDS = ("paths", "length", "time_s", "calibrated", "residual_db", "scatter_db")
_COLUMNS = (
    "Transmitter",
    "Frames",
    "Lost (%)",
    "SNR (dB)",
    "Carrier (kHz)",
    "Clock (ppm)",
    "Paths",
    "Scatter (dB)",
)
_MOST_SEARCHED = 256  # Senders are searched for a cyclic shift until these many have taken 6 MB.

_UNCALIBRATED = "Not calibrated: paths and scatter close to the first path may be the radios' own filters."
_WITHOUT_CABLE = (
    "If the sender or the receiver moves, `--self-calibrate` learns them from the frames themselves."
)
_UNKNOWN = (
    "Not calibrated: the radios' response could not be learnt, so echoes that a filter could have made\n"
    "count as scatter. To settle them, move the sender or the receiver during the recording."
)
_WITH_CABLE = (
    "If you have both radios, record them over a cable, run\n"
    "`gr_multipath calibrate CABLE_FILE -o cal.json`, and add `--calibration cal.json`."
)


def _with_deviation(value: float, deviation: float | None, digits: int) -> str:
    return " +- ".join(f"{each:.{digits}f}" for each in (value, deviation) if each is not None)


def _best_frame(name: str, best: Record) -> str:
    """Lists a frame's paths, and says how much of the channel lies outside them."""
    rows = [
        [
            index,
            _with_deviation(path["delay_ns"], path["delay_std_ns"], 1),
            _with_deviation(path["doppler_hz"], path["doppler_std_hz"], 0),
            f"{path['power_db']:.1f}",
        ]
        for index, path in enumerate(best["paths"])
    ]
    header = ["Path", "Delay (ns)", "Doppler (Hz)", "Power (dB)"]
    if "angle_deg" in best["paths"][0]:
        header.append("Angle (degrees)")
        for row, path in zip(rows, best["paths"], strict=True):
            angle = path["angle_deg"]
            row.append("-" if angle is None else _with_deviation(angle, path["angle_std_deg"], 1))
    scatter = (
        "There is no scatter. The paths leave"
        if best["scatter_db"] is None
        else f"Scatter holds {best['scatter_db']:.1f} dB of the power. Paths and scatter leave"
    )
    return (
        f"Paths of {name} at {best['time_s']:.6f} s, relative to the first:\n"
        + table(header, rows)
        + f"\n{scatter} {best['residual_db']:.1f} dB unexplained, noise included."
    )


def _without_paths(count: int, calibrated: bool) -> str:
    """Says why frames that were decoded and fitted have no paths, and what to try."""
    advice = "\nCheck also that the calibration was made with these two radios." if calibrated else ""
    return (
        f"No paths in {plural(count, 'frame')} with a good FCS: the fit explained less than it missed.\n"
        f"The channel may lie outside the search, so try a wider --delay-range or --doppler-range.{advice}"
    )


@dataclass
class _Sender:
    best: Record  # This is the latest of the longest frames with paths, since long frames tell most.
    frames: int = 0
    snr_db: float = 0.0
    cfo_hz: float = 0.0
    measured: int = 0
    paths: int = 0
    clock_ppm: float = 0.0
    clocked: int = 0  # the frames whose method measured the clock
    scatter: ScatterShare = field(default_factory=ScatterShare)
    loss: Loss = field(default_factory=Loss)
    twins: TwinFinder | None = None


class Summary:
    """Adds up the records of a run, in memory that does not grow with its length.

    fitted: whether the run fits paths at all, which it does not with --decode-only.
    self_calibrating: whether it does, which then need not be advised.
    """

    def __init__(
        self,
        fitted: bool = True,
        bandwidth: float = 10e6,
        self_calibrating: bool = False,
        antenna_spacing: float | None = None,
    ) -> None:
        self._fitted, self._grid = fitted, OfdmGrid.ieee80211(bandwidth)
        self._advice = "\n".join(
            [*([_UNKNOWN] if self_calibrating else [_UNCALIBRATED, _WITHOUT_CABLE]), _WITH_CABLE]
        )
        self.frames = self.good = self.measured = self.skipped = self.coarse = 0
        self._unexplained, self._calibrated = 0, False
        self._interference, self._limits = Interference(), FitLimits(self._grid)
        self.levels, self._antennas = Levels(), AntennaAccount(antenna_spacing)
        self._failures = Failures()
        self._senders: dict[str, _Sender] = {}

    def add(self, records: Sequence[Record]) -> None:
        self.frames += len(records)
        for record in records:
            self._interference.add(record)
            self.levels.add(record)
            self._failures.add(record)
            self.skipped += record["skipped"]
            if not record["fcs_ok"]:
                continue
            self.good += 1
            self._antennas.add(record)
            self._limits.add(record)
            self.coarse += "coarse" in record
            name = record["transmitter"] or "(no address)"
            if not (sender := self._senders.get(name)):
                name = name if len(self._senders) < _MOST_KEPT else "(others)"
                sender = self._senders.setdefault(name, _Sender(record))
                if record["transmitter"] and len(self._senders) <= _MOST_SEARCHED:
                    sender.twins = TwinFinder()
            sender.frames += 1
            if name == record["transmitter"] and (sequence := record.get("sequence")) is not None:
                sender.loss.add(sequence, record.get("tid"), record["time_s"], record.get("source"))
            sender.snr_db += record["snr_db"]
            sender.cfo_hz += record["cfo_hz"]
            sender.scatter.add(record)
            if sender.twins is not None:
                sender.twins.add(record, self._grid)
            if record["paths"]:
                self.measured += 1
                sender.measured += 1
                sender.paths += len(record["paths"])
                sender.clock_ppm += record["clock_ppm"] or 0.0
                sender.clocked += record["clock_ppm"] is not None
                if record["length"] >= sender.best["length"] or not sender.best["paths"]:
                    sender.best = {key: record.get(key) for key in _BEST_FIELDS}
            elif self._fitted and not record["skipped"] and "neighbour_hz" not in record:
                self._unexplained += 1
                self._calibrated |= record["calibrated"]

    def counts(self) -> str:
        skipped = f", {self.skipped} skipped" if self.skipped else ""
        coarse = f" ({self.coarse} coarse)" if self.coarse else ""
        return (
            f"{plural(self.frames, 'frame')}: {self.good} with a good FCS, {self.measured} with "
            f"paths{coarse}{skipped}"
        )

    def text(self) -> str:
        senders = sorted(self._senders.items(), key=lambda item: (item[0].startswith("("), -item[1].frames))
        rows = [
            [
                name,
                each.frames,
                "-" if each.loss.percent is None else f"{each.loss.percent:.1f}",
                f"{each.snr_db / each.frames:.1f}",
                f"{each.cfo_hz / each.frames / 1e3:.1f}",
                f"{each.clock_ppm / each.clocked:.1f}" if each.clocked else "-",
                f"{each.paths / each.measured:.1f}" if each.measured else "-",
                each.scatter.text("-"),
            ]
            for name, each in senders[:_MOST_SHOWN]
        ]
        parts = [self.counts()]
        if rows:
            more = f"\n  and {len(senders) - len(rows)} more" if len(senders) > len(rows) else ""
            doubts = {
                each.loss.doubt: name for name, each in senders[:_MOST_SHOWN][::-1] if each.loss.heard > 1
            }
            unknown = [f"The loss of {name} is not known: {why}." for why, name in doubts.items() if why]
            parts.append(
                "\n".join([table(_COLUMNS, rows) + more, *(textwrap.fill(each, 100) for each in unknown)])
            )
        for account in (self._failures, self.levels, self._interference, self._limits):
            parts += account.paragraphs()
        if self._unexplained:
            parts.append(_without_paths(self._unexplained, self._calibrated))
        measured = [(name, each.best) for name, each in senders if each.measured]
        for name, best in measured[:1]:
            parts.append(_best_frame(name, best))
            if not best["calibrated"]:
                parts.append(self._advice)
        parts += self._antennas.paragraphs()
        if notice := twins_notice(each.twins.finding() for _, each in senders if each.twins is not None):
            parts.append(textwrap.fill(notice, 100))
        return "\n\n".join(parts)
