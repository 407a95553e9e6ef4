"""Messages and GPS logs for the tests of positions, and the damage that the fuzzers do to them."""

import struct
from functools import reduce
from operator import xor

from gnuradio.multipath import InputError
from gnuradio.multipath.phy import with_fcs
from gnuradio.multipath.positions import Locator, Position, message_frame, security
from gnuradio.multipath.positions.sender import SNAP
from gnuradio.multipath.positions.times import its_time

UTC = 1715938200.0  # 2024-05-17 09:30:00
ADDRESS = bytes.fromhex("020000000001")
CAR = Position(-33.8567844, -70.2152967, 27.5, 301.2)
GEONET, WSMP = b"\x89\x47", b"\x88\xdc"
# By GeoNetworking header type: the bytes after the source's position vector.
MULTI_HOP = {0x20: 20, 0x30: 16, 0x32: 16, 0x40: 16, 0x41: 16, 0x42: 16, 0x51: 0, 0x60: 8, 0x61: 20}


def frame(body, kind=0x08, flags=0, extra=b"", transmitter=ADDRESS):
    return with_fcs(
        bytes([kind, flags, 0, 0]) + b"\xff" * 6 + transmitter + b"\xff" * 6 + bytes(2) + extra + body
    )


def packet_of(message, position=CAR, utc=UTC, **options):
    """What follows the EtherType."""
    return message_frame(message, position, utc, **options)[32:-4]


def geonet(kind, speed=2750, heading=3012, payload=b""):
    """A packet from CAR without a CAM."""
    source = struct.pack(
        ">H6sIiiHH", 0, ADDRESS, round(its_time(UTC) * 1000) % 2**32, -338567844, -702152967, speed, heading
    )
    header = (
        bytes(4) + source + bytes(MULTI_HOP[kind]) if kind in MULTI_HOP else source + bytes(4 * (kind > 0x10))
    )
    return b"\x11\0\5\1" + struct.pack(">BBBBHBB", 0, kind, 0, 0x80, len(payload), 1, 0) + header + payload


def signed_later(message, seconds, position=CAR):
    packet = packet_of(message, position)
    if message == "cam":
        return frame(GEONET + b"\x12\0\5\1" + security.signed(packet[4:], 36, UTC + seconds))
    data = security.signed(packet[7:], 32, UTC + seconds)
    return frame(WSMP + b"\3\0\x20" + bytes([0x80, len(data)]) + data)


def forms():
    """Frames that all say that their transmitter is CAR, by name."""
    cam, bsm = packet_of("cam"), packet_of("bsm")[4:]
    sized, long_sized = bytes([len(bsm)]) + bsm, struct.pack(">H", len(bsm)) + bsm
    older_header = b"\x15\x80\x01" + bytes(8) + b"\0" + bytes(8) + b"\x05\x24"
    older_envelope = b"\2" + older_header + bytes([1, len(cam) - 4]) + cam[4:] + b"\x43\1\0\0" + bytes(64)
    made = {
        f"{message}{' signed' * signed}": message_frame(message, CAR, UTC, signed=signed, length=300)
        for message in ("cam", "bsm")
        for signed in (False, True)
    }
    made |= {f"geonet {kind:x}": frame(SNAP + GEONET + geonet(kind)) for kind in (0x10, 0x50, *MULTI_HOP)}
    return made | {
        "cam qos": frame(SNAP + GEONET + cam, 0x88, extra=bytes(2)),
        "cam qos ht": frame(SNAP + GEONET + cam, 0x88, 0x80, bytes(6)),
        "cam epd": frame(GEONET + cam, 0x88, extra=bytes(2)),
        "cam older envelope": frame(SNAP + GEONET + b"\x02\0\5\1" + older_envelope),
        "bsm epd": frame(WSMP + packet_of("bsm"), 0x88, extra=bytes(2)),
        "bsm elements": frame(SNAP + WSMP + b"\x0b\2\x0f\1\xac\4\1\x94\0\x20" + sized),
        "bsm transport elements": frame(SNAP + WSMP + b"\3\1\x20\1\x17\1\0" + sized),
        "bsm bare": frame(SNAP + WSMP + b"\3\0\x20" + bsm[2:]),
        "bsm version 2": frame(SNAP + WSMP + b"\2\x20\x0f\1\xac\x80" + long_sized),
        "bsm version 2 safety": frame(SNAP + WSMP + b"\2\x20\x81" + bytes([0, len(bsm) + 2, 0x80, 0]) + bsm),
    }


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n"


# Each log has a fix at UTC and one a second later, 0.0001 degrees further north.
LOGS = {
    "csv": "utc,latitude,longitude\n2024-05-17T09:30:00Z,48.5,-11.25\n2024-05-17T09:30:01Z,48.5001,-11.25\n",
    "gpx": '<?xml version="1.0" encoding="UTF-8"?>\n<gpx xmlns="http://www.topografix.com/GPX/1/1">\n'
    '<wpt lat="1" lon="1"><time>2024-05-17T09:30:00.5Z</time></wpt><trk><name>Straße</name><trkseg>\n'
    '<trkpt lat="48.5" lon="-11.25"><time>2024-05-17T09:30:00Z</time></trkpt>\n'
    '<trkpt lat="48.5001" lon="-11.25"><time>2024-05-17T09:30:01Z</time></trkpt>\n</trkseg></trk></gpx>\n',
    "nmea": sentence("GPRMC,092959.00,V,,,,,,,170524,,,N")
    + sentence("GNRMC,093000.00,A,4830.0000,N,01115.0000,W,,,170524,,,A")
    + sentence("GNGGA,093001.00,4830.0060,N,01115.0000,W,1,08,0.9,545.4,M,46.9,M,,"),
}


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.integers(1, 5)):
        start, size = int(rng.integers(len(content) + 1)), int(rng.choice([1, 1, 1, 2, 4, 8]))
        wild = [rng.bytes(size), b"\xff" * size, bytes(size), b"9" * size**3, b"nan", b",", b'"', b"-", b"e"]
        content[start : start + size * rng.choice([0, 1, 1, 1, 1, 999])] = wild[rng.integers(len(wild))]
    return bytes(content)


def check_position(position):
    if position is not None:
        assert abs(position["latitude_deg"]) <= 90 and abs(position["longitude_deg"]) <= 180
        assert 0 <= (position["speed_mps"] or 0) < 1e12 and 0 <= (position["heading_deg"] or 0) < 360


def fuzz_message(rng, frames):
    """Returns whether the damaged frame still gave a position."""
    record = {"psdu": damaged(frames[rng.integers(len(frames))], rng), "fcs_ok": True, "utc": UTC + 0.1}
    located = Locator(True, (48, 11)).locate(record)
    check_position(located["sender_position"])
    assert 0 <= (located["distance_m"] or 0) < 2.1e7 and abs(located["closing_speed_mps"] or 0) < 200
    return located["sender_position"] is not None


def fuzz_log(rng, path):
    """Returns whether the damaged log still gave a position."""
    path.write_bytes(damaged(list(LOGS.values())[rng.integers(len(LOGS))].encode(), rng))
    try:
        locator = Locator(False, path, warn=lambda text: None)
    except InputError:
        return False
    check_position(position := locator.locate({"utc": UTC + 0.5})["receiver_position"])
    return position is not None
