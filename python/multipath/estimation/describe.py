"""Puts a fit into a frame's record, in the record's relative terms."""

from math import log10, sqrt
from operator import mul

import numpy as np

from ..records import Record, rounded
from .angles import angle_of
from .joint import Fitted


def gains_of(entries: list[Record]) -> np.ndarray:
    """The gains of a record's paths or scatter, with a row for each antenna and a column for each entry."""
    return (np.array([entry.get("gains") or [entry["gain"]] for entry in entries], float) @ [1, 1j]).T


def _spread(values: list[float], powers: list[float]) -> float:
    """The RMS spread of values about their mean, weighted by power."""
    total = sum(powers)
    mean = sum(map(mul, values, powers)) / total
    return sqrt(max(0.0, sum(map(mul, map(mul, values, values), powers)) / total - mean * mean))


def _add_antennas(record: Record, fit: Fitted, endfire: float | None) -> None:
    for entry, wave in zip(record["paths"] + record["scatter"], [*fit.paths, *fit.scatter], strict=True):
        entry["gains"] = [[gain.real, gain.imag] for gain in wave["gains"]]
    for entry, path in zip(record["paths"], fit.paths, strict=True):
        entry["angle_deg"], entry["angle_std_deg"] = angle_of(path, endfire)


def add_fit(record: Record, fit: Fitted, occupancy: float, endfire: float | None = None) -> None:
    """occupancy: the share of the channel bandwidth that the subcarriers fill.
    endfire: with several antennas, what step_at_endfire gives, if that is known.

    Everything is relative to the first path, so a fit without paths adds nothing.
    """
    if not fit.paths:
        return
    first_delay, first_doppler, count = fit.paths[0]["delay"], fit.paths[0]["doppler"], len(fit.paths)
    waves = [*fit.paths, *fit.scatter]
    delays = [(wave["delay"] - first_delay) * 1e9 for wave in waves]
    dopplers = [wave["doppler"] - first_doppler for wave in waves]
    gains = [wave["gain"] for wave in waves]
    if several := "gains" in waves[0]:
        powers = [sum(abs(gain) ** 2 for gain in wave["gains"]) + 1e-300 for wave in waves]
    else:
        powers = [abs(gain) ** 2 + 1e-300 for gain in gains]
    strongest = max(powers[:count])
    record["paths"] = [
        {
            "delay_ns": delay,
            "doppler_hz": doppler,
            "power_db": 10 * log10(power / strongest),
            "gain": [gain.real, gain.imag],
            "delay_std_ns": path["relative_delay_std"] * 1e9,
            "doppler_std_hz": path["relative_doppler_std"],
            "track": None,
        }
        for path, delay, doppler, gain, power in zip(fit.paths, delays, dopplers, gains, powers, strict=False)
    ]
    record["scatter"] = [
        {"delay_ns": delay, "doppler_hz": doppler, "gain": [gain.real, gain.imag]}
        for delay, doppler, gain in zip(delays[count:], dopplers[count:], gains[count:], strict=True)
    ]
    record.update(
        snr_db=10 * log10(occupancy * fit.signal / (fit.noise + 1e-12 * fit.signal)),
        cfo_hz=(record["cfo_hz"] or 0.0) + first_doppler,
        residual_db=10 * log10(fit.unexplained / fit.signal + 1e-12),
        delay_spread_ns=_spread(delays, powers),
        doppler_spread_hz=_spread(dopplers, powers),
        scatter_db=10 * log10(sum(powers[count:]) / sum(powers)) if fit.scatter else None,
    )
    if several:
        _add_antennas(record, fit, endfire)
    if fit.clock is not None:
        record["clock_ppm"] = fit.clock * 1e6
    rounded(record)
