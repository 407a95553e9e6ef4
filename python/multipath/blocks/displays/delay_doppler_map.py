"""The live display of paths in the delay-Doppler plane."""

from ...display.recent import Recent
from ...errors import check_flag, check_number
from ...estimation.grid import OfdmGrid
from ...phy.mac import check_address
from ...records import DEFAULT_CARRIER_HZ
from ..core.base import forgiving
from .base import DEFAULT_REDRAWS, PlotBlock

_TRAIL = 20  # earlier frames whose paths stay visible


def _limits(max_delay_ns: float, max_doppler_hz: float) -> tuple[float, float]:
    return check_number("max_delay_ns", max_delay_ns, 1, 1e7), check_number(
        "max_doppler_hz", max_doppler_hz, 1, 1e7
    )


class delay_doppler_map(PlotBlock):
    """Shows one transmitter's paths, from the records that arrive on `paths`.

    transmitter: its MAC address. Without one, the map shows whichever transmitter is being heard.
    center_freq: the carrier frequency for the speed axis, which is used if the records do not give one.
    bandwidth: it sets the resolution of the haze, likewise.
    """

    def __init__(
        self,
        center_freq: float = DEFAULT_CARRIER_HZ,
        max_delay_ns: float = 1000.0,
        max_doppler_hz: float = 1500.0,
        transmitter: str = "",
        redraws_per_second: float = DEFAULT_REDRAWS,
        bandwidth: float = 10e6,
        widen: bool = True,
    ) -> None:
        super().__init__(Recent(_TRAIL, with_scatter=True), redraws_per_second)
        from ...display.widgets import DelayDopplerMap

        self.widget = DelayDopplerMap(
            self.recent,
            transmitter and check_address(transmitter),
            check_number("center_freq", center_freq, 1e3, 1e12, "Hz"),
            *_limits(max_delay_ns, max_doppler_hz),
            OfdmGrid.ieee80211(check_number("bandwidth", bandwidth, 1e3, 1e12, "Hz")),
            check_flag("widen", widen),
        )

    @forgiving
    def set_limits(self, max_delay_ns: float, max_doppler_hz: float) -> None:
        self.widget.set_limits(*_limits(max_delay_ns, max_doppler_hz))
