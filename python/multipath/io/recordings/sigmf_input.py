"""SigMF recordings and archives.

The sigmf library reads the metadata, and finds the samples in an archive.
"""

import re
import tarfile
import warnings
from contextlib import suppress
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from ...errors import InputError, check_number, check_whole
from ...stored import read_json
from .describe import Recording, Segment, lost_time
from .formats import FORMATS, SampleFormat

_MOST_METADATA_BYTES = 2**28
_DATETIME = re.compile(r"(\d{4}-\d\d-\d\d)[Tt ](\d\d:\d\d):(\d\d)(?:[.,](\d+))? ?(Z|z|[+-]\d\d:\d\d)?")


def _beside(path: Path, suffix: str) -> Path:
    """The file with this suffix instead, in whichever letter case exists."""
    options = [path.with_suffix(suffix), path.with_suffix(suffix.upper())]
    return next((option for option in options if option.exists()), options[0])


def sigmf_file(path: Path) -> Path | None:
    """The metadata file or archive that `path` names, if it names a SigMF recording at all."""
    if re.search(r"\.sigmf\.(gz|xz|zip)$", path.name.lower()):
        raise InputError("it is a compressed archive; unpack it first")
    if path.suffix.lower() in (".sigmf", ".sigmf-meta"):
        return path
    if path.suffix.lower() == ".sigmf-data":
        return _beside(path, ".sigmf-meta")
    options = [] if path.is_file() else [Path(f"{path}{suffix}") for suffix in (".sigmf-meta", ".sigmf")]
    return next((option for option in options if option.is_file()), None)


def _parse_time(text: Any) -> tuple[int, float]:
    """Nanoseconds since 1970, and the resolution in seconds."""
    try:
        date, minute, second, fraction, zone = _DATETIME.fullmatch(text.strip()).groups("")  # type: ignore[union-attr]
        moment = datetime.fromisoformat(f"{date}T{minute}{zone.strip('Zz')}")
        whole = int(moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp()) + int(second)
    except (AttributeError, ValueError):
        raise InputError(f"core:datetime must look like 2024-05-17T09:30:00.25Z, not {text!r}") from None
    return whole * 10**9 + int(fraction[:9].ljust(9, "0")), 10.0 ** -len(fraction)


def first_index(metadata: dict[str, Any]) -> int:
    """The index of the file's first sample. Writers differ on whether indices count from core:offset."""
    offset = check_whole("core:offset", metadata["global"].get("core:offset", 0), 0, 2**62)
    captures = metadata.get("captures") or [{}]
    return offset if captures[0].get("core:sample_start", offset) >= offset else 0


def _segments(
    metadata: dict[str, Any], position: int, end: int, stride: int, rate: float
) -> tuple[Segment, ...]:
    captures, origin = metadata.get("captures") or [{}], first_index(metadata)
    starts = [
        check_whole("core:sample_start", c.get("core:sample_start", origin), origin, 2**62) - origin
        for c in captures
    ]
    if starts != sorted(starts):
        raise InputError("its captures are not in order of core:sample_start")
    if starts[0]:
        captures, starts = [{}, *captures], [0, *starts]

    segments: list[Segment] = []
    stamp, skipped, frequency = None, 0, None
    for capture, start, stop in zip(captures, starts, [*starts[1:], 2**62], strict=True):
        position += check_whole("core:header_bytes", capture.get("core:header_bytes", 0), 0, 2**62)
        lost, utc_ns = None, None
        if "core:datetime" in capture:
            utc_ns, resolution = _parse_time(capture["core:datetime"])
            if stamp:
                lost = lost_time(utc_ns - stamp[0], start - stamp[1], rate, min(resolution, 1e-3))
            stamp = (utc_ns, start)
        if "core:global_index" in capture:
            before, skipped = (
                skipped,
                check_whole("core:global_index", capture["core:global_index"], 0, 2**62) - start,
            )
            if segments and skipped != before:
                lost = max(skipped - before, 0) / rate
                stamp = stamp if utc_ns is not None or not stamp else (stamp[0] + round(lost * 1e9), stamp[1])
        if "core:frequency" in capture:
            frequency = check_number("core:frequency", capture["core:frequency"], -1e13, 1e13)
        size = max(0, min((stop - start) * stride, end - position))
        segments.append(Segment(position, size, utc_ns, frequency, lost))
        position += size
    return tuple(segments)


def _open_archive(path: Path) -> tuple[dict[str, Any], Path, int, int]:
    """The metadata, the file with the samples, and where they start and end in it."""
    try:
        from jsonschema import ValidationError
        from sigmf import sigmffile
        from sigmf.error import SigMFError
    except ImportError:
        raise InputError(
            "reading an archive needs the sigmf package (pip install sigmf); or unpack it with tar"
        ) from None
    try:
        recording = sigmffile.fromarchive(str(path), skip_checksum=True)
    except (SigMFError, ValidationError, tarfile.TarError) as error:
        raise ValueError(error) from None
    return (
        recording.ordered_metadata(),
        path,
        recording.data_offset,
        recording.data_offset + recording.data_size_bytes,
    )


def _open_pair(path: Path) -> tuple[dict[str, Any], Path, int, int]:
    metadata = {"captures": [], "annotations": []} | read_json(path, "SigMF metadata", _MOST_METADATA_BYTES)
    # Debian has no package of the library, and a plain pair of files can do without it.
    with suppress(ImportError):
        from sigmf import SigMFFile

        metadata = SigMFFile(metadata=metadata).ordered_metadata()
    dataset = metadata["global"].get("core:dataset")
    data = path.with_name(Path(dataset).name) if dataset else _beside(path, ".sigmf-data")
    trailing = check_whole("core:trailing_bytes", metadata["global"].get("core:trailing_bytes", 0), 0, 2**62)
    return metadata, data, 0, data.stat().st_size - trailing


def _sample_format(datatype: Any) -> SampleFormat:
    if re.fullmatch(r"r[fiu]\d+(_[lb]e)?", str(datatype)):
        raise InputError(f"its samples are real ({datatype}), not complex")
    if not (found := FORMATS.get(re.sub("_le$|(?<=8)_be$", "", str(datatype)))):
        raise InputError(f"its core:datatype is {datatype!r}, not one such as cf32_le or ci16_le")
    return found


def describe_sigmf(
    name: str, path: Path, sample_format: SampleFormat | None, sample_rate: float | None
) -> Recording:
    """sample_format and sample_rate override the metadata."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            metadata, data, start, end = (_open_archive if path.suffix.lower() == ".sigmf" else _open_pair)(
                path
            )
        info = metadata["global"]
        sample_format = sample_format or _sample_format(info.get("core:datatype"))
        channels = check_whole("core:num_channels", info.get("core:num_channels", 1), 1, 1024)
        stated = sample_rate or info.get("core:sample_rate")
        rate = 0.0 if stated is None else check_number("core:sample_rate", stated, 1, 1e12)
        if not rate and len(metadata["captures"]) > 1:
            raise InputError("it has several captures but no core:sample_rate; give --sample-rate")
        segments = _segments(metadata, start, end, 2 * sample_format.size * channels, rate)
    except InputError:
        raise
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        detail = f"it lacks {error}" if isinstance(error, KeyError) else str(error).partition("\n")[0]
        raise InputError(f"its SigMF metadata or archive is broken: {detail}") from None
    return Recording(
        name, data, (data, path), sample_format, segments, rate, channels, sigmf_metadata=metadata
    )
