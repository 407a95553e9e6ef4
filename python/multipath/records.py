"""A frame's record: the same dictionary in messages, in Python and in result files.

Each field is declared once, in FRAME_FIELDS. New records, the columns of the result files and the tables of
docs/records.md all follow from it.
"""

from dataclasses import dataclass
from enum import Enum
from typing import Any

from .kernels import kernels

RECORD_FORMAT = 1
DEFAULT_CARRIER_HZ = 5.9e9  # where a recording does not say
SPEED_OF_LIGHT = 299_792_458.0

Record = dict[str, Any]


class Kind(Enum):
    """The type of a field. The value is its name in docs/records.md."""

    INTEGER = "integer"
    NUMBER = "number"
    FLAG = "boolean"
    TEXT = "text"
    COMPLEX = "[re, im]"
    COMPLEXES = "list of [re, im]"
    BYTES = "bytes"
    INTEGERS = "list of integers"
    MATRIX = "complex matrix"
    ENTRIES = "list"  # of dictionaries
    GROUP = "dictionary"


@dataclass(frozen=True)
class Field:
    """optional: the key is absent until something sets it. Otherwise a new record has it, with the value
        `blank`, or with an empty list if it holds entries.
    stored: whether result files hold it.
    digits: the significant digits to which it is rounded, which are well beyond what a frame can measure.
    entry, fields: for Kind.ENTRIES, what one entry is called in column names, and the fields that it has.
        A Kind.GROUP is one such entry, or null.
    """

    name: str
    kind: Kind
    meaning: str
    unit: str = ""
    optional: bool = False
    blank: Any = None
    stored: bool = True
    digits: int | None = None
    entry: str = ""
    fields: tuple["Field", ...] = ()


_GAIN = Field(
    "gain",
    Kind.COMPLEX,
    "The complex gain at the frame's first symbol. With several antennas it is the first's.",
    digits=6,
)
_GAINS = Field("gains", Kind.COMPLEXES, "With several antennas, the gain on each.", optional=True, digits=6)

PATH_FIELDS = (
    Field("delay_ns", Kind.NUMBER, "The delay, relative to the first path.", "ns", digits=6),
    Field(
        "doppler_hz",
        Kind.NUMBER,
        "The Doppler shift, relative to the first path. It is positive when the path is getting shorter.",
        "Hz",
        digits=6,
    ),
    Field("power_db", Kind.NUMBER, "The power, relative to the strongest path.", "dB", digits=5),
    _GAIN,
    Field(
        "delay_std_ns",
        Kind.NUMBER,
        "The standard deviation of `delay_ns`, or null if the method gives none.",
        "ns",
        digits=3,
    ),
    Field("doppler_std_hz", Kind.NUMBER, "The standard deviation of `doppler_hz`, or null.", "Hz", digits=3),
    Field(
        "track",
        Kind.INTEGER,
        "A number that stays the same for this path in each frame of a transmitter. It is null without the "
        "tracker, or if the frame has no address.",
    ),
    Field(
        "track_age",
        Kind.INTEGER,
        "The number of frames in which the track has been seen; 1 means that it is new.",
        optional=True,
    ),
    Field(
        "smoothed_delay_ns",
        Kind.NUMBER,
        "The track's delay, from this frame and earlier ones.",
        "ns",
        optional=True,
        digits=6,
    ),
    Field(
        "smoothed_doppler_hz",
        Kind.NUMBER,
        "The track's Doppler shift, smoothed likewise.",
        "Hz",
        optional=True,
        digits=6,
    ),
    Field(
        "smoothed_power_db",
        Kind.NUMBER,
        "The track's power, smoothed likewise.",
        "dB",
        optional=True,
        digits=5,
    ),
    _GAINS,
    Field(
        "angle_deg",
        Kind.NUMBER,
        "With several antennas, the angle of arrival from broadside, positive towards the last antenna. "
        "It is null if the gains do not look like one plane wave.",
        "degrees",
        optional=True,
        digits=5,
    ),
    Field(
        "angle_std_deg",
        Kind.NUMBER,
        "The standard deviation of `angle_deg`.",
        "degrees",
        optional=True,
        digits=3,
    ),
)

SCATTER_FIELDS = (
    Field(
        "delay_ns", Kind.NUMBER, "The delay, relative to the first path. It may be negative.", "ns", digits=6
    ),
    Field("doppler_hz", Kind.NUMBER, "The Doppler shift, relative to the first path.", "Hz", digits=6),
    _GAIN,
    _GAINS,
)

TONE_FIELDS = (
    Field("frequency_hz", Kind.NUMBER, "The tone's frequency, from the channel's centre.", "Hz", digits=8),
    Field("power_dbfs", Kind.NUMBER, "The tone's power, on the scale of the frame's.", "dBFS", digits=5),
)

GAIN_STEP_FIELDS = (
    Field("time_us", Kind.NUMBER, "When the gain stepped, from the start of the frame.", "µs", digits=5),
    Field("gain_db", Kind.NUMBER, "By how much the gain rose.", "dB", digits=4),
    Field(
        "antenna", Kind.INTEGER, "With several antennas, the one whose gain stepped, from 0.", optional=True
    ),
)

SKEW_FIELDS = (
    Field("antenna", Kind.INTEGER, "The antenna whose samples were late or early, from 0."),
    Field("delay_ns", Kind.NUMBER, "By how much they were later than the first antenna's.", "ns", digits=6),
)

POSITION_FIELDS = (
    Field("latitude_deg", Kind.NUMBER, "The latitude on WGS 84. North is positive.", "°"),
    Field("longitude_deg", Kind.NUMBER, "The longitude. East is positive.", "°"),
    Field("speed_mps", Kind.NUMBER, "The speed over the ground, or null if it is not known.", "m/s"),
    Field("heading_deg", Kind.NUMBER, "The direction of travel, clockwise from true north, or null.", "°"),
)

NOTCH_FIELDS = (
    Field("subcarriers", Kind.INTEGER, "How many subcarriers were left out of the fit."),
    Field(
        "gain_db", Kind.NUMBER, "The gain of the weakest of them, against the fitted channel.", "dB", digits=3
    ),
)

DELAY_RANGE_FIELDS = (
    Field("low_ns", Kind.NUMBER, "The lowest delay, from the frame's timing.", "ns", digits=5),
    Field("high_ns", Kind.NUMBER, "The highest delay.", "ns", digits=5),
)

DOPPLER_RANGE_FIELDS = (
    Field(
        "low_hz",
        Kind.NUMBER,
        "The lowest Doppler shift, from the frame's mean carrier offset.",
        "Hz",
        digits=5,
    ),
    Field("high_hz", Kind.NUMBER, "The highest Doppler shift.", "Hz", digits=5),
)

# This is also the order of the CSV columns. Add new fields at the end, so that older columns stay in place.
FRAME_FIELDS = (
    Field("format", Kind.INTEGER, "The version of the record format, now 1.", blank=RECORD_FORMAT),
    Field(
        "start_sample",
        Kind.INTEGER,
        "Where the short training field starts, in the input's own samples. It follows the first strong "
        "path.",
        "samples",
    ),
    Field(
        "time_s",
        Kind.NUMBER,
        "The same instant as a time. It includes the time lost in overflows and between captures, which "
        "`start_sample` does not.",
        "s",
    ),
    Field(
        "utc",
        Kind.NUMBER,
        "The time since 1970, to 0.3 µs, from `rx_time` or the metadata. It is null if it is not known.",
        "s",
    ),
    Field("center_freq_hz", Kind.NUMBER, "The channel's centre frequency, or null if it is not known.", "Hz"),
    Field("mcs", Kind.INTEGER, "The modulation and coding scheme, from 0 (BPSK 1/2) to 7 (64-QAM 3/4)."),
    Field("length", Kind.INTEGER, "The length of the PSDU, including the FCS.", "bytes"),
    Field("fcs_ok", Kind.FLAG, "Whether the frame check sequence (FCS) was right."),
    Field("transmitter", Kind.TEXT, "MAC address 2. It is null if the frame has none or the FCS failed."),
    Field("sequence", Kind.INTEGER, "The MAC sequence number, which is null in the same cases."),
    Field(
        "snr_db",
        Kind.NUMBER,
        "The signal power over the noise power in the channel bandwidth. Distortion counts as noise.",
        "dB",
        digits=4,
    ),
    Field(
        "power_dbfs",
        Kind.NUMBER,
        "The received power without DC and tones. A full-scale tone has 0.",
        "dBFS",
        digits=5,
    ),
    Field(
        "cfo_hz",
        Kind.NUMBER,
        "The frequency offset of the first path, or of the frame if it has no paths.",
        "Hz",
        digits=8,
    ),
    Field(
        "clock_ppm",
        Kind.NUMBER,
        "How fast the sender's clock runs. Short frames measure it poorly, and without paths it is mostly "
        "null.",
        "ppm",
        digits=5,
    ),
    Field("calibrated", Kind.FLAG, "Whether a calibration was applied.", blank=False),
    Field("skipped", Kind.FLAG, "Whether a live receiver had no time to fit this frame.", blank=False),
    Field(
        "residual_db",
        Kind.NUMBER,
        "The power that paths and scatter leave unexplained, noise included, over the signal power. It is "
        "null if the FCS failed.",
        "dB",
        digits=4,
    ),
    Field("delay_spread_ns", Kind.NUMBER, "The RMS delay spread of paths and scatter.", "ns", digits=5),
    Field("doppler_spread_hz", Kind.NUMBER, "The RMS Doppler spread of paths and scatter.", "Hz", digits=5),
    Field(
        "source", Kind.TEXT, "The recording's file, or FILE:NAME, when `replay` has several.", optional=True
    ),
    Field(
        "psdu",
        Kind.BYTES,
        "The frame's bytes, on request: hexadecimal in files, and a u8vector in messages. With a wrong FCS "
        "they are the decoder's best guess.",
        optional=True,
    ),
    Field(
        "paths",
        Kind.ENTRIES,
        "The arrivals that the frame shows to be distinct, in order of delay. The list is empty if the fit "
        "explains less than it misses, and if the FCS failed and failed frames were not asked for.",
        entry="path",
        fields=PATH_FIELDS,
    ),
    Field(
        "scatter",
        Kind.ENTRIES,
        "The rest of the fit, in order of delay. With `paths` it makes up the whole channel, but an entry "
        "claims no reflector. It is empty if there are no paths.",
        entry="scatter",
        fields=SCATTER_FIELDS,
    ),
    Field(
        "scatter_db",
        Kind.NUMBER,
        "The scatter's share of the power, or null if there is none.",
        "dB",
        digits=4,
    ),
    Field(
        "calibration_kind",
        Kind.TEXT,
        "It is `self` if the response was learnt from the sender's frames, `cable` if only a cable "
        "calibration applied, and null if none did.",
    ),
    Field(
        "tracks_ended",
        Kind.INTEGERS,
        "From the tracker: this transmitter's tracks that have now gone unseen for `max_age` (1 s).",
        optional=True,
    ),
    Field(
        "tones",
        Kind.ENTRIES,
        "The steady tones that were taken out of the frame, if there were any.",
        optional=True,
        entry="tone",
        fields=TONE_FIELDS,
    ),
    Field(
        "gain_steps",
        Kind.ENTRIES,
        "The steps of the receiver's gain that were undone in the frame, if there were any.",
        optional=True,
        entry="gain_step",
        fields=GAIN_STEP_FIELDS,
    ),
    Field(
        "coarse",
        Kind.FLAG,
        "It is true if a live receiver had time only for the strong components of this frame.",
        optional=True,
    ),
    Field(
        "angles_calibrated",
        Kind.FLAG,
        "With several antennas, whether the phase between them was calibrated. If not, all angles have an "
        "unknown offset.",
        optional=True,
    ),
    Field(
        "sender_position",
        Kind.GROUP,
        "On request: where the frame says that its transmitter is, or null.",
        optional=True,
        entry="sender",
        fields=POSITION_FIELDS,
    ),
    Field(
        "receiver_position",
        Kind.GROUP,
        "On request: where the receiver is, or null.",
        optional=True,
        entry="receiver",
        fields=POSITION_FIELDS,
    ),
    Field("distance_m", Kind.NUMBER, "The distance between the two, or null.", "m", optional=True),
    Field("closing_speed_mps", Kind.NUMBER, "How fast that distance shrinks, or null.", "m/s", optional=True),
    Field("bandwidth_hz", Kind.NUMBER, "The channel's bandwidth, which is the FFT's sample rate.", "Hz"),
    Field(
        "first_delay_ns",
        Kind.NUMBER,
        "The first path's own delay, from the timing of Y. It is a time of flight only if both ends share "
        "that timing.",
        "ns",
        digits=7,
    ),
    Field(
        "dc_notch",
        Kind.GROUP,
        "A notch at the receiver's DC, as from a DC blocker, if there was one. It is no part of the paths or "
        "the scatter.",
        optional=True,
        entry="dc_notch",
        fields=NOTCH_FIELDS,
    ),
    Field(
        "needed_delay_range",
        Kind.GROUP,
        "If an echo lay outside `delay_range`: the least range that holds it too. The fit followed it there.",
        optional=True,
        entry="needed_delay",
        fields=DELAY_RANGE_FIELDS,
    ),
    Field(
        "needed_doppler_range",
        Kind.GROUP,
        "The same for `doppler_range`.",
        optional=True,
        entry="needed_doppler",
        fields=DOPPLER_RANGE_FIELDS,
    ),
    Field(
        "skews",
        Kind.ENTRIES,
        "With several antennas, the delays between their channels that were found and undone in the frame, "
        "if there were any.",
        optional=True,
        entry="skew",
        fields=SKEW_FIELDS,
    ),
    Field("tid", Kind.INTEGER, "The QoS queue in which `sequence` counts, or null if the frame names none."),
    Field(
        "clipped",
        Kind.FLAG,
        "Whether the converter or the recording's format clipped the frame. Its level then reads too low.",
        blank=False,
    ),
    Field(
        "neighbour_hz",
        Kind.NUMBER,
        "If the frame seems to have folded in from the next channel: how far that lies from the receiver's. "
        "It then has no paths, since they would be those of the receiver's filter.",
        "Hz",
        optional=True,
    ),
    Field("recovered", Kind.FLAG, "It is true if the FCS was right only after a retry.", optional=True),
    Field(
        "failure",
        Kind.TEXT,
        "On request, the likely cause of a wrong FCS: `weak`, `fade`, `late_echoes`, `collision`, "
        "`clipping`, `cut`, `other_standard` or `unknown`.",
        optional=True,
    ),
    Field(
        "probable_transmitter",
        Kind.TEXT,
        "With `failure`: the sender of the last 10 s whose address the frame clearly matches, or null.",
        optional=True,
    ),
    Field(
        "address_evidence",
        Kind.BYTES,
        "Only in messages and tags, before the tracker, which makes `probable_transmitter` of it.",
        optional=True,
        stored=False,
    ),
    Field(
        "origin",
        Kind.INTEGER,
        "Only in messages and tags: a number that stands for the recording and the settings. `file_sink` "
        "gets its provenance from it, so a block of your own should pass it on.",
        optional=True,
        stored=False,
    ),
    Field(
        "Y",
        Kind.MATRIX,
        "The received symbols, on request, with a row for each symbol. With several antennas, Y and H have "
        "one such matrix for each.",
        optional=True,
    ),
    Field("X", Kind.MATRIX, "The sent symbols, on request.", optional=True),
    Field("H", Kind.MATRIX, "The channel of the whole fit, on request. Y is close to X * H.", optional=True),
)


def names_of(kind: Kind) -> tuple[str, ...]:
    """The names of the frame's fields of this kind."""
    return tuple(field.name for field in FRAME_FIELDS if field.kind is kind)


STORED_FIELDS = tuple(field for field in FRAME_FIELDS if field.stored)
ARRAY_FIELDS, LIST_FIELDS = names_of(Kind.MATRIX), names_of(Kind.ENTRIES)
_BLANK = {field.name: field.blank for field in FRAME_FIELDS if not field.optional}
_BLANK_LISTS = [name for name in LIST_FIELDS if name in _BLANK]
# The optional fields that a header may bring
_OF_FAILURE = ("recovered", "failure", "probable_transmitter", "address_evidence")
_FROM_HEADER = dict.fromkeys(["tones", "gain_steps", "neighbour_hz", "origin", *_OF_FAILURE])
_WITH_PSDU = _FROM_HEADER | {"psdu": None}


def _digits_of(fields: tuple[Field, ...]) -> dict[str, Any]:
    return {field.name: digits for field in fields if (digits := field.digits or _digits_of(field.fields))}


# Numbers are rounded when they enter a record, so that they are short in files and the same in messages.
DIGITS = _digits_of(FRAME_FIELDS)


def new_record(header: Record, with_psdu: bool = False) -> Record:
    """The record of a frame without paths, from what its `frame` tag holds."""
    record = kernels.filled(_BLANK, header, _WITH_PSDU if with_psdu else _FROM_HEADER, DIGITS)
    for name in _BLANK_LISTS:
        record[name] = []
    return record
