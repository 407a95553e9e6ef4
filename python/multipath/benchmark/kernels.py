"""The estimator and the Viterbi decoder on their own."""

import time
from collections.abc import Callable

import numpy as np

from ..estimation.estimate import estimate_paths
from ..kernels import kernels
from ..simulation.experiment import draw_trial, match
from .workloads import require

_TRIALS, _BITS = 8, 12_000


def _median_seconds(work: Callable[[], object], times: int) -> float:
    def once() -> float:
        started = time.perf_counter()
        work()
        return time.perf_counter() - started

    return float(np.median([once() for _ in range(times)]))


def time_estimator(method: str) -> float:
    """Seconds for 512 x 52 cells and three paths, in the paper's experiment at its 20 dB."""
    rng = np.random.default_rng(0)
    trials = [draw_trial(512, 20, rng) for _ in range(_TRIALS)]
    results: list = []

    def work() -> None:
        results[:] = [estimate_paths(trial.Y, trial.X, 3, method) for trial in trials]

    seconds = _median_seconds(work, 15 if method == "joint" else 1) / _TRIALS
    found = sum(
        match(trial, result.delay, result.doppler) is not None
        for trial, result in zip(trials, results, strict=True)
    )
    require(found, _TRIALS, f"trials solved by the {method} method")
    return seconds


def viterbi_rate() -> float:
    """Decoded bits a second on one core."""
    rng = np.random.default_rng(0)
    bits = np.r_[rng.integers(0, 2, _BITS - 6), np.zeros(6, int)]
    code = np.stack(
        [np.convolve(bits, taps)[:_BITS] % 2 for taps in ([1, 0, 1, 1, 0, 1, 1], [1, 1, 1, 1, 0, 0, 1])],
        axis=1,
    )
    soft = np.rint(40 * (2 * code.ravel() - 1 + 0.5 * rng.standard_normal(2 * _BITS))).astype(np.int16)
    require(int(np.sum(kernels.viterbi(soft) == bits)), _BITS, "bits decoded", share=1)
    return _BITS / _median_seconds(lambda: kernels.viterbi(soft), 2000)
