"""Puts a fit into a frame's record, in the record's relative terms."""

from math import log10, sqrt

from ..records import Record
from .joint import Fitted


def add_fit(record: Record, fit: Fitted, occupancy: float) -> None:
    """occupancy: the share of the channel bandwidth that the subcarriers fill."""
    if not fit.paths:
        return
    first_delay, first_doppler = fit.paths[0]["delay"], fit.paths[0]["doppler"]
    powers = [abs(path["gain"]) ** 2 + 1e-300 for path in fit.paths]
    strongest, total = max(powers), sum(powers)
    delay_sum = delay_squares = doppler_sum = doppler_squares = 0.0
    for path, power in zip(fit.paths, powers, strict=True):
        delay_ns, doppler_hz = (path["delay"] - first_delay) * 1e9, path["doppler"] - first_doppler
        gain, share = path["gain"], power / total
        record["paths"].append(
            {
                "delay_ns": delay_ns,
                "doppler_hz": doppler_hz,
                "power_db": 10 * log10(power / strongest),
                "gain": [gain.real, gain.imag],
                "delay_std_ns": path["relative_delay_std"] * 1e9,
                "doppler_std_hz": path["relative_doppler_std"],
                "track": None,
            }
        )
        delay_sum += share * delay_ns
        delay_squares += share * delay_ns * delay_ns
        doppler_sum += share * doppler_hz
        doppler_squares += share * doppler_hz * doppler_hz
    record.update(
        snr_db=10 * log10(occupancy * fit.signal / (fit.noise + 1e-12 * fit.signal)),
        cfo_hz=(record["cfo_hz"] or 0.0) + first_doppler,
        residual_db=10 * log10(fit.unexplained / fit.signal + 1e-12),
        delay_spread_ns=sqrt(max(0.0, delay_squares - delay_sum * delay_sum)),
        doppler_spread_hz=sqrt(max(0.0, doppler_squares - doppler_sum * doppler_sum)),
    )
    if fit.clock is not None:
        record["clock_ppm"] = fit.clock * 1e6
