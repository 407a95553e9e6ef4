"""A tapped-delay-line model of a channel, and the file that stores it."""

import json
from dataclasses import asdict, dataclass, fields
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, check_number, check_whole
from ..io.files import replacing
from ..stored import check_format, read_json
from .measures import RICE_LIMIT_DB

MODEL_FORMAT = 1
MOST_TAPS = 64
_KIND = "gr-multipath channel model"
_MOST_QUANTILES = 1025


@dataclass(frozen=True)
class ModelTap:
    """A steady part at `doppler_hz`, and a Rayleigh part that is `rice_factor_db` weaker.

    power_db: of both parts together, relative to the other taps.
    doppler_quantiles_hz: the Rayleigh part's Doppler spectrum. The values rise, and the same power lies
        between each two neighbours, so (-100, 300) is flat over that band.
    """

    delay_ns: float
    power_db: float
    rice_factor_db: float
    doppler_hz: float
    doppler_quantiles_hz: tuple[float, ...]

    def __post_init__(self) -> None:
        check_number("delay_ns", self.delay_ns, 0, 1e5)
        check_number("power_db", self.power_db, -200, 200)
        check_number("rice_factor_db", self.rice_factor_db, -200, 200)
        check_number("doppler_hz", self.doppler_hz, -1e6, 1e6)
        given = self.doppler_quantiles_hz
        if not isinstance(given, list | tuple | np.ndarray) or not 2 <= len(given) <= _MOST_QUANTILES:
            raise InputError(f"doppler_quantiles_hz must be a list of 2 to {_MOST_QUANTILES} numbers")
        quantiles = tuple(check_number("each of doppler_quantiles_hz", each, -1e6, 1e6) for each in given)
        if list(quantiles) != sorted(quantiles):
            raise InputError("doppler_quantiles_hz must be in rising order")
        object.__setattr__(self, "doppler_quantiles_hz", quantiles)

    @property
    def steady_share(self) -> float:
        """The steady part's share of the power. At the limits of a measured Rice factor it is 0 or 1."""
        if abs(self.rice_factor_db) >= RICE_LIMIT_DB:
            return float(self.rice_factor_db > 0)
        return 1 / (1 + 10 ** (-self.rice_factor_db / 10))

    def dopplers_at(self, shares: np.ndarray) -> np.ndarray:
        """Returns the Dopplers below which these shares of the Rayleigh part's power lie."""
        return np.interp(shares, np.linspace(0, 1, len(self.doppler_quantiles_hz)), self.doppler_quantiles_hz)

    def doppler_moments(self) -> tuple[float, float]:
        """Returns the mean Doppler and the RMS Doppler spread of both parts together."""
        low, high = np.array(self.doppler_quantiles_hz[:-1]), np.array(self.doppler_quantiles_hz[1:])
        steady = self.steady_share
        mean = steady * self.doppler_hz + (1 - steady) * np.mean(low + high) / 2
        square = steady * self.doppler_hz**2 + (1 - steady) * np.mean(low**2 + low * high + high**2) / 3
        return float(mean), float(np.sqrt(max(0, square - mean**2)))


def _check_keys(content: Any, needed: list[str], optional: tuple[str, ...] = ()) -> None:
    if not isinstance(content, dict):
        raise InputError("it must be an object")
    if unknown := [key for key in content if key not in (*needed, *optional, "comment")]:
        raise InputError(
            f"it has the unknown key {unknown[0]!r}; the keys are {', '.join([*needed, *optional])}"
        )
    if missing := [key for key in needed if key not in content]:
        raise InputError(f"it lacks {missing[0]}")


def _tap_from(content: Any, count: int) -> ModelTap:
    names = [field.name for field in fields(ModelTap)]
    try:
        _check_keys(content, names)
        return ModelTap(*(content[name] for name in names))
    except InputError as error:
        raise InputError(f"tap {count}: {error}") from None


@dataclass(frozen=True)
class ChannelModel:
    """Taps that fade independently. The other fields say what the model was made from, if known."""

    taps: tuple[ModelTap, ...]
    frames: int | None = None
    transmitter: str | None = None
    center_freq_hz: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "taps", tuple(self.taps))
        if not 0 < len(self.taps) <= MOST_TAPS:
            raise InputError(f"a model has from 1 to {MOST_TAPS} taps, not {len(self.taps)}")
        if self.frames is not None:
            check_whole("frames", self.frames, 0, 10**15)
        if self.center_freq_hz is not None:
            check_number("center_freq_hz", self.center_freq_hz, 0, 1e15)
        if not isinstance(self.transmitter, str | None):
            raise InputError(f"transmitter must be text or null, not {self.transmitter!r}")

    @classmethod
    def load(cls, path: str | PathLike) -> "ChannelModel":
        content, name = read_json(Path(path), "channel model"), f"the channel model {path}"
        if content.get("kind") != _KIND:
            raise InputError(f'{path} is not a channel model, since it lacks "kind": "{_KIND}"')
        check_format(content, MODEL_FORMAT, name)
        origin = ("frames", "transmitter", "center_freq_hz")
        try:
            _check_keys(content, ["kind", "format", "taps"], origin)
            if not isinstance(content["taps"], list):
                raise InputError("taps must be a list")
            taps = tuple(_tap_from(tap, count) for count, tap in enumerate(content["taps"], 1))
            return cls(taps, *(content.get(key) for key in origin))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

    def as_dict(self) -> dict[str, Any]:
        return json.loads(json.dumps({"kind": _KIND, "format": MODEL_FORMAT} | asdict(self)))

    def save(self, path: str | PathLike) -> None:
        """Writes a line for each tap, which makes the file easy to edit."""
        content = self.as_dict()
        taps = ",\n".join(f"    {json.dumps(tap)}" for tap in content.pop("taps"))
        head = "".join(f'  "{key}": {json.dumps(value)},\n' for key, value in content.items())
        with replacing(Path(path)) as file:
            file.write(f'{{\n{head}  "taps": [\n{taps}\n  ]\n}}\n'.encode())
