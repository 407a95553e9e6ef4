"""The filter response of a pair of radios, and the file that stores it."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, check_number
from ..stored import check_format, read_json
from .grid import OfdmGrid
from .options import MOST_ANTENNAS

CALIBRATION_FORMAT = 3
_KIND = "gr-multipath calibration"
_ADDRESS = re.compile(r"([0-9a-fA-F]{2}:){5}[0-9a-fA-F]{2}")
# Channels are 5 MHz apart, and a radio tunes to well within this of where it is told.
_SAME_FREQUENCY_HZ = 0.5e6


def _pairs(values: np.ndarray) -> list[list[float]]:
    return [[round(value.real, 7), round(value.imag, 7)] for value in values.tolist()]


def _values(pairs: list) -> np.ndarray:
    return np.array([complex(real, imaginary) for real, imaginary in pairs])


@dataclass(frozen=True, eq=False)
class Calibration:
    """response: the complex gain on each subcarrier of `grid`, with unit mean power and no mean delay.
    frames, scatter_db: how many frames it was learnt from, and how far a typical one lay from it.
    cfo_hz: the carrier offset of those frames. Only where it is known can the response follow the carrier.
    method: "cable", or "self" if it was learnt from a sender's frames over the air.
    transmitter: the only sender to whose frames it applies, or None for all.
    uncertainty_db: the expected power of its error, relative to its own.
    antennas: if it was learnt through a splitter, a row for each receive channel, with that channel's
        response over the first one's. `response` is then the first channel's.
    """

    grid: OfdmGrid
    response: np.ndarray
    frames: int = 0
    scatter_db: float | None = None
    center_freq_hz: float | None = None
    cfo_hz: float | None = None
    method: str = "cable"
    transmitter: str | None = None
    uncertainty_db: float | None = None
    antennas: np.ndarray | None = None

    def __post_init__(self) -> None:
        response = np.asarray(self.response, complex)
        if response.shape != (len(self.grid.subcarriers),):
            raise InputError(f"the response must have {len(self.grid.subcarriers)} values, one a subcarrier")
        every = response
        if self.antennas is not None:
            antennas = np.asarray(self.antennas, complex)
            if antennas.shape[1:] != response.shape or not 2 <= len(antennas) <= MOST_ANTENNAS:
                raise InputError(
                    f"antennas must have 2 to {MOST_ANTENNAS} rows, each as long as the response"
                )
            object.__setattr__(self, "antennas", antennas)
            every = np.vstack([response, antennas])
        if not np.all((np.abs(every) > 1e-6) & (np.abs(every) < 1e6)):
            raise InputError("the response's magnitudes must lie between 1e-6 and 1e6")
        if self.method not in ("cable", "self"):
            raise InputError(f"method must be 'cable' or 'self', not {self.method!r}")
        if self.transmitter is not None and not _ADDRESS.fullmatch(str(self.transmitter)):
            raise InputError(f"transmitter must be null or like 02:00:00:00:00:0a, not {self.transmitter!r}")
        object.__setattr__(self, "response", response)
        object.__setattr__(self, "transmitter", self.transmitter and self.transmitter.lower())

    def response_on(self, grid: OfdmGrid) -> np.ndarray:
        if not np.isclose(grid.symbol_time, self.grid.symbol_time, rtol=1e-6, atol=0):
            raise InputError(
                f"the calibration is for a bandwidth of {64e-6 / self.grid.symbol_time:g} MHz, not "
                f"{64e-6 / grid.symbol_time:g} MHz; calibrate again at this bandwidth"
            )
        if grid.subcarriers != self.grid.subcarriers:
            raise InputError("the calibration is for other subcarriers")
        return self.response

    def of_antennas(self, count: int) -> np.ndarray | None:
        """Each antenna's factor on the response, for a receiver with this many; None if it has none."""
        if self.antennas is None or count == 1:
            return None
        if len(self.antennas) != count:
            raise InputError(f"the calibration is for {len(self.antennas)} antennas, not for {count}")
        return self.antennas

    def doubt_at(self, center_freq_hz: float | None) -> str | None:
        """A warning if this was made at another frequency."""
        made = self.center_freq_hz
        if made is None or center_freq_hz is None or abs(made - center_freq_hz) < _SAME_FREQUENCY_HZ:
            return None
        return (
            f"the calibration was made at {made / 1e6:g} MHz, but these frames are at "
            f"{center_freq_hz / 1e6:g} MHz, where the radios' response may differ; calibrate again there"
        )

    def as_dict(self) -> dict[str, Any]:
        """In the oldest format that holds all of it, so that a file of format 1 is written back as it was."""
        newer = {
            "method": self.method,
            "transmitter": self.transmitter,
            "uncertainty_db": self.uncertainty_db,
            "cfo_hz": self.cfo_hz,
        }
        antennas = {} if self.antennas is None else {"antennas": list(map(_pairs, self.antennas))}
        is_old = not antennas and all(value in (None, "cable") for value in newer.values())
        return {
            "kind": _KIND,
            "format": 1 if is_old else 3 if antennas else 2,
            **({} if is_old else newer),
            "frames": self.frames,
            "scatter_db": self.scatter_db,
            "center_freq_hz": self.center_freq_hz,
            "symbol_time_s": self.grid.symbol_time,
            "symbol_period_s": self.grid.symbol_period,
            "subcarriers": list(self.grid.subcarriers),
            "response": _pairs(self.response),
            **antennas,
        }

    def to_json(self) -> str:
        lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in self.as_dict().items())
        return "{\n" + ",\n".join(lines) + "\n}\n"

    def save(self, path: str | Path) -> None:
        Path(path).write_text(self.to_json())

    @classmethod
    def load(cls, path: str | Path) -> "Calibration":
        content, name = read_json(path, "calibration"), f"the calibration {path}"
        if content.get("kind") != _KIND:
            raise InputError(f"{path} is not a calibration; make one with `gr_multipath calibrate`")
        check_format(content, CALIBRATION_FORMAT, name)
        try:
            grid = OfdmGrid(content["subcarriers"], content["symbol_time_s"], content["symbol_period_s"])
            optional: dict[str, Any] = {
                key: check_number(key, content[key], -1e12, 1e12)
                for key in ("scatter_db", "center_freq_hz", "cfo_hz", "uncertainty_db")
                if content.get(key) is not None
            }
            optional |= {key: content[key] for key in ("method", "transmitter") if key in content}
            if content.get("antennas") is not None:
                optional["antennas"] = np.array(list(map(_values, content["antennas"])))
            return cls(grid, _values(content["response"]), int(content.get("frames", 0)), **optional)
        except KeyError as error:
            raise InputError(f"{name} lacks {error}") from None
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{name} is broken: {error}") from None
