"""No USRP is at hand, so a stand-in checks each call against the signatures of gr-uhd's own bindings."""

import math
import re
import time
from types import SimpleNamespace

import pytest
from gnuradio import uhd
from gnuradio.multipath import InputError, radios

REAL = uhd.usrp_source


def fits(value, kind):
    plain = {"float": (float, int), "int": int, "str": str, "SupportsFloat": (float, int), "SupportsInt": int}
    name = re.split(r"[.:]", kind)[-1]
    if name == "device_addr_t":  # converts from a string
        return isinstance(value, str)
    return (
        isinstance(value, plain[name])
        if name in plain
        else name in [each.__name__ for each in type(value).__mro__]
    )


def check_call(name, arguments):
    overloads = re.findall(rf"{name}\(self: [\w.]+(.*)\) ->", getattr(REAL, name).__doc__)
    for overload in overloads:
        parameters = re.findall(r", \w+: ([\w.:]+)( =)?", overload)
        needed = sum(not default for _, default in parameters)
        if needed <= len(arguments) <= len(parameters) and all(
            map(fits, arguments, (kind for kind, _ in parameters))
        ):
            return
    pytest.fail(f"gr-uhd has no {name}{arguments}, only {overloads}")


class StandIn:
    """clock: None for a B2xx, which chooses its own. The others take the nearest whole decimation.

    The B2xx follows b200_io_impl.cpp and ad936x_manager.cpp of UHD 4.3. Until it is given a clock, it chooses
    one for each new rate as if for one channel, and again for all channels when its stream starts. Its time
    is a count of that clock's ticks.
    """

    pulses, clock, channels, fastest = True, None, 2, 15e6

    def __init__(self, *arguments):
        check_call("__init__", arguments)
        self.calls, self.order = {"__init__": arguments}, []
        given = re.search("master_clock_rate=([^,]+)", arguments[0])
        self.is_automatic, self.ticks = not (self.clock or given), 0
        self.tick_rate = self.clock or float(given[1] if given else 16e6)

    def rate(self):
        rate = self.tick_rate / max(1, round(self.tick_rate / self.calls.get("set_samp_rate", [1e6])[0]))
        return rate if self.clock else min(rate, self.fastest)

    def choose_clock(self, channels):
        if self.is_automatic:
            wanted = self.calls["set_samp_rate"][0]
            multiplier = 2 ** int(math.log2(61.44e6 / channels / wanted))
            self.tick_rate = wanted * (1 if multiplier == 2 else multiplier)

    def time_of_first_sample(self):
        self.choose_clock(len(self.calls["__init__"][1].channels))
        return self.ticks / self.tick_rate

    def follow(self, name, arguments):
        if name == "set_samp_rate":
            self.choose_clock(1)
        elif name == "set_clock_rate":
            self.is_automatic, self.tick_rate = False, arguments[0]
        elif name == "set_time_now":
            self.ticks = arguments[0].get_real_secs() * self.tick_rate

    def __getattr__(self, name):
        def call(*arguments):
            check_call(name, arguments)
            if name == "set_rx_agc" or (name == "get_gain_range" and arguments[0] >= self.channels):
                raise RuntimeError("not on this radio")
            self.calls[name] = arguments
            self.order.append(name)
            self.follow(name, arguments)
            return {
                "get_samp_rate": self.rate(),
                "get_clock_rate": self.tick_rate,
                "get_usrp_info": {"mboard_id": "X310" if self.clock else "B210", "mboard_serial": "31A"},
                "get_center_freq": 5.89e9,
                "get_gain_range": uhd.meta_range(0, 76, 1),
                "get_mboard_sensor_names": ["ref_locked", "gps_locked", "gps_time"],
                "get_mboard_sensor": SimpleNamespace(to_bool=lambda: True, to_int=lambda: 1_700_000_000),
                "get_time_last_pps": uhd.time_spec(time.monotonic() * self.pulses),
                "get_time_now": uhd.time_spec(50.0),
            }.get(name)

        return call


@pytest.fixture(autouse=True)
def no_device(monkeypatch):
    monkeypatch.setattr(uhd, "usrp_source", StandIn)


def test_every_setting_reaches_the_device():
    tuning = radios.Tuning(10e6, 5.89e9, 50.0, "RX2", "gpsdo", "gpsdo", 8e6)
    calls = radios.open_usrp("type=b200", tuning).source.calls
    assert (calls["__init__"][0], calls["__init__"][1].cpu_format) == ("type=b200", "fc32")
    assert [
        calls[f"set_{name}"][0] for name in ("samp_rate", "gain", "antenna", "clock_source", "time_source")
    ] == [10e6, 50, "RX2", "gpsdo", "gpsdo"]
    assert (calls["set_center_freq"][0].target_freq, calls["set_center_freq"][0].rf_freq) == (5.89e9, 5.898e9)
    assert calls["set_time_next_pps"][0].get_real_secs() == 1_700_000_001
    assert hasattr(uhd.sensor_value, "to_bool") and hasattr(uhd.sensor_value, "to_int")


def test_by_default_the_time_is_the_computers_and_the_gain_in_the_middle():
    calls = radios.open_usrp("", radios.Tuning(10e6, 5.89e9)).source.calls
    assert calls["set_gain"][0] == 38
    assert calls["set_time_now"][0].get_real_secs() == pytest.approx(time.time(), abs=60)


@pytest.mark.parametrize(
    ("clock", "bandwidth", "decimation"),
    [
        (200e6, 10e6, 20),
        (100e6, 20e6, 5),
        (125e6, 10e6, 12),
        (122.88e6, 20e6, 6),
        (153.6e6, 10e6, 14),
        (153.6e6, 20e6, 6),
        (245.76e6, 10e6, 24),
    ],
)
def test_the_rate_is_the_bandwidth_or_the_next_with_an_even_decimation(
    monkeypatch, clock, bandwidth, decimation
):
    monkeypatch.setattr(StandIn, "clock", clock)
    assert radios.open_usrp("", radios.Tuning(bandwidth, 5.89e9)).sample_rate == clock / decimation


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize(("device", "lo_offset"), [("", 0), ("", 5e6), ("master_clock_rate=20e6", 0)])
def test_a_b2xx_keeps_its_time_and_its_room_when_its_stream_starts(channels, device, lo_offset):
    tuning = radios.Tuning(10e6, 5.89e9, lo_offset=lo_offset, channels=channels)
    radio = radios.open_usrp(device, tuning)
    assert radio.source.time_of_first_sample() == pytest.approx(time.time(), abs=600)
    assert radio.source.tick_rate >= tuning.occupied(lo_offset)
    assert (radio.source.rate(), radio.name) == (10e6, "USRP B210 31A")


def test_two_channels_are_tuned_at_one_instant():
    source = radios.open_usrp("", radios.Tuning(10e6, 5.89e9, antenna="RX2", channels=2)).source
    assert source.calls["__init__"][1].channels == [0, 1]
    assert source.calls["set_command_time"][0].get_real_secs() == pytest.approx(50.1)
    assert [name for name in source.order if not name.startswith("get_")] == [
        "set_clock_rate",
        "set_samp_rate",
        "set_time_now",
        "set_command_time",
        *["set_center_freq"] * 2,
        "clear_command_time",
        *["set_gain", "set_antenna"] * 2,
    ]


@pytest.mark.parametrize(
    ("tuning", "cause"),
    [
        (radios.Tuning(20e6, 5.89e9), "runs at 15 MS/s"),
        (radios.Tuning(10e6, 5.89e9, sample_rate=40e6, channels=2), "at most 30.72 MHz"),
        (radios.Tuning(10e6, 2.4e9), "cannot tune"),
        (radios.Tuning(10e6, 5.89e9, time_source="external"), "no PPS"),
        (radios.Tuning(10e6, 5.89e9, lo_offset=18e6), "at most 15.8e6"),
        (radios.Tuning(10e6, 5.89e9, channels=3), "no receive channel 2"),
    ],
)
def test_what_the_device_cannot_do_is_refused(monkeypatch, tuning, cause):
    monkeypatch.setattr(StandIn, "pulses", False)
    with pytest.raises(InputError, match=cause):
        radios.open_usrp("", tuning)
