"""All plots share these colours, labels and unit conversions."""

from ..analysis.haze import FLOOR_DB as FLOOR_DB
from ..records import SPEED_OF_LIGHT

# The first six are Okabe and Ito's colours, which stay apart for colour-blind readers.
TRACK_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#8C6D31", "#7B3294")
UNTRACKED = "#777777"
# The haze runs through these from FLOOR_DB to 0 dB. They are pale, so that every marker shows on them.
HAZE_COLOURS = ("#ffffff", "#f7ecd4", "#ecd2a4", "#d9ae82", "#b98a6e")
METRES_PER_NS = SPEED_OF_LIGHT * 1e-9

DELAY_LABEL, DOPPLER_LABEL = "Delay (ns)", "Doppler (Hz)"
LENGTH_LABEL, SPEED_LABEL = "Extra path length (m)", "Closing speed (m/s)"


def track_colour(track: int | None) -> str:
    return UNTRACKED if track is None or track < 0 else TRACK_COLOURS[track % len(TRACK_COLOURS)]


def speed_per_hz(center_freq: float) -> float:
    """Returns how fast a path shortens, in m/s, for each hertz of Doppler."""
    return SPEED_OF_LIGHT / center_freq
