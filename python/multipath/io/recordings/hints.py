"""What a file's name, or a named value in it, tells about its samples."""

import re
from collections.abc import Mapping
from datetime import datetime, timezone

from .describe import Hint, plausible_utc
from .formats import FORMATS, format_named

# The default names of each program. SDR++ writes local time without the zone, so its time is not used.
_RECORDERS = {
    "gqrx": r"_(?P<utc>\d{8}_\d{6})_(?P<frequency>\d{1,12})_(?P<rate>\d{1,10})_fc(?:\.|$)",
    "SDR++": r"baseband_(?P<frequency>\d{1,12})Hz_\d\d-\d\d-\d\d_\d\d-\d\d-\d{4}",
    "SDR# or HDSDR": r"_(?P<utc>\d{8}_\d{6})Z_(?P<frequency>\d{1,12})(?P<kilo>k)?Hz_(?:IQ|RF)",
    "SDRangel": r"[_.](?P<utc>\d{4}-\d\d-\d\dT\d\d_\d\d_\d\d_\d{3})\.wav$",
}
# In lower case, without punctuation. Rohde & Schwarz write those with ch1, and Tektronix xdelta and
# inputcenter.
_RATE_NAMES = ("fs", "samplerate", "samprate", "samplingrate", "samplingfrequency", "ch1clock")
_PERIOD_NAMES = ("xdelta",)
_FREQUENCY_NAMES = (
    "fc",
    "centerfreq",
    "centerfrequency",
    "centrefreq",
    "centrefrequency",
    "carrierfrequency",
    "inputcenter",
    "ch1cfrequency",
    "ch1centerfrequency",
)
_LEAST_HERTZ = 1e6  # a smaller value is in some other unit, or means something else


def utc_of(*fields: int) -> int | None:
    """Nanoseconds since 1970, from the year, month, day, hour, minute, second and millisecond."""
    year, month, day, hour, minute, second, millisecond = fields
    try:
        moment = datetime(year, month, day, hour, minute, second, 1000 * millisecond, timezone.utc)
    except ValueError:
        return None
    return plausible_utc(round(moment.timestamp() * 1000) * 10**6)


def from_name(name: str) -> Hint:
    for program, pattern in _RECORDERS.items():
        if match := re.search(pattern, name):
            parts = match.groupdict()
            digits = re.sub(r"\D", "", parts.get("utc", "")).ljust(17, "0")
            fields = digits[:4], *re.findall("..", digits[4:14]), digits[14:]
            return Hint(
                f"its name, as {program} writes it",
                format_named(name.rpartition(".")[2]) or (FORMATS["cf32"] if program == "gqrx" else None),
                float(parts.get("rate", 0)) or None,
                float(parts.get("frequency", 0)) * (1e3 if parts.get("kilo") else 1) or None,
                utc_of(*map(int, fields)),
            )
    return Hint("its name")


def _key(name: str) -> str:
    return re.sub("[^a-z0-9]", "", name.rpartition(".")[2].lower()).removesuffix("hz")


def is_telling(name: str) -> bool:
    """Whether from_values has a use for a value of this name."""
    return _key(name) in _RATE_NAMES + _PERIOD_NAMES + _FREQUENCY_NAMES


def from_values(values: Mapping[str, float], kind: str) -> tuple[Hint, ...]:
    """The rate and the centre frequency among named numbers. kind: what the file calls them."""
    hints = []
    for name, value in values.items():
        hertz = float(f"{1 / value:.12g}") if _key(name) in _PERIOD_NAMES and value else value
        if is_telling(name) and _LEAST_HERTZ <= hertz <= 1e12:
            rate, frequency = (None, hertz) if _key(name) in _FREQUENCY_NAMES else (hertz, None)
            hints.append(Hint(f"its {kind} {name}", sample_rate=rate, frequency=frequency))
    return tuple(hints)
