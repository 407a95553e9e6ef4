"""Opens a device through gr-soapy."""

import time
from collections.abc import Sequence
from typing import Any

from ..errors import InputError
from .tuning import Radio, Tuning, check_frequency, check_rate, chosen_gain, first_line
from .unopened import why_no_soapy_device

_HACKRF_STAGES = {"AMP", "LNA", "VGA"}  # gr-soapy does not tell Python which driver it has opened
_MOST_PER_READ = 2**14  # 1.6 ms at 10 MS/s


def _least_from(ranges: Sequence[Any], wanted: float) -> float | None:
    """The lowest value in Soapy's ranges that is at least `wanted`."""
    return min((max(wanted, each.minimum()) for each in ranges if each.maximum() >= wanted), default=None)


def _open(device_args: str, tuning: Tuning) -> Any:
    from gnuradio import soapy

    def source(tune_args: str) -> Any:
        return soapy.source(device_args, "fc32", tuning.channels, "", "", [tune_args], [""])

    try:
        if tuning.lo_offset:
            try:
                return source(f"OFFSET={tuning.lo_offset}")
            except ValueError as error:
                if "Unsupported tune argument" not in str(error):
                    raise
        return source("")
    except (RuntimeError, ValueError) as error:
        if "Unsupported number of channels" in str(error):
            raise InputError(f"the device has fewer than {tuning.channels} receive channels") from None
        raise InputError(
            f"no Soapy device could be opened ({first_line(error)}). "
            + why_no_soapy_device(str(error), device_args)
        ) from None


def _tune(source: Any, tuning: Tuning, offset: float) -> float:
    """Puts the channel `offset` from the centre of the samples, and returns their rate."""
    wanted = tuning.sample_rate or tuning.bandwidth + 2 * abs(offset)
    rates = source.get_sample_rate_range(0)
    rate = _least_from(rates, wanted) or max((each.maximum() for each in rates), default=wanted)
    for channel in range(tuning.channels):
        source.set_sample_rate(channel, rate)
        check_rate(source.get_sample_rate(channel), tuning, offset)
        source.set_frequency(channel, tuning.frequency - offset)
        check_frequency(source.get_frequency(channel) + offset, tuning)
    return source.get_sample_rate(0)


def _has_moved_lo(source: Any, tuning: Tuning) -> bool:
    """A driver may accept OFFSET and ignore it, as the LimeSDR's does. The first component is the LO."""
    lo = source.get_frequency(0, source.list_frequencies(0)[0])
    return abs(lo - tuning.frequency - tuning.lo_offset) < abs(tuning.lo_offset) / 2


def _set_filter(source: Any, tuning: Tuning) -> list[str]:
    """This must follow the rate, with which a HackRF narrows its filter to three quarters of the rate."""
    if not (widths := source.get_bandwidth_range(0)):
        return []
    wanted = tuning.bandwidth + 2 * abs(tuning.lo_offset)
    for channel in range(tuning.channels):
        # The Pluto's driver lists nothing above 10 MHz, but takes more.
        source.set_bandwidth(channel, _least_from(widths, wanted) or wanted)
    if (width := source.get_bandwidth(0)) < tuning.occupied(tuning.lo_offset):
        return [f"the device's analogue filter is only {width / 1e6:g} MHz wide, and cuts into the channel"]
    return []


def _set_hackrf_gain(source: Any, tuning: Tuning) -> tuple[float, list[str]]:
    """Its driver would turn the RF amplifier on from 52 dB, and that is the part which overload destroys."""
    amp, lna, vga = (source.get_gain_range(0, name) for name in ("AMP", "LNA", "VGA"))
    without_amp = lna.maximum() + vga.maximum()
    gain = chosen_gain(tuning, 0, without_amp + amp.maximum(), amp.maximum())
    amp_db = amp.maximum() if gain > without_amp else 0.0
    # HackRF's manual advises raising the two other stages about equally.
    lna_db = min(lna.maximum(), lna.step() * round((gain - amp_db) / 2 / lna.step()))
    vga_db = vga.step() * round((gain - amp_db - lna_db) / vga.step())
    for name, value in (("AMP", amp_db), ("LNA", lna_db), ("VGA", vga_db)):
        source.set_gain(0, name, value)
    warning = f"a gain above {without_amp:g} dB turns on the RF amplifier, which more than -5 dBm can destroy"
    return amp_db + lna_db + vga_db, [warning] if amp_db else []


def _set_gain(source: Any, tuning: Tuning) -> tuple[float, list[str]]:
    if set(source.list_gains(0)) == _HACKRF_STAGES:
        return _set_hackrf_gain(source, tuning)
    gains = source.get_gain_range(0)
    gain = chosen_gain(tuning, gains.minimum(), gains.maximum())
    for channel in range(tuning.channels):
        # A gain that changes within a frame would look like a channel that does.
        if source.has_gain_mode(channel):
            source.set_gain_mode(channel, False)
        source.set_gain(channel, gain)
    return gain, []


def open_soapy(device_args: str, tuning: Tuning) -> Radio:
    source = _open(device_args, tuning)
    # gr-soapy would ask for half its buffer at once, and a LimeSDR's driver waits until it has all that.
    source.set_max_noutput_items(_MOST_PER_READ)
    try:
        if tuning.clock_source:
            source.set_clock_source(tuning.clock_source)
        if tuning.time_source:
            source.set_time_source(tuning.time_source)
        offset, rate = 0.0, _tune(source, tuning, 0.0)
        if tuning.lo_offset and not _has_moved_lo(source, tuning):
            offset = -tuning.lo_offset
            rate = _tune(source, tuning, offset)
        filter_notes = _set_filter(source, tuning)
        gain, gain_notes = _set_gain(source, tuning)
        for channel in range(tuning.channels) if tuning.antenna else ():
            source.set_antenna(channel, tuning.antenna)
        if source.has_hardware_time(""):
            source.set_hardware_time(time.time_ns(), "")
    except InputError:
        raise
    except (RuntimeError, ValueError) as error:
        raise InputError(f"the Soapy device refused a setting: {first_line(error)}") from None

    def ask_for_time() -> None:
        # gr-soapy tags after every tuning call, but does not pass on zero for a component that is not there.
        source.set_frequency(0, "no component", 0.0)

    name = "a Soapy device"  # gr-soapy does not pass on what a device calls itself
    return Radio(source, rate, gain, offset, ask_for_time, (*filter_notes, *gain_notes), name)
