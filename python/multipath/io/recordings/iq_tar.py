"""Rohde & Schwarz's iq-tar: a tar archive with an XML file of parameters and a file of samples."""

from pathlib import PurePosixPath
from xml.parsers import expat

from ...errors import InputError, check_number, check_whole
from .describe import Recording, Segment, size_note
from .formats import FORMATS
from .sources import Source
from .tar import list_members

_MOST_XML_BYTES = 2**22  # an analyser's preview takes 34 kB a channel
_TYPES = {"int8": "ci8", "int16": "ci16", "int32": "ci32", "float32": "cf32", "float64": "cf64"}


def _parameters(xml: bytes) -> dict[str, str]:
    """The text of the first element of each name."""
    found: dict[str, str] = {}
    text: list[str] = []

    def refuse(*_: object) -> None:
        raise InputError("its XML has a DOCTYPE, which could define entities of any size")

    def end(name: str) -> None:
        found.setdefault(name, "".join(text).strip())
        text.clear()

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler, parser.EndElementHandler = refuse, end
    parser.StartElementHandler, parser.CharacterDataHandler = lambda *_: text.clear(), text.append
    try:
        parser.Parse(xml, True)
    except InputError:
        raise
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise InputError(f"its XML is broken: {error}") from None
    return found


def describe_iq_tar(source: Source) -> Recording:
    members, notes = list_members(source, (".xml",), _MOST_XML_BYTES)
    described = (_parameters(member.content) for member in members.values() if member.content)
    if not (values := next((each for each in described if "RS_IQ_TAR_FileFormat" in each), None)):
        raise InputError("it is a tar archive, but has no XML file of an iq-tar, and is not named .sigmf")

    def number(name: str, default: str = "") -> float:
        try:
            return float(text := values.get(name) or default)
        except ValueError:
            raise InputError(f"its {name} must be a number, not {text!r}") from None

    layout, data_type = values.get("Format", "").lower(), values.get("DataType", "").lower()
    if layout not in ("complex", "polar"):
        raise InputError(f"its Format is {layout!r}, but IQ samples are complex or polar")
    if data_type not in _TYPES or (layout == "polar" and "int" in data_type):
        raise InputError(f"its DataType is {data_type!r}, which iq-tar does not have for {layout} samples")
    name = PurePosixPath(values.get("DataFilename", "")).name
    if not (data := next((member for path, member in members.items() if path.name == name), None)):
        raise InputError(f"it lacks the file of samples that its XML names, {name!r}")

    sample_format = FORMATS[_TYPES[data_type]]
    channels = check_whole("NumberOfChannels", number("NumberOfChannels", "1"), 1, 1024)
    stated = check_whole("Samples", number("Samples"), 0, 2**62) * channels * 2 * sample_format.size
    volts = check_number("ScalingFactor", number("ScalingFactor", "1"), 1e-20, 1e10)
    frequency = check_number("CenterFrequency", number("CenterFrequency", "0"), 0, 1e13)
    # DateTime is the instrument's local time, without the zone, so it gives no UTC.
    return Recording(
        source,
        sample_format,
        (Segment(data.offset, data.size, frequency=frequency or None),),
        check_number("Clock", number("Clock"), 0, 1e12),
        channels,
        scale=volts * sample_format.full_scale,
        polar=layout == "polar",
        notes=notes + size_note(stated, data.size),
    )
