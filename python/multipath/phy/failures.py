"""Names the likely cause of a wrong FCS, from the channel and the noise that the frame showed."""

import math

import numpy as np

from ..estimation.grid import OfdmGrid
from ..estimation.joint import Fitted
from ..records import Record
from .posterior import Posterior
from .rates import CARRIERS, FFT_SIZE, HEADER_ROWS, frame_rows, levels_of
from .recovery import Attempt
from .senders import address_evidence

CAUSES = {
    "weak": "too weak",
    "fade": "a fade",
    "late_echoes": "echoes beyond the prefix",
    "collision": "a collision",
    "clipping": "clipping",
    "cut": "a cut recording",
    "other_standard": "another standard",
    "unknown": "unknown",
}
# For each MCS, the SNR at which a tenth of the frames of 400 bytes are lost in white noise.
NEEDED_SNR_DB = (-0.7, 1.9, 2.3, 4.9, 7.8, 11.2, 15.3, 16.7)
_MARGIN_DB = 2.0  # So far above that, fewer than one in a thousand are.
_FADE_DB = 1.5  # by which the weak cells must lower a frame's worth, for a fade to be named
_SPILT_SHARE = 0.3  # of the noise, which itself holds what could not be cancelled
_INTERFERED = 3.0  # times the usual noise, which a fit's own errors do not reach


def _decibels(snr: float) -> float:
    return 10 * math.log10(snr * CARRIERS / FFT_SIZE + 1e-9)


def _worst_snr(snr: np.ndarray, mcs: int) -> float:
    """That of a flat channel which carries as much as the poorest row. No cell carries more than its bits."""
    most = len(levels_of(mcs)) ** 2
    return float(np.exp(np.log1p(np.minimum(snr, 4 * most)).mean(axis=1).min()) - 1)


def _spilt_share(fit: Fitted, lead: float, grid: OfdmGrid) -> float:
    """The power that echoes bring from other symbols and subcarriers, over the channel's."""
    waves = [*fit.paths, *fit.scatter]
    delays, powers = np.array([(wave["delay"], abs(wave["gain"]) ** 2) for wave in waves]).T
    late = np.maximum(delays + lead - (grid.symbol_period - grid.symbol_time), -delays - lead)
    return float(2 * np.clip(late / grid.symbol_time, 0, 0.5) @ powers / (powers.sum() + 1e-30))


def _is_distorted(posterior: Posterior) -> bool:
    """Each antenna was scaled to a noise of one between its training symbols. The rest is no noise."""
    return bool(posterior.noise.mean() > _INTERFERED)


def _cause_in_channel(header: Record, fit: Fitted, posterior: Posterior, grid: OfdmGrid) -> str:
    mcs, calm = header["mcs"], posterior.snr * posterior.excess[HEADER_ROWS:, None]
    needed_db, mean_db = NEEDED_SNR_DB[mcs] + _MARGIN_DB, _decibels(float(calm.mean()))
    worst_db = _decibels(_worst_snr(calm, mcs))
    if posterior.is_interfered(_INTERFERED) and _decibels(_worst_snr(posterior.snr, mcs)) < needed_db:
        return "collision"
    if header.get("clipped"):
        return "clipping"
    spilt = _spilt_share(fit, header.get("lead_s") or 0.0, grid)
    bearable_db = needed_db + mean_db - worst_db + _MARGIN_DB
    # Late echoes spoil SIGNAL too. If only the data make no sense, the fit may have components anywhere.
    if posterior.noise.mean() > _INTERFERED * max(1, posterior.noise_of_signal_field()):
        return "unknown"
    if spilt * calm.mean() > _SPILT_SHARE and _decibels(1 / spilt) < bearable_db:
        return "late_echoes"
    if worst_db > needed_db or _is_distorted(posterior):
        return "unknown"
    return "fade" if mean_db - worst_db > _FADE_DB and mean_db > needed_db - _MARGIN_DB else "weak"


def describe_failure(header: Record, attempt: Attempt, grid: OfdmGrid) -> Record:
    """What to add to the header. It has `stand_in` and `address_evidence` only if the frame has a channel."""
    _, rows, fit, posterior, stand_in, is_foreign = attempt
    # A SIGNAL field can pass its checks and still be wrong. Its rate and length then say nothing.
    if posterior and posterior.excess[HEADER_ROWS - 1] > _INTERFERED * posterior.excess[1]:
        posterior, rows = None, frame_rows(header["mcs"], header["length"])
    if is_foreign:
        cause = "other_standard"
    elif rows < frame_rows(header["mcs"], header["length"]):
        cause = "collision" if header.get("overtaken") else "cut"
    elif fit and posterior:
        cause = _cause_in_channel(header, fit, posterior, grid)
    else:
        cause = "clipping" if header.get("clipped") else "unknown"
    said: Record = {"failure": cause, "probable_transmitter": None}
    if posterior and not (cause == "unknown" and _is_distorted(posterior)):
        said |= {"stand_in": stand_in, "address_evidence": address_evidence(posterior.soft, header["length"])}
    return said
