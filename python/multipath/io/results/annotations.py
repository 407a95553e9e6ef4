"""SigMF metadata with an annotation for each frame, for viewers such as Inspectrum and IQEngine."""

import heapq
import json
from collections.abc import Iterator
from typing import Any, BinaryIO

from ...errors import InputError
from ...phy.rates import MCS_NAMES, frame_samples
from ...records import Record
from ..recordings import Recording
from ..recordings.sigmf_input import first_index
from ..recordings.sigmf_output import capture_info, global_info
from .spooled import SpooledWriter
from .writer import Provenance

_EXTENSION = {"name": "multipath", "version": "1.0.0", "optional": True}


def _captures(recording: Recording) -> list[dict[str, Any]]:
    captures, sample, position = [], 0, 0
    for segment in recording.segments:
        header_bytes = segment.byte_offset - position
        captures.append(capture_info(sample, segment.frequency, segment.utc_ns, header_bytes=header_bytes))
        sample += segment.byte_count // recording.stride
        position = segment.byte_offset + segment.byte_count
    return captures


class AnnotationWriter(SpooledWriter):
    def describe(self, provenance: Provenance, recording: Recording | None) -> None:
        if self.file.size and recording != self.options.recording:
            name = recording.name if recording else "another source"
            raise InputError(
                f"SigMF annotations describe one recording, so {self.target} leaves out the frames of {name}"
            )
        super().describe(provenance, recording)

    def _metadata(self) -> dict[str, Any]:
        """That of the recording, pointing at its samples where SigMF allows: in the same folder."""
        recording = self.options.recording
        if recording is None:
            info, captures, older = (
                global_info("cf32", self.options.bandwidth),
                [{"core:sample_start": 0}],
                [],
            )
        elif source := recording.sigmf_metadata:
            info, captures, older = dict(source["global"]), source["captures"], source["annotations"]
        else:
            info = global_info(str(recording.format).replace("24", "32"), recording.sample_rate)
            info["core:num_channels"], captures, older = recording.channels, _captures(recording), []
        info.pop("core:dataset", None)
        data = recording and recording.data
        beside = data and data.parent.resolve() == self.target.parent.resolve() and data.suffix != ".sigmf"
        if data and beside and "24" not in str(recording and recording.format):
            info["core:dataset"] = data.name
        elif not self.target.with_suffix(".sigmf-data").exists():
            info["core:metadata_only"] = True
        others = [each for each in info.get("core:extensions", []) if each.get("name") != _EXTENSION["name"]]
        info |= {"core:extensions": [*others, _EXTENSION], "multipath:provenance": self.first_provenance}
        return {"global": info, "captures": captures, "annotations": older}

    def _annotation(self, record: Record, origin: int, is_first: bool) -> dict[str, Any]:
        recording, bandwidth = self.options.recording, self.options.bandwidth
        step = recording.sample_rate / bandwidth if recording else 1
        centre = record["center_freq_hz"] or (recording.offset if recording else 0.0)
        if is_first:  # its provenance is in the global object
            record.pop("provenance", None)
        rate = MCS_NAMES[record["mcs"]]
        return {
            "core:sample_start": origin + record["start_sample"],
            "core:sample_count": round(frame_samples(record["mcs"], record["length"]) * step),
            "core:freq_lower_edge": centre - bandwidth / 2,
            "core:freq_upper_edge": centre + bandwidth / 2,
            "core:label": record["transmitter"] or ("802.11" if record["fcs_ok"] else "bad FCS"),
            "core:comment": f"{rate}, {record['length']} bytes, {len(record['paths'])} paths",
            "core:generator": "gr-multipath",
            "multipath:record": record,
        }

    def convert(self, records: Iterator[Record], file: BinaryIO) -> None:
        metadata = self._metadata()
        origin = first_index(metadata)
        older = [each for each in metadata.pop("annotations") if "multipath:record" not in each]
        ours = (self._annotation(record, origin, not index) for index, record in enumerate(records))
        file.write(json.dumps(metadata, indent=1)[:-2].encode() + b',\n "annotations": [')
        for index, annotation in enumerate(
            heapq.merge(older, ours, key=lambda each: each.get("core:sample_start", 0))
        ):
            file.write((",\n  " if index else "\n  ").encode() + json.dumps(annotation).encode())
        file.write(b"\n ]\n}\n")
