"""WSMP (IEEE 1609.3) and the BSM (SAE J2735, from 2016 on) inside it."""

from . import security
from .geodesy import Position
from .report import UNITS_PER_DEGREE, Report, Stamp, position_of
from .wire import Layout, Reader, prefixed_number, require

ETHERTYPE = 0x88DC

_VERSION, _OLDER_VERSION = 3, 2
_HAS_ELEMENTS = 0x08
_PSID_ONLY, _PSID_AND_ELEMENTS = 0, 1  # the kinds of transport header
_OLDER_DATA, _OLDER_SAFETY_DATA = 0x80, 0x81
_BSM_PSID, _BSM_ID = 0x20, 20

_NO_SPEED, _NO_HEADING = 8191, 28800  # the units are 0.02 m/s and 0.0125 degrees
_LEAST_LATITUDE, _LEAST_LONGITUDE = -900_000_000, -1_799_999_999
_MINUTE_MS = 60_000  # A greater time is a leap second or "unavailable".
_AXIS_OUT_OF_RANGE = 254  # a standard deviation of 12.7 m or more
_FORWARD, _REVERSE = 2, 3
# Every BSM starts with these, in ASN.1's unaligned packed rules: each number less its lower bound.
_BSM = Layout(
    optional_parts=3,
    count=7,
    station=32,
    time=16,
    latitude=31,
    longitude=32,
    elevation=16,
    major_axis=8,
    rest_of_ellipse=24,
    gear=3,
    speed=13,
    heading=15,
    steering=8,
    acceleration_along=12,
    acceleration_across=12,
    acceleration_up=8,
    yaw_rate=16,
    no_brake_status=1,
    brakes=14,
    dimensions=22,
)
# What a simulated car leaves "unavailable", where that is not zero. The yaw rate has no such value, and is 0.
_BLANK_BSM = {
    "major_axis": 2**8 - 1,
    "rest_of_ellipse": 2**24 - 1,
    "steering": 253,
    "acceleration_along": 4001,
    "acceleration_across": 4001,
    "yaw_rate": 32767,
    "no_brake_status": 1,
}


def _skip_elements(reader: Reader) -> None:
    for _ in range(reader.prefixed_number()):
        reader.take(1)
        reader.take(reader.prefixed_number())


def _older_data(reader: Reader) -> bytes:
    require(reader.number() == _BSM_PSID)
    while (element := reader.number()) < _OLDER_DATA:
        reader.take(reader.number())
    require(element in (_OLDER_DATA, _OLDER_SAFETY_DATA))
    data = Reader(reader.take(reader.number(2) & 0xFFF))
    while element == _OLDER_SAFETY_DATA and data.number() & 0x80:  # control bytes, with a bit for "more"
        pass
    return data.rest()


def _data(packet: bytes) -> bytes:
    """The data of a short message for vehicle safety."""
    reader = Reader(packet)
    if (first := reader.number()) == _OLDER_VERSION:
        return _older_data(reader)
    # The upper four bits are zero unless the message may have been forwarded.
    require(first & ~_HAS_ELEMENTS == _VERSION)
    if first & _HAS_ELEMENTS:
        _skip_elements(reader)
    transport, psid = reader.take(2)
    require(transport in (_PSID_ONLY, _PSID_AND_ELEMENTS) and psid == _BSM_PSID)
    if transport == _PSID_AND_ELEMENTS:
        _skip_elements(reader)
    return reader.take(reader.prefixed_number())


def read(packet: bytes) -> Report:
    data, signed_utc = _data(packet), None
    if data[:1] == bytes([security.VERSION]):  # Some test equipment sends no envelope at all.
        data, signed_utc = security.unwrap(data)
    reader = Reader(data)
    require(reader.number(2) & 0x7FFF == _BSM_ID)
    bsm = _BSM.read(reader.take(reader.prefixed_number()))
    # The heading is that of the vehicle's front.
    heading = (bsm["heading"] + _NO_HEADING // 2 * (bsm["gear"] == _REVERSE)) % _NO_HEADING / 80
    position = position_of(
        bsm["latitude"] + _LEAST_LATITUDE,
        bsm["longitude"] + _LEAST_LONGITUDE,
        bsm["speed"] / 50 if bsm["speed"] != _NO_SPEED else None,
        heading if bsm["heading"] < _NO_HEADING else None,
    )
    stamp = Stamp(bsm["time"], _MINUTE_MS, False) if bsm["time"] < _MINUTE_MS else None
    return Report(position, stamp, signed_utc, bsm["major_axis"] == _AXIS_OUT_OF_RANGE)


def bsm_packet(position: Position, utc: float, address: bytes, count: int, signed: bool) -> bytes:
    """A BSM with its core data only, in a short message."""
    latitude, longitude = (round(degrees * UNITS_PER_DEGREE) for degrees in position[:2])
    speed, heading = position.speed_mps, position.heading_deg
    bsm = _BSM.write(
        count=count,
        station=int.from_bytes(address, "big"),
        time=round(utc * 1000) % _MINUTE_MS,
        latitude=latitude - _LEAST_LATITUDE,
        longitude=(longitude - _LEAST_LONGITUDE) % (360 * UNITS_PER_DEGREE),
        gear=_FORWARD,
        speed=_NO_SPEED if speed is None else min(round(speed * 50), _NO_SPEED),
        heading=_NO_HEADING if heading is None else round(heading * 80) % _NO_HEADING,
        **_BLANK_BSM,
    )
    message = _BSM_ID.to_bytes(2, "big") + prefixed_number(len(bsm)) + bsm
    data = security.signed(message, _BSM_PSID, utc) if signed else security.unsecured(message)
    return bytes([_VERSION, _PSID_ONLY, _BSM_PSID]) + prefixed_number(len(data)) + data
