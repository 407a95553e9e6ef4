"""How near a method comes to the Cramér-Rao bound, in the paper's three-path experiment."""

import warnings
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..estimation.bounds import cramer_rao_bound
from ..estimation.estimate import estimate_paths
from ..simulation.experiment import Trial, draw_trial, match

UNITS = np.array([[1e9], [1]])  # to ns and Hz


class Outcome(NamedTuple):
    """Arrays are [delay or Doppler, path], over the trials without a miss; NaN if there are none.

    missed: the share of trials in which the true paths do not each have a nearest estimate of their own.
    rms, bound: in ns and Hz.
    coverage: the share of the 95% intervals that hold.
    """

    missed: float
    rms: np.ndarray
    bound: np.ndarray
    coverage: np.ndarray


def draw_trials(symbols: int, snr_db: int, count: int) -> Iterator[Trial]:
    """The same for every method."""
    rng = np.random.default_rng([symbols, snr_db])
    return (draw_trial(symbols, snr_db, rng) for _ in range(count))


def score_trials(trials: Iterable[Trial], **settings: Any) -> Outcome:
    """As in the paper, three paths are asked for. Of a user's method, the strongest three count."""
    rows, missed = [], 0
    for trial in trials:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "power lies outside")  # every true path is inside
            found = estimate_paths(trial.Y, trial.X, len(trial.gain), **settings)
        if (order := match(trial, found.delay, found.doppler)) is None:
            missed += 1
            continue
        bound = cramer_rao_bound(trial.delay, trial.doppler, trial.gain, len(trial.X), trial.noise_variance)
        rows.append(
            [
                [found.delay[order] - trial.delay, found.doppler[order] - trial.doppler],
                [bound.delay_std, bound.doppler_std],
                [found.delay_std[order], found.doppler_std[order]],
            ]
        )
    if not rows:
        return Outcome(1.0, *np.full((3, 2, 3), np.nan))
    errors, bounds, deviations = np.swapaxes(rows, 0, 1) * UNITS
    rms, bound = (np.sqrt(np.mean(values**2, axis=0)) for values in (errors, bounds))
    coverage = np.mean(np.abs(errors) < 1.96 * deviations, axis=0)
    return Outcome(missed / (missed + len(rows)), rms, bound, coverage)
