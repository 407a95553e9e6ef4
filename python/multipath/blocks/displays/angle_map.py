"""The live display of angles of arrival."""

from ...display.recent import Recent
from ...errors import check_number
from ...phy.mac import check_address
from .base import DEFAULT_REDRAWS, PlotBlock

_TRAIL = 20  # earlier frames whose paths stay visible


class angle_map(PlotBlock):
    """Shows one transmitter's paths by angle and delay, from the records that arrive on `paths`.

    max_delay_ns: the least length of the delay axis, which grows to hold later paths.
    transmitter: its MAC address. Without one, the map shows whichever transmitter is being heard.
    """

    def __init__(
        self, max_delay_ns: float = 1000.0, transmitter: str = "", redraws_per_second: float = DEFAULT_REDRAWS
    ) -> None:
        super().__init__(Recent(_TRAIL), redraws_per_second)
        from ...display.angle_plot import AnglePlot

        self.widget = AnglePlot(
            self.recent,
            transmitter and check_address(transmitter),
            check_number("max_delay_ns", max_delay_ns, 1, 1e7),
        )
