import os

import numpy as np
import pytest
from gnuradio.multipath import InputError
from gnuradio.multipath.positions import Locator, Position
from gnuradio.multipath.positions.times import parse_utc
from position_samples import LOGS, UTC, fuzz_log, sentence, signed_later

HALFWAY = (48.50005, -11.25, 11.12, 0)
CSV, GPX, NMEA = LOGS.values()


@pytest.fixture
def follow(tmp_path):
    """Gives the receiver's positions at some seconds after UTC, and the warnings."""

    def positions(content, *seconds, **options):
        (tmp_path / "log.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
        warnings = []
        with Locator(False, str(tmp_path / "log.txt"), warn=warnings.append, **options) as locator:
            found = [locator.locate({"utc": at and UTC + at})["receiver_position"] for at in seconds]
        return [each and Position(**each) for each in found], warnings

    return positions


def is_halfway(position):
    turned = (position.heading_deg + 180) % 360 - 180
    return np.all(np.abs(np.subtract((*position[:3], turned), HALFWAY)) < (1e-8, 1e-8, 0.01, 0.01))


SAME = {
    **LOGS,
    **{f"{name} {code}": log.encode(code) for name, log in LOGS.items() for code in ("utf-16", "utf-8-sig")},
    "gpx latin-1": GPX.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
    "gpx without a fix": GPX.replace(
        "</trkseg>",
        '<trkpt lat="1" lon="1"><time>2024-05-17T09:30:00.5Z</time><fix>none</fix></trkpt></trkseg>',
    ),
    "nmea with prefixes": NMEA.replace("$", "1715938200 \xb5b\0$"),
    "nmea zda": sentence("GPZDA,092959.00,17,05,2024,00,00")
    + sentence("GPGGA,093000,4830.0,N,01115.0,W,1,08,0.9,545.4,M,46.9,M,,")
    + NMEA.splitlines()[-1],
    "german spreadsheet": "Fahrt\r\n\r\nDate;Time;Lat (°);Lon (°)\r\n17.05.2024;09:30:01;48,5001°;-11,25°\r\n"
    ";;;\r\n17.05.2024;09:30:00;48,5°;-11,25°\r\n\x1a".encode("cp1252"),
    "hemispheres": "UTC DATE,UTC TIME,LOCAL TIME,LATITUDE,N/S,LONGITUDE,E/W,SPEED\n"
    "2024/05/17,09:30:00,11:30:00,48.5,N,11.25,W,40\n2024/05/17,09:30:01,11:30:01,48.5001,N,-11.25,W,40\n",
    "milliseconds": "timestamp\tlat\tlng\n1715938200000\t48.5\t-11.25\n1715938200400\t0\t0\n"
    "1715938200600\t\t\n1715938201000\t48.5001\t-11.25",
    "joined": CSV + CSV,
    "unknown motion": "time,lat,lon,speed_mps,course\n1715938200,48.5,-11.25,-1,-1\n"
    "1715938201,48.5001,-11.25,,\n",
}


@pytest.mark.parametrize("name", SAME)
def test_logs_in_many_forms_give_the_same(follow, name):
    (position,), warnings = follow(SAME[name], 0.5)
    assert is_halfway(position) and not warnings


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (GPX[:-12], "cut short"),
        (CSV + "2024-05-17T09:3", "unfinished last line"),
        (NMEA + NMEA.splitlines()[-1].replace("093001.00", "093000.50") + "\n$GPRMC,0930", "left out: 2"),
    ],
)
def test_a_damaged_log_gives_its_whole_fixes_and_a_warning(follow, content, note):
    (position,), (warning,) = follow(content, 0.5)
    assert is_halfway(position) and note in warning


@pytest.mark.parametrize(
    "content",
    [
        "utc,lat,lon,Speed (km/h),heading\n1715938200,48,11,36,350\n1715938201,48.0001,11,36,10\n",
        "".join(
            sentence(f"GPGGA,09300{second},4800.0,N,01100.0,E,1,08,0.9,545.4,M,46.9,M,,")
            + sentence(f"GPRMC,09300{second},A,4800.0,N,01100.0,E,19.4384,{course},170524,,")
            for second, course in enumerate((350, 10))
        ),
        GPX.replace("00Z</time>", "00Z</time><course>350</course><speed>10</speed>").replace(
            "01Z</time>", "01Z</time><course>10</course><speed>10</speed>"
        ),
    ],
    ids=["csv", "nmea", "gpx"],
)
def test_a_logged_velocity_is_interpolated_through_north(follow, content):
    (position,), _ = follow(content, 0.25)
    assert position[2:] == pytest.approx((9.886, 354.96), abs=0.01)


def test_gga_crosses_midnight(follow):
    log = sentence("GPRMC,235959.5,A,4830.0,N,01115.0,W,,,160524,,") + sentence(
        "GPGGA,000000.5,4830.006,N,01115.0,W,1,08,0.9,545.4,M,46.9,M,,"
    )
    assert is_halfway(follow(log, -9.5 * 3600)[0][0])


def test_a_track_crosses_the_date_line(follow):
    (position,), _ = follow("utc,lat,lon\n1715938200,10,179.9999\n1715938201,10,-179.9997\n", 0.5)
    assert position[:2] == pytest.approx((10, -179.9999), abs=1e-7)


@pytest.mark.parametrize(
    "text",
    [
        "2024-05-17T11:30:00.25+02:00",
        "2024-05-17 04:00:00,25 -0530",
        "5/17/2024 9:30:00.25 AM",
        "17/05/2024 09:30:00.250 UTC",
        "17-May-2024 09:30:00.25",
        "May 17, 2024 12:30:00.25 AM GMT-9",
        "1715938200250000",
    ],
)
def test_times_in_many_forms(text):
    assert parse_utc(text) == UTC + 0.25


def test_a_gap_gives_null_and_one_warning(follow):
    log = CSV + "2024-05-17T09:30:11Z,48.5011,-11.25\n"
    positions, (warning,) = follow(log, 1, 2, 9)
    assert [bool(each) for each in positions] == [True, False, False]
    assert "gap of 10 s after 2024-05-17 09:30:01 UTC" in warning
    assert follow(log, 6, gps_gap=10)[0][0].latitude_deg == pytest.approx(48.5006, abs=1e-8)


def test_times_that_do_not_overlap_are_named_and_can_be_mended(follow):
    positions, warnings = follow(CSV, 7200.5, 7201, None)
    assert positions == [None] * 3 and len(warnings) == 2
    assert "do not overlap: a frame of 2024-05-17 11:30:00 UTC lies 7199.5 s after" in warnings[0]
    assert "no utc" in warnings[1]
    assert is_halfway(follow(CSV, 7200.5, gps_offset=-7200)[0][0])


def test_signed_messages_reveal_a_wrong_clock(tmp_path):
    (tmp_path / "log").write_text(CSV)
    for gps, offset, expected in ((tmp_path / "log", 0, 1), (tmp_path / "log", -0.7, 0), (HALFWAY[:2], 0, 0)):
        warnings = []
        with Locator(True, gps, gps_offset=offset, warn=warnings.append) as locator:
            psdu = signed_later("cam", 0.1, Position(*HALFWAY))
            locator.locate({"psdu": psdu, "fcs_ok": True, "utc": UTC + 0.8})
        assert ["0.70 s ahead" in text and "offset of -0.70" in text for text in warnings] == [
            True
        ] * expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "not GPX or NMEA"),
        ("lat,lon\n1,2\n", "no column of times"),
        ("utc,lat,lon\n", "no fix"),
        ("utc,lat,lon,lat,lon\n", "2 columns for the latitude"),
        (
            "utc,lat,lon\n05/06/2024 09:30:00,1,2\n",
            "line 2: the date '05/06/2024' can be read in several ways",
        ),
        ("utc,lat,lon\n2024-05-17 09:30,1,2\n", "and seconds"),
        ("time_s,lat,lon\n0.1,1,2\n", "since 1970"),
        ("utc,lat,lon\n1715938200,4830.0,2\n", "latitude must be a number from -90 to 90"),
        ("utc,lat,lon\n1715938200,11.2E,48N\n", "decimal degrees"),
        ("utc,lat,lon\n1715938200,48,5,11,2\n", "5 cells"),
        ("utc,lat,lon\n1.71594E+09,1,2\n1.71594E+09,1,2.1\n", "all their digits"),
        (NMEA.splitlines()[-1], "no date"),
        ("<kml></kml>", "not with <gpx>"),
        (GPX.replace("</name>", "</b>"), "not valid XML"),
        ('<!DOCTYPE gpx [<!ENTITY a "b">]><gpx/>', "entity"),
        (b"PK\3\4", "save it as CSV"),
    ],
)
def test_a_bad_log_is_refused_with_its_cause(follow, content, cause):
    with pytest.raises(InputError, match=f"log.txt.*{cause}"):
        follow(content)


@pytest.mark.parametrize("gps", ["-33.5,151.25", "33.5S, 151.25°E", "(-33.5, 151.25)", (-33.5, 151.25)])
def test_a_fixed_position_needs_no_time(gps):
    located = Locator(False, gps).locate({"utc": None})
    assert located == {"utc": None, "receiver_position": Position(-33.5, 151.25, 0)._asdict()}


@pytest.mark.parametrize(
    ("gps", "cause"),
    [
        ("48,1,11,5", "LAT,LON"),
        ("48.1", "LAT,LON"),
        ("151,-33", "latitude"),
        ("none.gpx", "No such file"),
        (os.devnull, "a device"),
    ],
)
def test_a_bad_source_is_refused(gps, cause):
    with pytest.raises(InputError, match=cause):
        Locator(False, gps)


def test_damaged_logs_are_read_or_refused(tmp_path):
    read = sum(fuzz_log(np.random.default_rng(seed), tmp_path / "log") for seed in range(2000))
    assert 50 < read < 1900
