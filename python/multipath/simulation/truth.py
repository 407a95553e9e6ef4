"""The fields of a record that describe the channel, as a perfect sounder would fill them."""

import math
from collections.abc import Sequence

import numpy as np

from ..records import Record
from .antennas import Antennas
from .multipath import Path
from .rays import Rays

# A record's gains hold at row 0 of H, whose FFT window covers samples 176 to 240 of the frame.
FIRST_ROW_SAMPLE = 208


def tap_fields(
    paths: Sequence[Path], labels: Sequence[str], rays: Rays, antennas: Antennas | None
) -> tuple[Record, float]:
    """Describes paths that may fade, each by its mean Doppler and power. `rays` are their terms, in order.

    Returns the fields and the first path's Doppler.
    """
    powers = [np.abs(np.atleast_1d(path.gain)) ** 2 for path in paths]
    doppler = [np.average(np.atleast_1d(p.doppler), weights=w) for p, w in zip(paths, powers, strict=True)]
    firsts = np.cumsum([0, *map(len, powers[:-1])])
    taps = Rays([path.delay for path in paths], doppler, np.add.reduceat(rays.gain, firsts), labels=labels)
    more = None
    if antennas:
        angles = [None if np.ndim(path.angle_deg) else float(path.angle_deg) for path in paths]
        more = _antenna_fields(np.add.reduceat(antennas.gains(rays), firsts, axis=1), angles)
    fields, first_doppler = _lists(taps, np.array([power.sum() for power in powers]), more)
    return fields | _spreads(rays), first_doppler


def ray_fields(rays: Rays, antennas: Antennas | None) -> tuple[Record, float]:
    """Describes the specular rays as paths and the diffuse ones as scatter.

    Returns the fields and the first path's Doppler.
    """
    more = _antenna_fields(antennas.gains(rays), np.ravel(rays.angle_deg).tolist()) if antennas else None
    fields, first_doppler = _lists(rays, rays.power, more)
    return fields | _spreads(rays), first_doppler


def _antenna_fields(gains: np.ndarray, angles_deg: Sequence[float | None]) -> list[Record]:
    """A line of antennas cannot tell front from back, so an angle behind it is given as its mirror image."""
    pairs = np.stack([gains.real.T, gains.imag.T], axis=-1).tolist()
    folded = [
        angle and round(math.degrees(math.asin(math.sin(math.radians(angle)))), 4) for angle in angles_deg
    ]
    return [{"gains": pair, "angle_deg": angle} for pair, angle in zip(pairs, folded, strict=True)]


def _lists(rays: Rays, power: np.ndarray, more: list[Record] | None) -> tuple[Record, float]:
    """`more` holds further fields for each ray."""
    order = [index for index in np.argsort(rays.delay, kind="stable").tolist() if power[index]]
    specular = [index for index in order if not rays.diffuse[index]]
    diffuse = [index for index in order if rays.diffuse[index]]
    first, strongest = (specular or diffuse)[0], power[specular].max(initial=0)
    delay, doppler, gain = rays.delay.tolist(), rays.doppler.tolist(), rays.gain.tolist()

    def entry(index: int) -> Record:
        return {
            "delay_ns": round((delay[index] - delay[first]) * 1e9, 4),
            "doppler_hz": round(doppler[index] - doppler[first], 4),
            "gain": [gain[index].real, gain[index].imag],
        } | (more[index] if more else {})

    return {
        "paths": [
            entry(index)
            | {"power_db": round(10 * math.log10(power[index] / strongest), 4)}
            | ({"label": rays.labels[index]} if rays.labels else {})
            for index in specular
        ],
        "scatter": [entry(index) for index in diffuse],
        "scatter_db": round(10 * math.log10(power[diffuse].sum() / power.sum()), 4) if diffuse else None,
    }, doppler[first]


def _spreads(rays: Rays) -> Record:
    share = rays.power / rays.power.sum()
    return {
        name: round(math.sqrt(share @ (values - share @ values) ** 2), 4)
        for name, values in (("delay_spread_ns", rays.delay * 1e9), ("doppler_spread_hz", rays.doppler))
    }
