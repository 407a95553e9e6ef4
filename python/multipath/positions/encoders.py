"""The frames in which simulated vehicles say where they are."""

from ..errors import InputError, check_number
from ..phy.mac import DATA_FRAME_OVERHEAD, DEFAULT_ADDRESS, check_address, data_frame
from . import etsi, wave
from .geodesy import Position
from .sender import SNAP
from .times import is_date

MESSAGES = ("cam", "bsm")


def message_frame(
    message: str,
    position: Position,
    utc: float,
    transmitter: str = DEFAULT_ADDRESS,
    sequence: int = 0,
    *,
    signed: bool = False,
    length: int | None = None,
) -> bytes:
    """The PSDU of a data frame with a "cam" or a "bsm", which says that the sender is at `position` at `utc`.

    signed: put it in an IEEE 1609.2 envelope, with a signature of zeros.
    length: add zeros behind the packet until the PSDU has so many bytes.
    """
    if message not in MESSAGES:
        raise InputError(f"the message must be {' or '.join(MESSAGES)}, not {message!r}")
    if not is_date(utc):
        raise InputError(f"a message's time must lie between the years 2004 and 2100, not at {utc:g} s")
    check_number("the latitude", position.latitude_deg, -90, 90)
    check_number("the longitude", position.longitude_deg, -180, 180)
    check_number("the speed", position.speed_mps or 0, 0, float("inf"))
    address = bytes.fromhex(check_address(transmitter).replace(":", ""))
    if message == "cam":
        ethertype, packet = etsi.ETHERTYPE, etsi.cam_packet(position, utc, address, signed)
    else:
        ethertype, packet = wave.ETHERTYPE, wave.bsm_packet(position, utc, address, sequence, signed)
    body = SNAP + ethertype.to_bytes(2, "big") + packet
    shortest = len(body) + DATA_FRAME_OVERHEAD
    if length is not None and length < shortest:
        raise InputError(f"a frame with this {message} needs a length of at least {shortest}, not {length}")
    return data_frame(body + bytes((length or shortest) - shortest), transmitter, sequence)
