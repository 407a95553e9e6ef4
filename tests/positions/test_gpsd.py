import socket
import threading
from types import SimpleNamespace

import pytest
from gnuradio.multipath import InputError
from gnuradio.multipath.positions import Locator
from gnuradio.multipath.positions import gpsd as client
from mock_gpsd import MockGpsd, tpv, wait_for
from position_samples import UTC

METRE = 1 / 111190.3  # in degrees of latitude, at 48 degrees


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    """The client's clock, which moves only when a test moves it."""
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(client, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def north(locator, utc):
    position = locator.locate({"utc": utc})["receiver_position"]
    return position and round((position["latitude_deg"] - 48) / METRE, 2)


def test_fixes_are_interpolated_and_carried_forward():
    warnings, fixes = [], tpv(UTC) + tpv(UTC + 1, 48 + 10 * METRE)
    with MockGpsd(fixes) as gpsd, Locator(False, gpsd.name, warn=warnings.append) as locator:
        wait_for(lambda: north(locator, UTC + 1) == 10)
        assert [north(locator, UTC + at) for at in (0.25, 1.5, 60, -60)] == [2.5, 15, None, None]
        gpsd.reports.put(tpv(UTC + 1, 48 + 10 * METRE, speed=20, track=180))
        wait_for(lambda: north(locator, UTC + 1.25) == 5)
        assert gpsd.requests == [b'?WATCH={"enable":true,"json":true};\n']
    assert "59.0 s after the fixes of gpsd" in warnings[-2]
    assert "gpsd" not in [thread.name for thread in threading.enumerate()]


def test_frames_without_utc_get_the_present_fix_until_it_is_old(clock, monkeypatch):
    monkeypatch.setattr(client, "_PATIENCE_S", 60)  # it opens as soon as the fix has come
    warnings = []
    with MockGpsd(tpv(UTC, 48 + METRE)) as gpsd:
        with Locator(False, gpsd.name, gps_gap=1, warn=warnings.append) as locator:
            assert north(locator, None) == north(locator, 12.5) == 1
            clock.now = 0.99
            assert north(locator, None) == 1
            clock.now = 1.01
            assert north(locator, None) is None
        assert "no fix for more than 1 s" in warnings[0]


def test_bad_reports_and_a_restart_are_survived():
    bad = [b"\xff\n[]\n7\n", b"[" * 200000 + b"\n", tpv(UTC + 1, mode=1), tpv(UTC + 1, "x"), tpv(UTC + 1, 99)]
    bad += [tpv(UTC + 1, speed=float("nan")), tpv(UTC + 1, time=5)]
    last = tpv(UTC + 2, 48 + 3 * METRE)
    with (
        MockGpsd(tpv(UTC, 48 + METRE), *bad, None, last[:30], last[30:]) as gpsd,
        Locator(False, gpsd.name) as locator,
    ):
        wait_for(lambda: north(locator, UTC + 2) == 3)
        assert north(locator, UTC + 1) == 2 and len(gpsd.requests) == 2


def test_a_gpsd_without_a_fix_is_named():
    warnings = []
    with MockGpsd(tpv(UTC, mode=1)) as gpsd, Locator(False, gpsd.name, warn=warnings.append) as locator:
        assert north(locator, UTC) is None and "no fix yet" in warnings[0]


def test_a_gpsd_that_does_not_answer_is_an_error():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="gpsd does not answer on port"):
            Locator(False, f"gpsd:{reserved.getsockname()[1]}").open()


@pytest.mark.parametrize("gps", ["gpsd:name:1", "gpsd:", "gpsd:70000"])
def test_only_a_port_may_be_chosen(gps):
    with pytest.raises(InputError, match=r"PORT|port"):
        Locator(False, gps)
