"""A frame's record: the same dictionary in messages, in Python and in result files."""

from typing import Any

RECORD_FORMAT = 1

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
PATH_FIELDS = ("delay_ns", "doppler_hz", "power_db", "gain", "delay_std_ns", "doppler_std_hz", "track")
