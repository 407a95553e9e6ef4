"""Opens a receiver: a USRP through UHD, or any Soapy device."""

import math
import time
from dataclasses import dataclass
from typing import Any

from ..errors import InputError

_PPS_PATIENCE = 1.5  # seconds
_LOCK_PATIENCE = 3.0


@dataclass(frozen=True)
class Tuning:
    """gain: in dB; None for the middle of its range. lo_offset: moves the LO, and its DC, off the channel."""

    sample_rate: float
    frequency: float
    gain: float | None = None
    antenna: str | None = None
    clock_source: str | None = None
    time_source: str | None = None
    lo_offset: float = 0.0


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].removesuffix(" for ----->")


def _check_rate(actual: float, tuning: Tuning) -> None:
    if not math.isclose(actual, tuning.sample_rate, rel_tol=1e-6):
        raise InputError(
            f"the device runs at {actual / 1e6:g} MS/s, not {tuning.sample_rate / 1e6:g}; choose a "
            "master clock rate that is a multiple"
        )


def _check_frequency(actual: float, tuning: Tuning) -> None:
    # Drivers clip to their range without an error.
    if abs(actual - tuning.frequency) > 0.01 * tuning.sample_rate:
        raise InputError(
            f"the device cannot tune to {tuning.frequency / 1e6:g} MHz; it went to {actual / 1e6:g} MHz"
        )


def _gain(tuning: Tuning, lowest: float, highest: float) -> float:
    if tuning.gain is not None and not lowest <= tuning.gain <= highest:
        raise InputError(
            f"the gain must be from {lowest:g} to {highest:g} dB on this device, not {tuning.gain:g}"
        )
    return (lowest + highest) / 2 if tuning.gain is None else tuning.gain


def _wait_for(condition: Any, patience: float, otherwise: str) -> None:
    deadline = time.monotonic() + patience
    while not condition():
        if time.monotonic() > deadline:
            raise InputError(otherwise)
        time.sleep(0.02)


def _set_usrp_time(source: Any, uhd: Any, time_source: str | None) -> None:
    """A USRP counts from power-on. rx_time is UTC only once it has been told the time."""
    if time_source in (None, "internal", "none"):
        source.set_time_now(uhd.time_spec(time.time()), uhd.ALL_MBOARDS)
        return

    def next_pulse() -> None:
        last = source.get_time_last_pps(0).get_real_secs()
        _wait_for(
            lambda: source.get_time_last_pps(0).get_real_secs() != last,
            _PPS_PATIENCE,
            f"no PPS pulse comes from the time source {time_source!r}",
        )

    next_pulse()
    from_gps = time_source == "gpsdo" and "gps_time" in source.get_mboard_sensor_names(0)
    if from_gps and not source.get_mboard_sensor("gps_locked", 0).to_bool():
        raise InputError("the GPS has no lock yet")
    second = source.get_mboard_sensor("gps_time", 0).to_int() if from_gps else round(time.time())
    source.set_time_next_pps(uhd.time_spec(float(second + 1)))
    next_pulse()


def open_usrp(device_args: str, tuning: Tuning) -> Any:
    from gnuradio import uhd

    try:
        source = uhd.usrp_source(device_args, uhd.stream_args(cpu_format="fc32", args="", channels=[0]))
    except (RuntimeError, LookupError, ValueError) as error:
        raise InputError(
            f"no USRP could be opened ({_first_line(error)}); check with uhd_find_devices"
        ) from None
    try:
        if tuning.clock_source:
            source.set_clock_source(tuning.clock_source, 0)
            if tuning.clock_source != "internal" and "ref_locked" in source.get_mboard_sensor_names(0):
                _wait_for(
                    lambda: source.get_mboard_sensor("ref_locked", 0).to_bool(),
                    _LOCK_PATIENCE,
                    f"the USRP does not lock to the clock source {tuning.clock_source!r}",
                )
        if tuning.time_source:
            source.set_time_source(tuning.time_source, 0)
        source.set_samp_rate(tuning.sample_rate)
        _check_rate(source.get_samp_rate(), tuning)
        source.set_center_freq(uhd.tune_request(tuning.frequency, tuning.lo_offset), 0)
        _check_frequency(source.get_center_freq(0), tuning)
        gains = source.get_gain_range(0)
        source.set_gain(_gain(tuning, gains.start(), gains.stop()), 0)
        if tuning.antenna:
            source.set_antenna(tuning.antenna, 0)
        # Last, since a change of the sample rate can reset the device's clock.
        _set_usrp_time(source, uhd, tuning.time_source)
    except (RuntimeError, LookupError) as error:
        raise InputError(f"the USRP refused a setting: {_first_line(error)}") from None
    return source


def open_soapy(device_args: str, tuning: Tuning) -> Any:
    from gnuradio import soapy

    offset = f"OFFSET={tuning.lo_offset}" if tuning.lo_offset else ""
    try:
        source = soapy.source(device_args, "fc32", 1, "", "", [offset], [""])
    except (RuntimeError, ValueError) as error:
        raise InputError(
            f"no Soapy device could be opened ({_first_line(error)}); check with SoapySDRUtil --find"
        ) from None
    try:
        if tuning.clock_source:
            source.set_clock_source(tuning.clock_source)
        if tuning.time_source:
            source.set_time_source(tuning.time_source)
        source.set_sample_rate(0, tuning.sample_rate)
        _check_rate(source.get_sample_rate(0), tuning)
        source.set_frequency(0, tuning.frequency)
        _check_frequency(source.get_frequency(0), tuning)
        # A gain that changes within a frame would look like a channel that does.
        if source.has_gain_mode(0):
            source.set_gain_mode(0, False)
        gains = source.get_gain_range(0)
        source.set_gain(0, _gain(tuning, gains.minimum(), gains.maximum()))
        if tuning.antenna:
            source.set_antenna(0, tuning.antenna)
        if source.has_hardware_time(""):
            source.set_hardware_time(time.time_ns(), "")
    except InputError:
        raise
    except (RuntimeError, ValueError) as error:
        raise InputError(f"the Soapy device refused a setting: {_first_line(error)}") from None
    return source
