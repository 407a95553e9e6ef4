"""What the display blocks share."""

import sys
from typing import Any

from ..display.qt import application
from ..display.recent import Recent
from ..errors import check_number
from ..phy.mac import check_address
from ..records import Record
from .base import Block

DEFAULT_REDRAWS = 5.0
# A thread that wants the GIL gets it from a redraw after this many seconds, instead of Python's 0.005.
_SWITCH_INTERVAL = 0.0005


class DisplayBlock(Block):
    """Messages only leave data behind. The widget draws it on a timer, in Qt's thread."""

    def __init__(self, redraws_per_second: float) -> None:
        interval = 1000 / check_number("redraws_per_second", redraws_per_second, 0.1, 60)
        application()
        from PyQt5 import QtCore

        super().__init__()
        self.widget: Any = None
        sys.setswitchinterval(min(sys.getswitchinterval(), _SWITCH_INTERVAL))
        self._timer = QtCore.QTimer()
        self._timer.timeout.connect(self._on_timer)
        self._timer.start(round(interval))

    def qwidget(self) -> Any:
        return self.widget

    def redraw(self) -> None:
        self.widget.redraw()

    def _on_timer(self) -> None:
        # PyQt aborts the process on an exception in a slot.
        with self.guard:
            self.redraw()


class PlotBlock(DisplayBlock):
    def __init__(self, recent: Recent, redraws_per_second: float) -> None:
        super().__init__(redraws_per_second)
        self.recent = recent
        self.listen_for_records(self._remember)

    def set_transmitter(self, transmitter: str) -> None:
        self.widget.choose(transmitter and check_address(transmitter))

    def _remember(self, records: list[Record]) -> None:
        for record in records:
            self.recent.add(record)
