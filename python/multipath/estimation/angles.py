"""Turns the phase step from one antenna to the next into an angle of arrival."""

from math import asin, degrees, pi

from ..records import SPEED_OF_LIGHT

# Past the end of the line a sine would exceed one. Three deviations allow for noise, and 0.1 rad for the
# mismatch between antennas.
_DEVIATIONS, _MISMATCH = 3, 0.1


def step_at_endfire(spacing: float, center_freq_hz: float) -> float:
    """The phase step, in radians, of a wave that comes along the line of antennas."""
    return 2 * pi * spacing * center_freq_hz / SPEED_OF_LIGHT


def _angle(sine: float) -> float:
    return degrees(asin(max(-1.0, min(sine, 1.0))))


def angle_of(
    phase_step: tuple[float, float] | None, endfire: float | None
) -> tuple[float | None, float | None]:
    """The angle from broadside and its standard deviation, in degrees, or None if the path has none.

    Where several angles give its step, this is the one nearest to broadside. The deviation is half the
    span of the angles within one deviation of the step, which stays finite at the ends of the line.
    """
    if not endfire or not phase_step:
        return None, None
    step, step_std = phase_step
    if abs(step) > endfire + _DEVIATIONS * step_std + _MISMATCH:
        return None, None
    sine, sine_std = max(-1.0, min(step / endfire, 1.0)), step_std / endfire
    return _angle(sine), (_angle(sine + sine_std) - _angle(sine - sine_std)) / 2
