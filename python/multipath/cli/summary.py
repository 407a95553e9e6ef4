"""The readable account of a run."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..records import Record

_MOST_KEPT, _MOST_SHOWN = 4096, 10

UNCALIBRATED = (
    "Not calibrated: paths close to the first may be the radios' own filters. Record the same two "
    "radios over\n"
    "a cable, run `gr_multipath calibrate CABLE_FILE -o cal.json`, and add `--calibration cal.json`."
)


def table(header: Sequence[str], rows: Sequence[Sequence[object]], indent: str = "  ") -> str:
    """The first column is set left and the others right."""
    cells = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        indent
        + "  ".join(
            cell.rjust(width) if index else cell.ljust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in cells
    )


def plural(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


@dataclass
class _Sender:
    best: Record  # the frame that tells most
    frames: int = 0
    snr_db: float = 0.0
    cfo_hz: float = 0.0
    measured: int = 0
    paths: int = 0
    clock_ppm: float = 0.0


class Summary:
    def __init__(self) -> None:
        self.frames = self.good = self.measured = self.skipped = 0
        self._senders: dict[str, _Sender] = {}

    def add(self, records: Sequence[Record]) -> None:
        self.frames += len(records)
        for record in records:
            if not record["fcs_ok"]:
                continue
            self.good += 1
            self.skipped += record["skipped"]
            name = record["transmitter"] or "(no address)"
            if not (sender := self._senders.get(name)):
                name = name if len(self._senders) < _MOST_KEPT else "(others)"
                sender = self._senders.setdefault(name, _Sender(record))
            sender.frames += 1
            sender.snr_db += record["snr_db"]
            sender.cfo_hz += record["cfo_hz"]
            if record["paths"]:
                self.measured += 1
                sender.measured += 1
                sender.paths += len(record["paths"])
                sender.clock_ppm += record["clock_ppm"] or 0.0
                if record["length"] >= sender.best["length"] or not sender.best["paths"]:
                    sender.best = {
                        key: record[key] for key in ("paths", "length", "time_s", "calibrated", "residual_db")
                    }

    def counts(self) -> str:
        skipped = f", {self.skipped} skipped" if self.skipped else ""
        return (
            f"{plural(self.frames, 'frame')}: {self.good} with a good FCS, {self.measured} with "
            f"paths{skipped}"
        )

    def text(self) -> str:
        senders = sorted(self._senders.items(), key=lambda item: (item[0].startswith("("), -item[1].frames))
        rows = [
            [name, each.frames, f"{each.snr_db / each.frames:.1f}", f"{each.cfo_hz / each.frames / 1e3:.1f}"]
            + (
                [f"{each.clock_ppm / each.measured:.1f}", f"{each.paths / each.measured:.1f}"]
                if each.measured
                else ["-", "-"]
            )
            for name, each in senders[:_MOST_SHOWN]
        ]
        parts = [self.counts()]
        if rows:
            more = f"\n  and {len(senders) - len(rows)} more" if len(senders) > len(rows) else ""
            parts.append(
                table(["Transmitter", "Frames", "SNR (dB)", "Carrier (kHz)", "Clock (ppm)", "Paths"], rows)
                + more
            )
        measured = [(name, each.best) for name, each in senders if each.measured]
        for name, best in measured[:1]:
            rows = [
                [
                    index,
                    f"{path['delay_ns']:.1f} +- {path['delay_std_ns']:.1f}",
                    f"{path['doppler_hz']:.0f} +- {path['doppler_std_hz']:.0f}",
                    f"{path['power_db']:.1f}",
                ]
                for index, path in enumerate(best["paths"])
            ]
            parts.append(
                f"Paths of {name} at {best['time_s']:.6f} s, relative to the first; "
                f"{best['residual_db']:.1f} dB is unexplained:\n"
                + table(["Path", "Delay (ns)", "Doppler (Hz)", "Power (dB)"], rows)
            )
            if not best["calibrated"]:
                parts.append(UNCALIBRATED)
        return "\n\n".join(parts)
