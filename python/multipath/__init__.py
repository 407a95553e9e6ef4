"""gr-multipath: delay, Doppler and gain of every path, from ordinary 802.11p traffic."""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

# Names load on first use, so that array work needs no GNU Radio runtime and blocks need no Qt.
_HOMES = {
    "InputError": "errors",
    "Calibration": "estimation.calibration",
    "OfdmGrid": "estimation.grid",
    "PathEstimate": "estimation.result",
    "RadioErrors": "estimation.options",
    "PaperOptions": "estimation.options",
    "estimate_paths": "estimation.estimate",
    "ambiguity": "estimation.ambiguity",
    "approximate_ambiguity": "estimation.ambiguity",
    "cramer_rao_bound": "estimation.bounds",
    "single_path_bound": "estimation.bounds",
    "read_results": "io.results",
    "channel_statistics": "analysis.windows",
    "fit_path_loss": "analysis.path_loss",
    "distil_model": "analysis.distil",
    "map_reflectors": "mapping",
    "ChannelModel": "analysis.model",
    "MeasuredDrive": "simulation.measured_stream",
    "from_pmt": "blocks.core.messages",
    "record_from_pmt": "blocks.core.messages",
    "to_pmt": "blocks.core.messages",
}
_BLOCKS = (
    "channel",
    "file_sink",
    "frame_decoder",
    "frame_sync",
    "locator",
    "multipath_estimator",
    "ofdm_demodulator",
    "path_tracker",
    "recording_source",
    "sounder",
    "symbol_reencoder",
    "transmitter",
)
_DISPLAYS = ("angle_map", "delay_doppler_map", "link_status", "path_history", "qt_adapter", "short_tags")
_HOMES |= {name: f"blocks.{name}" for name in _BLOCKS}
_HOMES |= {name: f"blocks.displays.{name}" for name in _DISPLAYS}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
