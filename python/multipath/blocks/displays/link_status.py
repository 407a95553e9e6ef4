"""The live display of frame counts and link quality."""

import time

from ...errors import InputError
from ...records import Record
from ..core.base import STATUS
from ..core.messages import dictionary_from_pmt
from .base import DEFAULT_REDRAWS, DisplayBlock


class link_status(DisplayBlock):
    """Counts the records from `paths`, and shows what frame_sync reports on `status`.

    Clear `sees_every_overflow` for a radio that can lose samples unnoticed. The count is then a lower bound.
    """

    def __init__(self, redraws_per_second: float = DEFAULT_REDRAWS) -> None:
        super().__init__(redraws_per_second)
        from ...display.widgets import LinkStatus

        self.sees_every_overflow = True
        self.reset()
        self.widget = LinkStatus(list(self.figures()))
        self.listen_for_records(self._count)
        self.listen(STATUS, self._note)

    def reset(self) -> None:
        self.frames = self.failures = self.skipped = self.overflows = self.interruptions = 0
        self.snr_db: float | None = None
        self.power_dbfs: float | None = None
        self._rate, self._rate_from = 0.0, (time.monotonic(), 0)

    def _count(self, records: list[Record]) -> None:
        self.frames += len(records)
        self.failures += sum(record.get("fcs_ok") is False for record in records)
        self.skipped += sum(bool(record.get("skipped")) for record in records)
        self.snr_db, self.power_dbfs = records[-1].get("snr_db"), records[-1].get("power_dbfs")

    def _note(self, messages: list) -> None:
        if messages:  # the counts are totals, so only the newest matters
            status = dictionary_from_pmt(messages[-1])
            if "overflows" not in status:
                raise InputError("connect the input `status` to that of Frame Sync or of the Sounder")
            self.overflows, self.interruptions = status["overflows"], status.get("interruptions", 0)

    def figures(self) -> dict[str, str]:
        now, (since, frames) = time.monotonic(), self._rate_from
        if now - since >= 1:
            self._rate, self._rate_from = (self.frames - frames) / (now - since), (now, self.frames)
        at_least = f"≥ {self.overflows}" if self.overflows else "?"
        return {
            "Frames": str(self.frames),
            "Frames a second": f"{self._rate:.0f}",
            "FCS failures": str(self.failures),
            "SNR (dB)": "-" if self.snr_db is None else f"{self.snr_db:.1f}",
            "Level (dBFS)": "-" if self.power_dbfs is None else str(round(self.power_dbfs)),
            "Overflows": str(self.overflows) if self.sees_every_overflow else at_least,
            "Interruptions": str(self.interruptions),
            "Frames skipped": str(self.skipped),
        }

    def redraw(self) -> None:
        self.widget.show_figures(self.figures())
