"""Opens a USRP through gr-uhd."""

import math
import time
from collections.abc import Callable
from typing import Any

from ..errors import InputError
from ..text import plural
from .tuning import RATE_TOLERANCE, Radio, Tuning, check_frequency, check_rate, chosen_gain, first_line
from .unopened import why_no_usrp

_PPS_PATIENCE = 1.5  # seconds; a pulse comes every second
_LOCK_PATIENCE = 3.0
_COMMAND_LEAD = 0.1  # seconds until a timed command takes effect, as UHD's manual has it
_B2XX_MOST_CLOCK = 61.44e6  # the AD9361's, which two channels share


def _wait_for(condition: Callable[[], bool], patience: float, otherwise: str) -> None:
    deadline = time.monotonic() + patience
    while not condition():
        if time.monotonic() > deadline:
            raise InputError(otherwise)
        time.sleep(0.02)


def _set_references(source: Any, tuning: Tuning) -> None:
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


def _fix_b2xx_clock(source: Any, device_args: str, tuning: Tuning) -> None:
    """Left to itself, a B2xx chooses its master clock again when its stream starts, and only then counts
    the channels. It keeps its count of ticks, so a time that was set before would be wrong from there on.
    """
    rate, most = tuning.sample_rate or tuning.bandwidth, _B2XX_MOST_CLOCK / tuning.channels
    if "master_clock_rate" in device_args:  # which switches that choice off
        clock = source.get_clock_rate(0)
    else:
        # UHD's own choice is the highest power of two times the rate, unless that is only twice the rate.
        factor = 2 ** max(0, math.floor(math.log2(most / rate)))
        clock = rate if factor == 2 and tuning.occupied(tuning.lo_offset) <= rate else rate * factor
    if clock > most * (1 + RATE_TOLERANCE):
        raise InputError(
            f"with {plural(tuning.channels, 'channel')}, a B2xx's master clock and sample rate can be at "
            f"most {most / 1e6:g} MHz, not {clock / 1e6:g}"
        )
    if "master_clock_rate" not in device_args:
        source.set_clock_rate(clock, 0)


def _set_rate(source: Any, tuning: Tuning) -> float:
    """A USRP gives the nearest whole fraction of its clock."""
    wanted = tuning.sample_rate or tuning.bandwidth
    source.set_samp_rate(wanted)
    if not math.isclose(source.get_samp_rate(), wanted, rel_tol=RATE_TOLERANCE):
        # An odd decimation uses no half-band filter, and so droops towards the band edges.
        clock = source.get_clock_rate(0)
        source.set_samp_rate(clock / max(1, 2 * math.floor(clock / wanted / 2)))
    check_rate(rate := source.get_samp_rate(), tuning)
    return rate


def _set_time(source: Any, uhd: Any, time_source: str | None) -> None:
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


def _tune(source: Any, uhd: Any, tuning: Tuning) -> None:
    """Several channels are tuned at one instant, so that UBX boards keep their phase from run to run."""
    # The USRP shifts the channel back before it decimates, so the channel must fit into its clock rate.
    if tuning.lo_offset and tuning.occupied(tuning.lo_offset) > (clock := source.get_clock_rate(0)):
        raise InputError(
            f"at the USRP's clock rate of {clock / 1e6:g} MHz, --lo-offset can be at most "
            f"{(clock - tuning.occupied(0)) / 2e6:.3g}e6; --args master_clock_rate=HZ may raise that"
        )
    if timed := tuning.channels > 1:
        instant = uhd.time_spec(source.get_time_now(0).get_real_secs() + _COMMAND_LEAD)
        source.set_command_time(instant, uhd.ALL_MBOARDS)
    for channel in range(tuning.channels):
        source.set_center_freq(uhd.tune_request(tuning.frequency, tuning.lo_offset), channel)
    if timed:
        source.clear_command_time(uhd.ALL_MBOARDS)
        time.sleep(_COMMAND_LEAD)
    for channel in range(tuning.channels):
        check_frequency(source.get_center_freq(channel), tuning)


def _gain_range(source: Any, channel: int) -> tuple[float, float]:
    try:
        gains = source.get_gain_range(channel)
    except (RuntimeError, LookupError) as error:
        raise InputError(f"the USRP has no receive channel {channel} ({first_line(error)})") from None
    return gains.start(), gains.stop()


def open_usrp(device_args: str, tuning: Tuning) -> Radio:
    """The AGC is left alone: it is off where there is one, and elsewhere set_rx_agc throws."""
    from gnuradio import uhd

    channels = list(range(tuning.channels))
    try:
        source = uhd.usrp_source(device_args, uhd.stream_args(cpu_format="fc32", args="", channels=channels))
    except (RuntimeError, LookupError, ValueError) as error:
        raise InputError(
            f"no USRP could be opened ({first_line(error)}). {why_no_usrp(str(error), device_args)}"
        ) from None
    _gain_range(source, channels[-1])
    try:
        _set_references(source, tuning)
        info = source.get_usrp_info(0)
        if info["mboard_id"].startswith("B2"):
            _fix_b2xx_clock(source, device_args, tuning)
        rate = _set_rate(source, tuning)
        _set_time(source, uhd, tuning.time_source)  # in ticks of the clock, so that must be final
        _tune(source, uhd, tuning)
        gain = chosen_gain(tuning, *_gain_range(source, 0))  # the range can depend on the frequency
        for channel in channels:
            source.set_gain(gain, channel)
            if tuning.antenna:
                source.set_antenna(tuning.antenna, channel)
    except (RuntimeError, LookupError) as error:
        raise InputError(f"the USRP refused a setting: {first_line(error)}") from None
    return Radio(source, rate, gain, name=f"USRP {info['mboard_id']} {info.get('mboard_serial', '')}".strip())
