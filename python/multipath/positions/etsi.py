"""GeoNetworking (ETSI EN 302 636-4-1) and the CAM (EN 302 637-2) inside it."""

import struct

from . import security
from .geodesy import Position
from .report import UNITS_PER_DEGREE, Report, Stamp, position_of
from .times import its_time
from .wire import Layout, Reader, Unreadable, require

ETHERTYPE = 0x8947

_VERSIONS = (0, 1)
_COMMON_HEADER, _SECURED = 1, 2  # what follows the basic header
_BTP_A, _BTP_B = 1, 2  # what follows the GeoNetworking headers
_BEACON, _SINGLE_HOP = 0x10, 0x50
# By header type: the bytes before and after the source's position vector. Beside the two above, there are
# unicast, three shapes each of anycast and broadcast, multi-hop broadcast, and the location service.
_AROUND_SOURCE = {
    _BEACON: (0, 0),
    _SINGLE_HOP: (0, 4),
    0x20: (4, 20),
    0x51: (4, 0),
    0x60: (4, 8),
    0x61: (4, 20),
}
_AROUND_SOURCE |= dict.fromkeys((0x30, 0x31, 0x32, 0x40, 0x41, 0x42), (4, 16))
# Next header, header type, traffic class, flags, payload length, most hops.
_COMMON = struct.Struct(">BBBBHBx")
# Station type, MAC address, time, latitude, longitude, accuracy bit and speed, heading.
_SOURCE = struct.Struct(">H6sIiiHH")

_CAM_PORT, _CAM_ID, _CAM_VERSIONS, _CAM_PSID = 2001, 2, (1, 2), 36
_PASSENGER_CAR = 5
_NO_SPEED, _NO_HEADING = 16383, 3601  # the units are 0.01 m/s and 0.1 degrees
_LEAST_LATITUDE, _LEAST_LONGITUDE = -900_000_000, -1_800_000_000
_AXIS_OUT_OF_RANGE = 4094  # of the ellipse that holds 95%, in centimetres
_VEHICLE, _ROADSIDE = 0, 1
# ASN.1's unaligned packed rules send a number less its lower bound, in the fewest bits that hold its range.
# All that precedes a CAM's speed has a fixed width, so no decoder is needed to find it.
_CAM_START = {
    "version": 8,
    "message": 8,
    "station": 32,
    "time": 16,
    "optional_containers": 3,
    "extended": 1,
    "station_type": 8,
    "latitude": 31,
    "longitude": 32,
    "major_axis": 12,
    "rest_of_ellipse": 24,
    "altitude": 24,
    "container": 2,
}
_CAM = Layout(**_CAM_START)
_VEHICLE_CAM = Layout(
    **_CAM_START, options=7, heading=12, heading_error=7, speed=14, speed_error=7, motion=74
)
# (value, width) for the fields that a simulated car leaves "unavailable". `motion` holds the direction of
# drive (forward), length, width, acceleration, curvature and yaw rate, with their confidences.
_UNAVAILABLE = {
    "major_axis": ((4095, 12),),
    "rest_of_ellipse": ((4095, 12), (3601, 12)),
    "altitude": ((900_001, 20), (15, 4)),
    "heading_error": ((126, 7),),
    "speed_error": ((126, 7),),
    "motion": (
        *((0, 2), (1022, 10), (4, 3), (61, 6), (321, 9), (102, 7)),
        *((2046, 11), (7, 3), (2, 3), (65533, 16), (8, 4)),
    ),
}
_BLANK_CAM = {
    name: int("".join(f"{value:0{width}b}" for value, width in parts), 2)
    for name, parts in _UNAVAILABLE.items()
}


def _heading(tenths: int) -> float | None:
    return tenths % 3600 / 10 if tenths < _NO_HEADING else None


def _read_cam(message: bytes, signed_utc: float | None) -> Report:
    cam, speed, heading = _CAM.read(message), None, None
    if cam["extended"]:  # Additions of a later release lie between the position and the speed.
        pass
    elif cam["container"] == _VEHICLE:
        cam = _VEHICLE_CAM.read(message)
        speed, heading = cam["speed"] / 100 if cam["speed"] != _NO_SPEED else None, _heading(cam["heading"])
    elif cam["container"] == _ROADSIDE:
        speed = 0.0
    latitude, longitude = cam["latitude"] + _LEAST_LATITUDE, cam["longitude"] + _LEAST_LONGITUDE
    position, stamp = position_of(latitude, longitude, speed, heading), Stamp(cam["time"], 2**16, True)
    return Report(position, stamp, signed_utc, cam["major_axis"] == _AXIS_OUT_OF_RANGE)


def _is_cam(next_header: int, payload: bytes) -> bool:
    return (
        next_header in (_BTP_A, _BTP_B)
        and len(payload) >= 6
        and int.from_bytes(payload[:2], "big") == _CAM_PORT
        and payload[4] in _CAM_VERSIONS
        and payload[5] == _CAM_ID
    )


def read(packet: bytes, transmitter: bytes) -> Report:
    """The CAM's position if there is a CAM, since the header's can be a second older."""
    reader, signed_utc = Reader(packet), None
    version, next_header = divmod(reader.take(4)[0], 16)
    require(version in _VERSIONS and next_header in (_COMMON_HEADER, _SECURED))
    if next_header == _SECURED:
        inner, signed_utc = security.unwrap(reader.rest())
        reader = Reader(inner)
    next_header, kind, _, _, length, _ = _COMMON.unpack(reader.take(_COMMON.size))
    if kind not in _AROUND_SOURCE:
        raise Unreadable
    before, after = _AROUND_SOURCE[kind]
    source = _SOURCE.unpack_from(reader.take(before + _SOURCE.size + after), before)
    _, address, time, latitude, longitude, speed, tenths = source
    payload = reader.take(length)
    if kind not in (_BEACON, _SINGLE_HOP):
        # A forwarder repeats the source's position, and even the source may send long after it signed.
        require(address == transmitter)
        signed_utc = None
    if _is_cam(next_header >> 4, payload):
        return _read_cam(payload[4:], signed_utc)
    speed, heading = (speed & 0x3FFF) - (speed & 0x4000), _heading(tenths)  # 15 bits, with a sign
    if speed < 0 and heading is not None:
        heading = (heading + 180) % 360
    position = position_of(latitude, longitude, abs(speed) / 100 if abs(speed) < _NO_SPEED else None, heading)
    return Report(position, Stamp(time, 2**32, True), signed_utc)


def cam_packet(position: Position, utc: float, address: bytes, signed: bool) -> bytes:
    """A passenger car's CAM in a single-hop broadcast."""
    time = round(its_time(utc) * 1000)
    latitude, longitude = (round(degrees * UNITS_PER_DEGREE) for degrees in position[:2])
    speed = _NO_SPEED if position.speed_mps is None else min(round(position.speed_mps * 100), _NO_SPEED)
    heading = _NO_HEADING if position.heading_deg is None else round(position.heading_deg * 10) % 3600
    payload = struct.pack(">HH", _CAM_PORT, 0) + _VEHICLE_CAM.write(
        version=_CAM_VERSIONS[-1],
        message=_CAM_ID,
        station=int.from_bytes(address, "big"),
        time=time,
        station_type=_PASSENGER_CAR,
        latitude=latitude - _LEAST_LATITUDE,
        longitude=longitude - _LEAST_LONGITUDE,
        heading=heading,
        speed=speed,
        **_BLANK_CAM,
    )
    best_effort, mobile, one_second, hops = 2, 0x80, 5, 1
    common = _COMMON.pack(_BTP_B << 4, _SINGLE_HOP, best_effort, mobile, len(payload), hops)
    source = _SOURCE.pack(
        _PASSENGER_CAR << 10, address, time % 2**32, latitude, longitude, speed, heading % _NO_HEADING
    )
    packet = common + source + bytes(_AROUND_SOURCE[_SINGLE_HOP][1]) + payload
    basic = bytes([_VERSIONS[-1] << 4 | (_SECURED if signed else _COMMON_HEADER), 0, one_second, hops])
    return basic + (security.signed(packet, _CAM_PSID, utc) if signed else packet)
