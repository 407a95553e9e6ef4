"""Checks the settings of a whole receiver, and gives their provenance, without building one."""

from collections.abc import Sequence
from typing import Any

from ..calibration.learner import Outcomes
from ..estimation.grid import OfdmGrid
from ..estimation.settings import SETTINGS, FitSettings
from ..estimation.tracks import Tracker
from ..io.results import Provenance, merged_provenance, provenance_of
from ..phy.decoder import Decoder
from ..phy.mac import check_address
from ..phy.rates import check_antennas, check_bandwidth
from .fitter import Fitter, Input


def decoder_provenance(bandwidth: float, decoder: Decoder, transmitters: Sequence[str]) -> Provenance:
    addresses = sorted(set(map(check_address, transmitters)))
    settings = {"bandwidth": bandwidth, "retries": decoder.retries, "transmitters": addresses}
    return provenance_of(settings | {"failed_frames": decoder.failed_frames})


def tracker_provenance(tracker: Tracker) -> Provenance:
    return provenance_of({"max_age": tracker.max_age})


def chain_provenance(
    bandwidth: float,
    retries: int,
    transmitters: Sequence[str],
    decode_only: bool,
    antennas: int,
    learnt: Outcomes | None = None,
    failed_frames: bool = False,
    **others: Any,
) -> Provenance:
    """Takes the arguments of the sounder block, and returns what its provenance() would."""
    frames = Input(OfdmGrid.ieee80211(check_bandwidth(bandwidth)), check_antennas(antennas), learnt=learnt)
    decoding = decoder_provenance(bandwidth, Decoder(bandwidth, retries, None, failed_frames), transmitters)
    fitter = Fitter(frames, FitSettings(**{name: others[name] for name in others.keys() & SETTINGS.keys()}))
    stages = [decoding] if decode_only else [decoding, fitter.provenance, tracker_provenance(Tracker())]
    return merged_provenance(stages)
