"""Learns a calibration from frames that came over a cable."""

import math
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..estimation.calibration import Calibration
from ..estimation.grid import OfdmGrid
from ..estimation.joint import Job, JointEstimator
from ..estimation.settings import FitSettings
from ..estimation.skews import skew_text, skews_in

# A frame disagrees when it lies further than this from the others, beyond its own noise.
DISAGREEMENT_DB = -35.0
# Filters are smooth. More power than this at long delays is an echo.
_ECHO_DB, _FILTER_CELLS = -22.0, 1.5
# A splitter and two channels at one gain differ by a decibel or two. An open port shows only crosstalk.
_MOST_IMBALANCE_DB = 10.0


class Learnt(NamedTuple):
    calibration: Calibration
    warnings: list[str]


def _measure(jobs: list[Job], grid: OfdmGrid, response: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's response, aligned with `response` in delay and gain, and the variance of its values.

    A response has a row for each antenna here.
    """
    estimator = JointEstimator(grid, FitSettings(paths=1))
    responses, variances = [], []
    for job in jobs:
        several = job.Y.ndim == 3
        given = job._replace(
            response=response[0], antenna_responses=response / response[0] if several else None
        )
        fit = estimator.fit([given], with_cleaned=True)[0]
        expected = job.X * (fit.channel[0] if several else fit.channel) / response[0]
        energy = np.sum(np.abs(expected) ** 2, axis=0) + 1e-300
        responses.append(np.atleast_2d(np.sum(expected.conj() * fit.cleaned, axis=-2) / energy))
        variances.append(np.mean(fit.noise / energy) + 1e-9)
    return np.array(responses), np.array(variances)


def _echo_share(response: np.ndarray, grid: OfdmGrid) -> float:
    near = grid.delay_steering(np.linspace(-_FILTER_CELLS, _FILTER_CELLS, 17) * grid.delay_cell)
    rest = response - near @ np.linalg.lstsq(near, response, rcond=1e-2)[0]
    return float(np.mean(np.abs(rest) ** 2))


def _check_levels(jobs: list[Job]) -> None:
    powers = np.atleast_1d(sum(np.sum(np.abs(job.Y) ** 2, axis=(-2, -1)) for job in jobs))
    if not powers.min() > powers.max() * 10 ** (-_MOST_IMBALANCE_DB / 10):
        raise InputError(
            f"channel {np.argmin(powers)} is over {_MOST_IMBALANCE_DB:g} dB weaker than channel "
            f"{np.argmax(powers)}. Connect every channel to the splitter, and give all the same gain"
        )


def learn_calibration(jobs: list[Job], grid: OfdmGrid, center_freq_hz: float | None = None) -> Learnt:
    """The response that most of these frames agree on."""
    if not jobs:
        raise InputError("no frame decoded, so there is nothing to calibrate on")
    flat = np.ones((len(jobs[0].Y) if jobs[0].Y.ndim == 3 else 1, len(grid.subcarriers)), complex)
    _check_levels(jobs)
    responses, variances = _measure(jobs, grid, flat)
    # Start from the frame nearest to the rest, so that a minority cannot pull the result.
    middle = np.median(responses.real, axis=0) + 1j * np.median(responses.imag, axis=0)
    response = responses[np.argmin(np.sum(np.abs(responses - middle) ** 2, axis=(1, 2)))]
    uncertainty = float(np.median(variances))
    for _ in range(2):
        responses, variances = _measure(jobs, grid, response)
        distance = np.mean(np.abs(responses - response) ** 2, axis=(1, 2))
        agrees = distance <= max(10 ** (DISAGREEMENT_DB / 10), distance.min()) + 2 * (variances + uncertainty)
        response = np.average(responses[agrees], axis=0, weights=1 / variances[agrees])
        response /= math.sqrt(np.mean(np.abs(response[0]) ** 2))
        uncertainty = 1 / float(np.sum(1 / variances[agrees]))

    warnings = []
    if not agrees.all():
        warnings.append(
            f"{np.sum(~agrees)} of {len(jobs)} frames disagree with the others, by up to "
            f"{10 * math.log10(distance.max()):.0f} dB, and were left out. Did the gain, the cable or "
            "the sender change" + (", or was the radio retuned?" if len(flat) > 1 else "?")
        )
    if uncertainty > 10 ** (-40 / 10):
        warnings.append(
            f"the response is only known to {10 * math.log10(uncertainty):.0f} dB, which can show as "
            "weak paths; "
            "record more frames, longer ones or a stronger signal"
        )
    if _echo_share(response[0], grid) > 10 ** (_ECHO_DB / 10) + 2 * uncertainty:
        warnings.append(
            "the response holds echoes, which will be hidden from every measurement. Was this a cable?"
        )
    warnings += [
        f"{skew_text(antenna, skew, 64 / grid.symbol_time).lower()}. The calibration holds this skew and "
        "undoes it"
        for antenna, skew in enumerate(skews_in(response / response[0], grid))
        if skew
    ]
    scatter_db = round(10 * math.log10(float(np.median(distance[agrees])) + 1e-12), 1)
    cfo_hz = round(
        float(np.average(np.array([job.carrier for job in jobs])[agrees], weights=1 / variances[agrees])), 1
    )
    calibration = Calibration(
        grid,
        response[0],
        int(agrees.sum()),
        scatter_db,
        center_freq_hz,
        cfo_hz,
        uncertainty_db=round(10 * math.log10(uncertainty), 1),
        antennas=response / response[0] if len(flat) > 1 else None,
    )
    return Learnt(calibration, warnings)
