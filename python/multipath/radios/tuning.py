"""What is asked of a radio, what it was set to, and the checks that all radios share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..errors import InputError

# The outermost subcarriers end at 26.5 / 64 of the bandwidth from the centre.
_OCCUPIED = 0.42
# Drivers give a rate back with rounding errors. A crystal's own error is larger than this.
RATE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Tuning:
    """gain: in dB; None for the middle of its range. lo_offset: moves the LO, and its DC, off the channel.
    sample_rate: the rate to ask of the device; None for the lowest that holds the channel.
    channels: how many of the device's receive channels to open, all with the same settings.
    """

    bandwidth: float
    frequency: float
    gain: float | None = None
    antenna: str | None = None
    clock_source: str | None = None
    time_source: str | None = None
    lo_offset: float = 0.0
    sample_rate: float | None = None
    channels: int = 1

    def occupied(self, offset: float) -> float:
        """The width of the centred band that holds the subcarriers when the channel is `offset` aside."""
        return 2 * (abs(offset) + _OCCUPIED * self.bandwidth)


@dataclass(frozen=True)
class Radio:
    """source: the GNU Radio block, with one output for each channel. sample_rate, gain: as they were set.
    offset: the channel's distance from the centre of the samples, where the device could not shift it back.
    ask_for_time: makes the source tag its next samples with their time, which shows an unreported loss.
    notes: what the user should hear about the settings. name: what the device calls itself.
    """

    source: Any
    sample_rate: float
    gain: float
    offset: float = 0.0
    ask_for_time: Callable[[], None] = lambda: None
    notes: tuple[str, ...] = ()
    name: str = ""


def first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].removesuffix(" for ----->")


def check_rate(actual: float, tuning: Tuning, offset: float = 0.0) -> None:
    if actual < tuning.bandwidth * (1 - RATE_TOLERANCE):
        raise InputError(
            f"the device runs at {actual / 1e6:g} MS/s, which is less than the bandwidth of "
            f"{tuning.bandwidth / 1e6:g} MHz"
        )
    if tuning.occupied(offset) > actual:
        raise InputError(
            f"this device cannot shift the channel back itself, so at {actual / 1e6:g} MS/s --lo-offset can "
            f"be at most {(actual - tuning.occupied(0)) / 2e6:.3g}e6"
        )


def check_frequency(actual: float, tuning: Tuning) -> None:
    # Drivers clip to their range without an error.
    if abs(actual - tuning.frequency) > 0.01 * tuning.bandwidth:
        raise InputError(
            f"the device cannot tune to {tuning.frequency / 1e6:g} MHz; it went to {actual / 1e6:g} MHz"
        )


def chosen_gain(tuning: Tuning, lowest: float, highest: float, amplifier: float = 0.0) -> float:
    """amplifier: the part of the range that an RF amplifier gives, which the default leaves out."""
    if tuning.gain is not None and not lowest <= tuning.gain <= highest:
        raise InputError(
            f"the gain must be from {lowest:g} to {highest:g} dB on this device, not {tuning.gain:g}"
        )
    return (lowest + highest - amplifier) / 2 if tuning.gain is None else tuning.gain
