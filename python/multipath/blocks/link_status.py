"""The live counters."""

import time

import pmt

from .base import PATHS, STATUS
from .display import DEFAULT_REDRAWS, DisplayBlock

_FCS_OK, _SKIPPED = pmt.intern("fcs_ok"), pmt.intern("skipped")


class link_status(DisplayBlock):
    """Counts the records from `paths`, and shows what frame_sync reports on `status`."""

    def __init__(self, redraws_per_second: float = DEFAULT_REDRAWS) -> None:
        super().__init__(redraws_per_second)
        from ..display.widgets import LinkStatus

        self.reset()
        self.widget = LinkStatus(list(self.figures()))
        self.listen(PATHS, self._count)
        self.listen(STATUS, self._note)

    def reset(self) -> None:
        self.frames = self.failures = self.skipped = self.overflows = 0
        self._newest = None
        self._rate, self._rate_from = 0.0, (time.monotonic(), 0)

    def _count(self, messages: list) -> None:
        # Two look-ups cost less than converting the record.
        for message in messages:
            self.failures += pmt.is_false(pmt.dict_ref(message, _FCS_OK, pmt.PMT_T))
            self.skipped += not pmt.is_false(pmt.dict_ref(message, _SKIPPED, pmt.PMT_F))
        self.frames += len(messages)
        self._newest = messages[-1]

    def _note(self, messages: list) -> None:
        for status in self.records_in(messages[-1:]):
            self.overflows = status["overflows"]

    def figures(self) -> dict[str, str]:
        now, (since, frames) = time.monotonic(), self._rate_from
        if now - since >= 1:
            self._rate, self._rate_from = (self.frames - frames) / (now - since), (now, self.frames)
        newest = self.records_in([] if self._newest is None else [self._newest])
        snr_db = newest[0].get("snr_db") if newest else None
        return {
            "Frames": str(self.frames),
            "Frames a second": f"{self._rate:.0f}",
            "FCS failures": str(self.failures),
            "SNR (dB)": "-" if snr_db is None else f"{snr_db:.1f}",
            "Overflows": str(self.overflows),
            "Frames skipped": str(self.skipped),
        }

    def redraw(self) -> None:
        self.widget.show_figures(self.figures())
