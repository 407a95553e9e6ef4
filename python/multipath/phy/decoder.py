"""From Y to the PSDU, with further attempts where the FCS fails."""

import math
from collections.abc import Callable

import numpy as np

from ..errors import check_whole
from ..estimation.grid import OfdmGrid
from ..estimation.joint import JointEstimator, job_for
from ..estimation.settings import FitSettings
from ..kernels import kernels
from ..records import Record
from .antennas import each_antenna, with_equal_noise
from .mac import fcs_ok, sequence_of, tid_of, transmitter_of
from .rates import CARRIERS, FFT_SIZE, HEADER_ROWS, check_bandwidth
from .step_check import undoing_smooths
from .tone_residue import residue_shapes, without_residue

DEFAULT_RETRIES = 4

_ECHO_DOPPLER = 700.0  # hertz; what the tracker is tuned to follow
# Below these SNRs in dB, 2 to 3 under each rate's waterfall, no knowledge of the channel saves a frame.
_HOPELESS_SNR = (-3.0, 0.0, 0.0, 3.0, 5.5, 9.0, 13.0, 14.5)
# A wrong code word disagrees with this share of the soft values' weight, by code rate.
_WRONG_DISAGREEMENT = (0.03, 0.012, 0.03, 0.012, 0.03, 0.012, 0.016, 0.012)

_Decoded = tuple[bytes, int, int, float]  # PSDU, seed, service and SNR


def _decibels(subcarrier_snr: float) -> float:
    return 10 * math.log10(subcarrier_snr * CARRIERS / FFT_SIZE)


class Decoder:
    """Decodes frames. After a wrong FCS it fits paths to the symbols that look right, predicts the channel
    of the whole frame from them, and decodes again: at most `retries` times.

    Y is (symbols, 52), or (antennas, symbols, 52). Several antennas are combined, each weighted by its own
    noise. The first retry then tries each alone, in case one was spoilt after the training field.
    """

    def __init__(self, bandwidth: float = 10e6, retries: int = DEFAULT_RETRIES) -> None:
        grid = OfdmGrid.ieee80211(check_bandwidth(bandwidth))
        self._bandwidth = bandwidth
        self.retries = check_whole("retries", retries, 0, 16)
        self._doppler = 2 * math.pi * _ECHO_DOPPLER * grid.symbol_period
        self._estimator = JointEstimator(grid, FitSettings())

    def decode(
        self, frames: list[tuple[Record, np.ndarray]], may_retry: Callable[[Record], bool] = bool
    ) -> list[np.ndarray]:
        """Takes each frame's header and Y, and adds to the header: fcs_ok, transmitter, sequence,
        tid, snr_db, psdu, seed and service. The PSDU is empty where the frame was cut short.

        Returns each frame's Y. That is a mended copy where a wandering tone left a residue, or where the gain
        stepped. The header then lists the steps in gain_steps.
        """
        jobs = [(Y, header["mcs"], header["length"], header["clock_ppm"] or 0.0) for header, Y in frames]
        results = kernels.decode(jobs, self._doppler, quick=True)
        symbols = []
        for (header, Y), job, result in zip(frames, jobs, results, strict=True):
            psdu, seed, service, snr, preamble_snr, gain_may_step, side = result
            if side:
                header["neighbour_hz"] = side * self._bandwidth
            exact = None
            if not (good := fcs_ok(psdu)) and psdu:  # Only the exact Viterbi decoder may give a frame up.
                psdu, seed, service, *_ = exact = kernels.decode_guided(job, self._doppler, None)
                good = fcs_ok(psdu)
            snr_db = _decibels(snr if good else preamble_snr)
            better, mended = None, good and "wandering_hz" in header and may_retry(header)
            if mended:  # This comes first, since a tone's residue can pass for a small gain step.
                Y = self._without_residue(header, Y, (psdu, seed, service, snr))
                job = (Y, *job[1:])
            if psdu and gain_may_step and may_retry(header):
                better, Y = self._without_steps(header, job, good, gain_may_step)
            if psdu and not good and not better and self._worth_retrying(job, preamble_snr):
                better = self._recover(header, job, exact) if may_retry(header) else None
            if better:
                if not mended and "wandering_hz" in header:
                    Y = self._without_residue(header, Y, better)
                psdu, seed, service, snr = better
                snr_db, good = _decibels(snr), True
            header.update(
                fcs_ok=good,
                transmitter=transmitter_of(psdu) if good else None,
                sequence=sequence_of(psdu) if good else None,
                tid=tid_of(psdu) if good else None,
                snr_db=snr_db,
                psdu=psdu,
                seed=seed,
                service=service,
            )
            symbols.append(Y)
        return symbols

    def _worth_retrying(self, job: tuple, preamble_snr: float) -> bool:
        Y, mcs = job[:2]
        return self.retries > 0 and _decibels(preamble_snr * len(each_antenna(Y))) > _HOPELESS_SNR[mcs]

    def _lead(self, header: Record) -> int:
        return round((header.get("lead_s") or 0.0) * self._bandwidth)

    def _without_residue(self, header: Record, Y: np.ndarray, decoded: _Decoded) -> np.ndarray:
        psdu, seed, service, _ = decoded
        X, mended = kernels.encode([(psdu, header["mcs"], seed, service)])[0], Y.copy()
        for own, wandering_hz in zip(each_antenna(mended), header["wandering_hz"], strict=True):
            shapes = residue_shapes((np.asarray(wandering_hz) - header["cfo_hz"]) / self._bandwidth)
            if shapes.size:
                channel, _ = self._estimator.predict(job_for(own, X, header))
                own[:] = without_residue(
                    own, X * channel, shapes, self._lead(header), header["clock_ppm"] or 0.0
                )
        return mended

    def _without_steps(
        self, header: Record, job: tuple, was_good: bool, suspects: int
    ) -> tuple[_Decoded | None, np.ndarray]:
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
        decoded = (psdu, seed, service, snr) if fcs_ok(psdu) else None
        if not decoded and self._worth_retrying(job, preamble_snr):
            decoded = self._recover(header, level_job)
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

    def _recover(self, header: Record, job: tuple, unguided: tuple | None = None) -> _Decoded | None:
        """unguided: what decode_guided has made of this job without a guide, if that is known."""
        if job[0].ndim == 3:
            unguided = None
            for psdu, seed, service, snr, *_ in kernels.decode(
                [(own, *job[1:]) for own in job[0]], self._doppler
            ):
                if fcs_ok(psdu):
                    return psdu, seed, service, snr
        Y, mcs = with_equal_noise(job[0]), job[1]
        unguided = unguided or kernels.decode_guided((Y, *job[1:]), self._doppler, None)
        psdu, seed, service, _, disagreement = unguided
        trusted = 0
        for _ in range(self.retries):
            before, trusted = trusted, _trusted_rows(disagreement, mcs)
            if trusted <= max(before, HEADER_ROWS):
                break
            X = kernels.encode([(psdu, mcs, seed, service)])[0]
            X[trusted:] = 0
            channel, cleaned = self._estimator.predict(job_for(Y, X, header))
            for quick in (True, False):
                psdu, seed, service, snr, disagreement = kernels.decode_guided(
                    (cleaned, *job[1:]), self._doppler, channel, quick
                )
                if fcs_ok(psdu):
                    return psdu, seed, service, snr
        return None


def _trusted_rows(disagreement: np.ndarray, mcs: int) -> int:
    """How many rows come before the point at which the tracker lost the channel for good."""
    # The best split has little disagreement before it and much after.
    surplus = np.cumsum(np.minimum(disagreement / _WRONG_DISAGREEMENT[mcs], 2) - 1)
    return int(np.argmin(surplus)) + 1


def reencode(headers: list[Record], received: list[np.ndarray]) -> list[np.ndarray]:
    """X of each frame, from its header and its Y. It is zero where the FCS failed."""
    jobs = [(bytes(h["psdu"]), h["mcs"], h["seed"], h["service"]) for h in headers if h["fcs_ok"]]
    encoded = iter(kernels.encode(jobs))
    return [
        next(encoded) if header["fcs_ok"] else np.zeros((Y.shape[-2], CARRIERS), np.complex64)
        for header, Y in zip(headers, received, strict=True)
    ]
