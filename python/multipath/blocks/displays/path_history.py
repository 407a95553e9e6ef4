"""The live plot of paths over time."""

from ...display.recent import Recent
from ...errors import check_number
from ...phy.mac import check_address
from ..core.base import forgiving
from .base import DEFAULT_REDRAWS, PlotBlock

_POINTS = 200  # frames that are kept across the width of the plot


class path_history(PlotBlock):
    """Plots one transmitter's paths over the last `seconds`, from the records that arrive on `paths`."""

    def __init__(
        self, seconds: float = 10.0, transmitter: str = "", redraws_per_second: float = DEFAULT_REDRAWS
    ) -> None:
        super().__init__(Recent(_POINTS + 2), redraws_per_second)
        from ...display.widgets import PathHistory

        self.widget = PathHistory(self.recent, transmitter and check_address(transmitter), 1.0)
        self.set_seconds(seconds)

    @forgiving
    def set_seconds(self, seconds: float) -> None:
        self.widget.set_seconds(check_number("seconds", seconds, 1e-3, 1e5))
        self.recent.spacing = seconds / _POINTS
