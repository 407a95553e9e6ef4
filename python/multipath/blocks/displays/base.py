"""The base classes of the display blocks."""

import sys
from typing import Any

from ...display.qt import application
from ...display.recent import Recent
from ...errors import check_number
from ...phy.mac import check_address
from ...records import Record
from ..core.base import Block, forgiving
from ..core.wiring import NOT_FITTED, was_only_decoded

DEFAULT_REDRAWS = 5.0
# A redraw holds the GIL. With this switch interval, in seconds, the receiver's threads wait for it a tenth
# as long as with Python's default of 0.005.
_SWITCH_INTERVAL = 0.0005


class DisplayBlock(Block):
    """A block with a Qt widget. Its message handlers only store data, because Qt may draw only in its own
    thread. A timer in that thread redraws the widget."""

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
        # PyQt aborts the process if a slot raises an exception.
        with self.guard:
            self.redraw()


class PlotBlock(DisplayBlock):
    """A display that plots the recent records of one transmitter."""

    def __init__(self, recent: Recent, redraws_per_second: float) -> None:
        super().__init__(redraws_per_second)
        self.recent = recent
        self.listen_for_records(self._remember)

    @forgiving
    def set_transmitter(self, transmitter: str) -> None:
        self.widget.choose(check_address(transmitter) if transmitter else "")

    def _remember(self, records: list[Record]) -> None:
        for record in records:
            if not record.get("paths") and was_only_decoded(record):
                self.guard.warn_once(NOT_FITTED)
            self.recent.add(record)
