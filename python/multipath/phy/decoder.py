"""From Y to the PSDU, with further attempts where the FCS fails."""

import math
from collections.abc import Callable

import numpy as np

from ..errors import check_flag, check_whole
from ..estimation.grid import OfdmGrid
from ..estimation.joint import job_for
from ..estimation.settings import FitSettings
from ..kernels import kernels
from ..records import Record
from .antennas import each_antenna
from .failures import NEEDED_SNR_DB, describe_failure
from .mac import fcs_ok, sequence_of, tid_of, transmitter_of
from .rates import CARRIERS, FFT_SIZE, check_bandwidth
from .recovery import Decoded, Recovery
from .step_check import may_hold_step, undoing_smooths
from .tone_residue import residue_shapes, without_residue

DEFAULT_RETRIES = 4

_ECHO_DOPPLER = 700.0  # hertz; what the tracker is tuned to follow
_HOPELESS_DB = 2.3  # So far below the SNR that its rate needs, no knowledge of the channel saves a frame.
_ROUNDS_TO_MEASURE = 8  # After fewer, the Doppler shifts have not settled to within their deviations.


def _decibels(subcarrier_snr: float) -> float:
    return 10 * math.log10(subcarrier_snr * CARRIERS / FFT_SIZE)


class Decoder:
    """Decodes frames. After a wrong FCS it fits the channel of the whole frame and decodes again, at most
    `retries` times, with the search ranges and the calibration of `settings`.

    Y is (symbols, 52), or (antennas, symbols, 52). Several antennas are combined, each weighted by its own
    noise. The first retry then tries each alone, in case one was spoilt after the training field.

    failed_frames: go on until the channel has settled, and add what describe_failure gives to the header.
    """

    def __init__(
        self,
        bandwidth: float = 10e6,
        retries: int = DEFAULT_RETRIES,
        settings: FitSettings | None = None,
        failed_frames: bool = False,
    ) -> None:
        self._grid = grid = OfdmGrid.ieee80211(check_bandwidth(bandwidth))
        self._bandwidth = bandwidth
        self.retries = check_whole("retries", retries, 0, 16)
        self.failed_frames = check_flag("failed_frames", failed_frames)
        self._doppler = 2 * math.pi * _ECHO_DOPPLER * grid.symbol_period
        self.use(settings or FitSettings())

    def use(self, settings: FitSettings) -> None:
        """Any thread may call this."""
        self._recovery, self.settings = Recovery(self._grid, settings), settings

    def decode(
        self,
        frames: list[tuple[Record, np.ndarray]],
        may_retry: Callable[[Record], bool] = bool,
        may_measure: Callable[[Record], bool] = bool,
    ) -> list[np.ndarray]:
        """Takes each frame's header and Y, and adds to the header: fcs_ok, transmitter, sequence,
        tid, snr_db, psdu, seed and service. The PSDU is empty where the frame was cut short.

        Returns each frame's Y. That is a mended copy where a wandering tone left a residue, or where the gain
        stepped. The header then lists the steps in gain_steps.

        may_retry, may_measure: whether there is time to try a frame again, and to measure one that is lost.
        """
        jobs = [(Y, header["mcs"], header["length"], header["clock_ppm"] or 0.0) for header, Y in frames]
        results = kernels.decode(jobs, self._doppler, quick=True)
        symbols = []
        for (header, Y), job, result in zip(frames, jobs, results, strict=True):
            psdu, seed, service, snr, preamble_snr, gain_may_step, side = result
            if side:
                header["neighbour_hz"] = side * self._bandwidth
            if not (good := fcs_ok(psdu)) and psdu:  # Only the exact Viterbi decoder may give a frame up.
                ((psdu, seed, service, *_),) = kernels.decode([job], self._doppler)
                good = fcs_ok(psdu)
            header["snr_db"] = _decibels(snr if good else preamble_snr)
            better, mended = None, good and "wandering_hz" in header and may_retry(header)
            if mended:  # This comes first, since a tone's residue can pass for a small gain step.
                Y = self._without_residue(header, Y, Decoded(psdu, seed, service, snr))
                job = (Y, *job[1:])
            if good and gain_may_step:
                (X,) = kernels.encode([(psdu, header["mcs"], seed, service)])
                gain_may_step &= sum(may_hold_step(own, X) << m for m, own in enumerate(each_antenna(Y)))
            if psdu and gain_may_step and may_retry(header):
                better, Y = self._without_steps(header, job, good, gain_may_step)
            if not good and not better:
                if psdu and may_retry(header):
                    better = self._retry(header, job, Decoded(psdu, seed, service, preamble_snr))
                if self.failed_frames and not better:
                    better = self._measure(header, Y, may_measure)
                if better:
                    header["recovered"] = True
            if better:
                if not mended and "wandering_hz" in header:
                    Y = self._without_residue(header, Y, better)
                psdu, seed, service, snr = better
                header["snr_db"], good = _decibels(snr), True
            header.update(
                fcs_ok=good,
                transmitter=transmitter_of(psdu) if good else None,
                sequence=sequence_of(psdu) if good else None,
                tid=tid_of(psdu) if good else None,
                psdu=psdu,
                seed=seed,
                service=service,
            )
            symbols.append(Y)
        return symbols

    def _retry(self, header: Record, job: tuple, failed: Decoded) -> Decoded | None:
        Y, mcs = job[:2]
        combined_db = _decibels(failed.snr * len(each_antenna(Y)))
        if not self.retries or combined_db < NEEDED_SNR_DB[mcs] - _HOPELESS_DB:
            return None
        alone = kernels.decode([(own, *job[1:]) for own in Y], self._doppler) if Y.ndim == 3 else ()
        if good := [Decoded(*each[:4]) for each in alone if fcs_ok(each[0])]:
            return good[0]
        (guess,) = kernels.encode([(failed.psdu, mcs, failed.seed, failed.service)])
        return self._recovery.attempt(header, Y, self.retries, guess).decoded

    def _measure(self, header: Record, Y: np.ndarray, has_time: Callable[[Record], bool]) -> Decoded | None:
        attempt = self._recovery.attempt(header, Y, _ROUNDS_TO_MEASURE, None, lambda: has_time(header))
        if not attempt.decoded:
            header.update(describe_failure(header, attempt, self._grid))
            header["skipped"] = not attempt.stand_in and not has_time(header)
        return attempt.decoded

    def _lead(self, header: Record) -> int:
        return round((header.get("lead_s") or 0.0) * self._bandwidth)

    def _without_residue(self, header: Record, Y: np.ndarray, decoded: Decoded) -> np.ndarray:
        psdu, seed, service, _ = decoded
        X, mended = kernels.encode([(psdu, header["mcs"], seed, service)])[0], Y.copy()
        for own, wandering_hz in zip(each_antenna(mended), header["wandering_hz"], strict=True):
            shapes = residue_shapes((np.asarray(wandering_hz) - header["cfo_hz"]) / self._bandwidth)
            if shapes.size:
                channel, _ = self._recovery.estimator.predict(job_for(own, X, header))
                own[:] = without_residue(
                    own, X * channel, shapes, self._lead(header), header["clock_ppm"] or 0.0
                )
        return mended

    def _without_steps(
        self, header: Record, job: tuple, was_good: bool, suspects: int
    ) -> tuple[Decoded | None, np.ndarray]:
        """Undoes gain steps, and returns the result and its Y. Only a good FCS confirms the steps, since a
        collision or an 802.11n frame changes the level too. Without one, Y comes back as it was.

        suspects: a bit for each antenna to search. Each is searched alone, since it may have its own AGC.
        """
        Y = job[0].copy()
        received, level = each_antenna(job[0]), each_antenna(Y)
        steps: dict[int, list[tuple[int, float]]] = {}
        for antenna, own in enumerate(received):
            if suspects >> antenna & 1:
                level[antenna], found = kernels.without_gain_steps(
                    (own, *job[1:]), self._doppler, self._lead(header)
                )
                steps |= {antenna: found} if found else {}
        if not steps:
            return None, job[0]
        level_job = (Y, *job[1:])
        ((psdu, seed, service, snr, preamble_snr, *_),) = kernels.decode([level_job], self._doppler)
        decoded: Decoded | None = Decoded(psdu, seed, service, snr)
        if not fcs_ok(psdu):
            decoded = self._retry(header, level_job, Decoded(psdu, seed, service, preamble_snr))
        if not decoded:
            return None, job[0]
        X = kernels.encode([(decoded[0], header["mcs"], *decoded[1:3])])[0]
        for antenna, found in list(steps.items()):
            # A frame that only now decodes proves a step, but not on which of several antennas it was.
            is_proven = not was_good and len(steps) == 1
            samples = [sample for sample, _ in found]
            if not is_proven and not undoing_smooths(received[antenna], level[antenna], X, samples):
                level[antenna] = received[antenna]
                del steps[antenna]
        if not steps:
            return None, job[0]
        header["gain_steps"] = [
            {"time_us": sample / self._bandwidth * 1e6, "gain_db": gain_db}
            | ({"antenna": antenna} if len(received) > 1 else {})
            for antenna, found in steps.items()
            for sample, gain_db in found
        ]
        return decoded, Y


def reencode(headers: list[Record], received: list[np.ndarray]) -> list[np.ndarray]:
    """X of each frame, from its header and its Y. It is zero where the FCS failed."""
    jobs = [(bytes(h["psdu"]), h["mcs"], h["seed"], h["service"]) for h in headers if h["fcs_ok"]]
    encoded = iter(kernels.encode(jobs))
    return [
        next(encoded) if header["fcs_ok"] else np.zeros((Y.shape[-2], CARRIERS), np.complex64)
        for header, Y in zip(headers, received, strict=True)
    ]
