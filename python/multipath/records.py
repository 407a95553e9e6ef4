"""A frame's record: the same dictionary in messages, in Python and in result files. See docs/records.md."""

from typing import Any

RECORD_FORMAT = 1
DEFAULT_CARRIER_HZ = 5.9e9  # where a recording does not say
SPEED_OF_LIGHT = 299_792_458.0

Record = dict[str, Any]

FRAME_FIELDS = (
    "format",
    "start_sample",
    "time_s",
    "utc",
    "center_freq_hz",
    "mcs",
    "length",
    "fcs_ok",
    "transmitter",
    "sequence",
    "snr_db",
    "power_dbfs",
    "cfo_hz",
    "clock_ppm",
    "calibrated",
    "skipped",
    "residual_db",
    "delay_spread_ns",
    "doppler_spread_hz",
)
PATH_FIELDS = (
    "delay_ns",
    "doppler_hz",
    "power_db",
    "gain",
    "delay_std_ns",
    "doppler_std_hz",
    "track",
    "track_age",
    "smoothed_delay_ns",
    "smoothed_doppler_hz",
    "smoothed_power_db",
)
ARRAY_FIELDS = ("Y", "X", "H")
_BLANK = dict.fromkeys(FRAME_FIELDS) | {"format": RECORD_FORMAT, "calibrated": False, "skipped": False}


def new_record(header: Record, with_psdu: bool = False) -> Record:
    """The record of a frame without paths, from what its `frame` tag holds."""
    record = {**_BLANK, **header, "paths": []}
    for name in header.keys() - _BLANK.keys():
        del record[name]
    if with_psdu and "psdu" in header:
        record["psdu"] = header["psdu"]
    return record
