"""Writes IQ samples as a SigMF recording."""

import json
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ..files import AppendOnlyFile, check_writable, replacing
from ..guard import may_replace, move_aside
from ..kinds import SIMULATED, SIMULATION
from .formats import FORMATS

_SIGMF_VERSION = "1.2.0"


def sigmf_paths(name: str | Path) -> tuple[Path, Path]:
    """The metadata and data files, from either one or from their base name."""
    path = Path(name)
    base = path.with_suffix("") if path.suffix.lower() in (".sigmf-meta", ".sigmf-data", ".sigmf") else path
    return Path(f"{base}.sigmf-meta"), Path(f"{base}.sigmf-data")


def format_time(utc_ns: int) -> str:
    seconds, nanoseconds = divmod(utc_ns, 10**9)
    return f"{datetime.fromtimestamp(seconds, timezone.utc):%Y-%m-%dT%H:%M:%S}.{nanoseconds:09d}Z"


def global_info(datatype: str, sample_rate: float) -> dict[str, Any]:
    return {
        "core:datatype": datatype if datatype.endswith(("8", "_be")) else f"{datatype}_le",
        "core:sample_rate": sample_rate,
        "core:version": _SIGMF_VERSION,
        "core:recorder": f"gr-multipath {__version__}",
    }


def capture_info(
    sample: int,
    frequency: float | None,
    utc_ns: int | None,
    *,
    global_index: int | None = None,
    header_bytes: int = 0,
) -> dict[str, Any]:
    capture = {
        "core:sample_start": sample,
        "core:global_index": global_index,
        "core:header_bytes": header_bytes or None,
        "core:frequency": frequency,
        "core:datetime": None if utc_ns is None else format_time(utc_ns),
    }
    return {key: value for key, value in capture.items() if value is not None}


class SigmfRecorder:
    """The metadata is on disk from the first sample on, so a killed run leaves a recording that opens.

    An earlier recording of the same name is moved aside, unless both are simulated.
    """

    def __init__(
        self, name: str | Path, sample_rate: float, description: str, format: str = "cf32", channels: int = 1
    ) -> None:
        self.meta_path, self.data_path = sigmf_paths(name)
        check_writable(self.meta_path)
        self._data = AppendOnlyFile(self.data_path)
        self._format = FORMATS[format]
        self._global = global_info(format, sample_rate) | {"core:description": description}
        if channels > 1:
            self._global["core:num_channels"] = channels
        self._captures: list[dict[str, Any]] = []
        self._saved = 0
        self.samples = 0

    def start_capture(
        self, frequency: float | None, utc_ns: int | None = None, global_index: int | None = None
    ) -> None:
        """The next samples follow a gap or a retune, or are the first."""
        if self._captures and self._captures[-1]["core:sample_start"] == self.samples:
            self._captures.pop()
        self._captures.append(capture_info(self.samples, frequency, utc_ns, global_index=global_index))

    def write(self, samples: np.ndarray) -> None:
        """samples: of shape (N,), or (N, channels)."""
        parts = np.ascontiguousarray(samples, np.complex64).ravel().view(np.float32)
        if self._format.kind == "i":
            scale = 2.0 ** (8 * self._format.size - 1)
            parts = np.clip(np.rint(parts * scale), -scale, scale - 1).astype(f"<i{self._format.size}")
        if not self._data.size and len(samples):
            self._make_room()
        if len(samples):
            self._data.append(memoryview(parts).cast("B"))
        self.samples += len(samples)
        # Rewriting costs time in step with the captures, so with many of them it is done less often.
        if self.samples and len(self._captures) > self._saved * 1.02:
            self._save_metadata()

    def _make_room(self) -> None:
        paths = self.meta_path, self.data_path
        is_simulated = self._global["core:description"] == SIMULATED
        if not (is_simulated and all(may_replace(path, SIMULATION) for path in paths)):
            move_aside(*paths)
        self._save_metadata()

    def _save_metadata(self) -> None:
        captures = self._captures or [{"core:sample_start": 0}]
        with replacing(self.meta_path) as file:
            file.write(
                json.dumps(
                    {"global": self._global, "captures": captures, "annotations": []}, indent=1
                ).encode()
            )
        self._saved = len(self._captures)

    def close(self) -> None:
        self._data.close(create=False)
        if self.samples:
            self._save_metadata()
