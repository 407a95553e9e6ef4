"""Fixes that are poor, and logs that are in the wrong time or place."""

import json
import time

import numpy as np
import pytest
from gnuradio.multipath import InputError
from gnuradio.multipath.positions import Locator, Position, message_frame, on_plane
from position_samples import UTC, sentence

ORIGIN, CAR_ADDRESS = Position(48.137, 11.575), "02:00:00:00:00:01"
TIMES, LOGGED = np.arange(80) / 10, range(-2, 11)
TRUE = np.hypot(220 - 25 * TIMES, 8)


def receiver(seconds):
    return on_plane(ORIGIN, 10 * seconds, 0, (10, 0))


def car(seconds):
    return on_plane(ORIGIN, 220 - 15 * seconds, 8, (-15, 0))


def stamp(seconds):
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(UTC + seconds))


def table(header="utc,lat,lon", seconds=LOGGED, ahead=0, where=receiver, more=lambda second: ""):
    rows = (
        f"{stamp(each + ahead)},{where(each)[0]:.8f},{where(each)[1]:.8f}{more(each)}" for each in seconds
    )
    return "\n".join([header, *rows, ""])


def off_at(*seconds, metres=600):
    return lambda second: on_plane(ORIGIN, 10 * second, metres * (second in seconds), (0, 0))


def gpx(more=lambda second: "", date=stamp, where=receiver):
    points = (
        f'<trkpt lat="{where(each)[0]}" lon="{where(each)[1]}"><time>{date(each)}Z</time>{more(each)}</trkpt>'
        for each in LOGGED
    )
    return f"<gpx><trk><trkseg>{''.join(points)}</trkseg></trk></gpx>"


def nmea(where, hdop):
    def fix(second):
        north, east = (f"{int(each) * 100 + each % 1 * 60:011.5f}" for each in where(second)[:2])
        clock = stamp(second)[11:].replace(":", "")
        return sentence(f"GPGGA,{clock},{north[1:]},N,{east},E,1,08,{hdop(second)},5,M,4,M,,")

    return sentence("GPZDA,092950.00,17,05,2024,00,00") + "".join(map(fix, LOGGED))


def gnss_logger(header, row):
    lines = [
        "# ",
        "# Header Description:",
        "# Raw,utcTimeMillis,TimeNanos,Svid",
        f"# Fix,Provider,{header}",
        "# ",
    ]
    for second in LOGGED:
        milliseconds = round((UTC + second) * 1000)
        lines += [
            f"Raw,{milliseconds},100,5",
            "Fix,GPS," + row.format(*receiver(second)[:2], 4, milliseconds),
        ]
        lines += ["Fix,FLP," + row.format(*off_at(second, metres=9)(second)[:2], 4, milliseconds + 300)]
    return "\n".join([*lines, "Fix,NLP," + row.format(48.14, 11.58, 800, round(UTC * 1000) + 4500), ""])


@pytest.fixture
def located(tmp_path):
    """Gives the distances of a drive, NaN where there is none, and the warnings."""

    def locate(log, sender=car, **options):
        if isinstance(log, str) and ("\n" in log or "<" in log):
            (tmp_path / "log").write_text(log)
            log = str(tmp_path / "log")
        warnings = []
        with Locator(sender is not None, log, warn=warnings.append, **options) as locator:
            records = [
                locator.locate(
                    {
                        "psdu": sender and message_frame("cam", sender(seconds), UTC + seconds),
                        "transmitter": CAR_ADDRESS,
                        "fcs_ok": True,
                        "utc": UTC + seconds,
                        "power_dbfs": -20 * np.log10(metres),
                    }
                )
                for seconds, metres in zip(TIMES, TRUE, strict=True)
            ]
        return np.array([record["distance_m"] for record in records], float), " ".join(warnings)

    return locate


NEAR = off_at(5, metres=15)  # a fix that only its mark gives away
DROPPED = {
    "accuracy": (
        table("utc,lat,lon,accuracy", where=NEAR, more=lambda s: ",900" if s == 5 else ",4"),
        "1 marked as poor",
    ),
    "provider": (
        table("utc,lat,lon,provider", where=NEAR, more=lambda s: ",network" if s == 5 else ",gps"),
        "1 marked as poor",
    ),
    "gpx hdop": (gpx(lambda s: f"<hdop>{50 if s == 5 else 1}</hdop>", where=NEAR), "1 marked as poor"),
    "nmea hdop": (nmea(NEAR, lambda s: 50 if s == 5 else 1), "1 marked as poor"),
    "a jump": (table(where=off_at(5)), "1 that no vehicle could reach"),
    "a jump of two fixes": (table(where=off_at(4, 5)), "2 that no vehicle could reach"),
    "the first fix": (table(where=off_at(-2)), "1 that no vehicle could reach"),
    "gpx in 1970": (
        gpx(date=lambda s: "1970-01-01T00:00:00" if s == 5 else stamp(s)),
        "1 with an absurd time",
    ),
    "gpx in 2080": (
        gpx(date=lambda s: "2080-01-06T00:00:00" if s == 5 else stamp(s)),
        "1 with an absurd time",
    ),
    "gnss logger": (
        gnss_logger(
            "LatitudeDegrees,LongitudeDegrees,AltitudeMeters,SpeedMps,AccuracyMeters,BearingDegrees,UnixTimeMillis,SpeedAccuracyMps",
            "{},{},520,10,{},90,{},",
        ),
        "1 marked as poor",
    ),
    "gnss logger 1.4": (
        gnss_logger("Latitude,Longitude,Altitude,Speed,Accuracy,(UTC)TimeInMs", "{},{},520,10,{},{}"),
        "1 marked as poor",
    ),
}


@pytest.mark.parametrize("case", DROPPED)
def test_a_bad_fix_is_dropped_and_counted(located, case):
    distances, warned = located(DROPPED[case][0])
    assert distances == pytest.approx(TRUE, abs=0.1) and DROPPED[case][1] in warned


def test_a_good_log_with_hard_braking_and_noise_keeps_all_its_fixes(located):
    rng = np.random.default_rng(0)
    east = {
        second: 40 * min(second, 5) - 4 * np.clip(second, 0, 5) ** 2 + 3 * rng.normal() for second in LOGGED
    }
    distances, warned = located(table(where=lambda second: on_plane(ORIGIN, east[second], 0, (0, 0))))
    assert not np.isnan(distances).any() and not warned


def test_a_senders_jump_is_dropped(located):
    distances, warned = located(
        table(), lambda seconds: on_plane(ORIGIN, 900, 0, (0, 0)) if seconds == 3 else car(seconds)
    )
    assert np.flatnonzero(np.isnan(distances)).tolist() == [30] and "senders' messages: 1 that no" in warned


WRONG = {
    "gps time": (table("GPS Time,Latitude,Longitude", range(-60, 60), 18), "GPS time", 18),
    "local time": (table(seconds=range(-7300, 60), ahead=7200), "local time", 7200),
    "local time without an overlap": (table(ahead=-5 * 3600), "local time", -5 * 3600),
    "a week rollover": (table(ahead=-1024 * 7 * 86400), "week rollover", -1024 * 7 * 86400),
    "an exchanged place": ("11.575,48.137", "latitude and longitude are exchanged", None),
    "exchanged columns": (table("utc,lon,lat"), "latitude and longitude are exchanged", None),
}


@pytest.mark.parametrize("case", WRONG)
def test_a_wrong_log_gives_no_distance_and_its_cure_works(located, case):
    log, cause, offset = WRONG[case]
    distances, warned = located(log)
    assert np.isnan(distances).all() and cause in warned
    if offset:
        assert f"--gps-offset {offset}" in warned
        distances, warned = located(log, gps_offset=offset)
        assert distances == pytest.approx(TRUE, abs=0.1) and not warned


def test_gps_time_under_another_name_shows_in_the_power(located):
    assert "do not trust them" in (warned := located(table(seconds=range(-60, 60), ahead=18))[1])
    assert "--gps-offset 18" in warned


@pytest.mark.parametrize("name", ["{}", CAR_ADDRESS + "={}", "{}@3600"])
def test_a_senders_own_log(located, tmp_path, name):
    (tmp_path / "car.csv").write_text(table(where=car, ahead=3600 * ("@" in name)))
    distances, warned = located(table(), None, sender_gps=[name.format(tmp_path / "car.csv")])
    assert distances == pytest.approx(TRUE, abs=0.1) and not warned


def test_a_sender_that_was_never_heard_is_named(located):
    distances, warned = located(table(), None, sender_gps={"02:00:00:00:00:09": ORIGIN[:2]})
    assert np.isnan(distances).all() and "no frame came from 02:00:00:00:00:09" in warned


def test_the_geolocation_of_sigmf_captures(located, tmp_path):
    def point(second):
        return {"type": "Point", "coordinates": [*receiver(second)[1::-1], 520]}

    captures = [{"core:sample_start": 10**7 * n, "core:geolocation": point(n)} for n in range(8)]
    captures[0]["core:datetime"] = f"{stamp(0)}Z"
    (file := tmp_path / "a.sigmf-meta").write_text(
        json.dumps({"global": {"core:sample_rate": 1e7}, "captures": captures})
    )
    assert located(str(file))[0] == pytest.approx(TRUE, abs=0.1)
    file.write_text(
        json.dumps({"global": {"core:geolocation": {"type": "Point", "coordinates": [48.1, 111.5]}}})
    )
    with pytest.raises(InputError, match="seem to be exchanged"):
        located(str(file))
