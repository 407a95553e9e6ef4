"""SigMF metadata with an annotation for each frame, for viewers such as Inspectrum and IQEngine."""

import heapq
import json
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from ...errors import InputError
from ...phy.rates import MCS_NAMES, frame_samples
from ...records import Record
from ..files import is_dataset_link
from ..kinds import ANNOTATIONS
from ..recordings import FORMATS, Recording
from ..recordings.describe import ENDLESS
from ..recordings.sigmf_captures import first_index
from ..recordings.sigmf_input import DATA
from ..recordings.sigmf_output import capture_info, global_info
from ..recordings.sources import PlainFile
from .spooled import SpooledWriter
from .writer import Provenance

_EXTENSION = {"name": "multipath", "version": "1.0.0", "optional": True}
_ABOUT_THE_DATASET = ("core:dataset", "core:trailing_bytes", "core:metadata_only")
_FILE_NAME = re.compile(r'[^/\\:*?"<>|]+')  # as SigMF's schema allows it in core:dataset
_PROPER_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z")


def _global(recording: Recording) -> dict[str, Any]:
    """The recording's own global object, if it has one, corrected to how it was read."""
    made = global_info(str(recording.format).replace("24", "32"), recording.sample_rate)
    own = recording.sigmf_metadata["global"] if recording.sigmf_metadata else made
    info = {key: value for key, value in own.items() if key not in _ABOUT_THE_DATASET}
    info |= {key: made[key] for key in ("core:datatype", "core:sample_rate", "core:version")}
    return info | {"core:num_channels": recording.channels}


def _captures(recording: Recording, header_bytes: list[int]) -> list[dict[str, Any]]:
    metadata, captures, sample, lost = recording.sigmf_metadata, [], 0, 0
    for index, segment in enumerate(recording.segments):
        own = dict(metadata["captures"][index]) if metadata else {}
        own.pop("core:header_bytes", None)
        own.pop("core:frequency", None)
        if segment.undated or not _PROPER_TIME.fullmatch(own.get("core:datetime", "")):
            own.pop("core:datetime", None)
        # Without a time stamp, only the index can show a gap.
        lost += round((segment.lost or 0) * recording.sample_rate)
        counted = sample + lost if lost and segment.utc_ns is None and not metadata else None
        captures.append(
            capture_info(
                sample,
                segment.frequency,
                segment.utc_ns,
                global_index=counted,
                header_bytes=header_bytes[index],
            )
            | own
        )
        sample += segment.byte_count // recording.stride
    return captures


def _other_bytes(recording: Recording, size: int) -> list[int]:
    """How many of the file's bytes are not samples, before each segment and after the last."""
    counts, position = [], 0
    for segment in recording.segments:
        counts.append(segment.byte_offset - position)
        position = segment.byte_offset + segment.byte_count // recording.stride * recording.stride
    return [*counts, max(0, size - position)]


def _link(link: Path, data: Path) -> bool:
    """Whether `link` leads to the samples afterwards. A file of that name is never replaced."""
    with suppress(OSError):  # it exists, or the file system has no links
        link.symlink_to(os.path.relpath(data.resolve(), link.parent.resolve()))
    return link.exists() and link.samefile(data)


def _described(recording: Recording, target: Path) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The global object and the captures, which lead to the samples where SigMF has a way.

    core:dataset may name only a file in the same folder, and never a .sigmf-data. That must have the base
    name of the metadata, so it gets a link of that name.
    """
    info, source, link = _global(recording), recording.source, target.with_suffix(DATA)
    if is_dataset_link(link) and link.absolute() not in recording.files:
        link.unlink()
    if isinstance(source, PlainFile) and recording.format in FORMATS.values() and not recording.polar:
        *headers, trailing = _other_bytes(recording, source.size)
        if source.path.suffix.lower() == DATA:
            if not any(headers) and trailing < recording.stride and _link(link, source.path):
                return info, _captures(recording, headers)
        elif source.path.parent.resolve() == target.parent.resolve() and _FILE_NAME.fullmatch(
            source.path.name
        ):
            if source.path.suffix.lower() == ".sigmf":  # the hash is of one member of the archive
                info.pop("core:sha512", None)
            info |= {"core:dataset": source.path.name} | (
                {"core:trailing_bytes": trailing} if trailing else {}
            )
            return info, _captures(recording, headers)
    return info | {"core:metadata_only": True}, _captures(recording, [0] * len(recording.segments))


class AnnotationWriter(SpooledWriter):
    kind = ANNOTATIONS

    def describe(self, provenance: Provenance, recording: Recording | None) -> None:
        if self.file.size and recording != self.options.recording:
            name = recording.name if recording else "another source"
            raise InputError(
                f"SigMF annotations describe one recording, so {self.target} leaves out the frames of {name}"
            )
        super().describe(provenance, recording)

    def _metadata(self, provenance: Provenance) -> dict[str, Any]:
        recording = self.options.recording
        if recording:
            info, captures = _described(recording, self.target)
        else:
            info, captures = global_info("cf32", self.options.bandwidth), [{"core:sample_start": 0}]
            if not self.target.with_suffix(DATA).exists():  # which another block may have recorded
                info["core:metadata_only"] = True
        older = recording.sigmf_metadata["annotations"] if recording and recording.sigmf_metadata else []
        others = [each for each in info.get("core:extensions", []) if each.get("name") != _EXTENSION["name"]]
        info |= {"core:extensions": [*others, _EXTENSION], "multipath:provenance": provenance}
        return {"global": info, "captures": captures, "annotations": older}

    def _annotation(self, record: Record, origin: int, samples: int, is_first: bool) -> dict[str, Any]:
        recording, bandwidth = self.options.recording, self.options.bandwidth
        step = recording.sample_rate / bandwidth if recording else 1
        centre = record["center_freq_hz"] or (recording.offset if recording else 0.0)
        if is_first:  # its provenance is in the global object
            record.pop("provenance", None)
        rate, length = MCS_NAMES[record["mcs"]], round(frame_samples(record["mcs"], record["length"]) * step)
        return {
            "core:sample_start": origin + record["start_sample"],
            "core:sample_count": min(length, samples - record["start_sample"]),  # the end may cut a frame
            "core:freq_lower_edge": centre - bandwidth / 2,
            "core:freq_upper_edge": centre + bandwidth / 2,
            "core:label": record["transmitter"] or ("802.11" if record["fcs_ok"] else "bad FCS"),
            "core:comment": f"{rate}, {record['length']} bytes, {len(record['paths'])} paths",
            "core:generator": "gr-multipath",
            "multipath:record": record,
        }

    def convert(self, records: Iterator[Record], provenance: Provenance, file: BinaryIO) -> None:
        metadata, recording = self._metadata(provenance), self.options.recording
        origin, samples = first_index(metadata), recording.samples if recording else ENDLESS
        older = (each for each in metadata.pop("annotations") if "multipath:record" not in each)
        ours = (self._annotation(record, origin, samples, not index) for index, record in enumerate(records))
        file.write(json.dumps(metadata, indent=1)[:-2].encode() + b',\n "annotations": [')
        for index, annotation in enumerate(
            heapq.merge(older, ours, key=lambda each: each.get("core:sample_start", 0))
        ):
            file.write((",\n  " if index else "\n  ").encode() + json.dumps(annotation).encode())
        file.write(b"\n ]\n}\n")
