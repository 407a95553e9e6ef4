"""Learns the radios' response from a sample of a recording, before that is measured."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any

from ..analysis.summary.responses import busiest_learnt
from ..calibration.learner import Learner, Learnt, Outcomes
from ..errors import InputError
from ..estimation.grid import OfdmGrid
from ..estimation.settings import SETTINGS, FitSettings
from ..fitting.fitter import Fitter, Input, Symbols
from ..io.recordings import Recording, Span
from ..phy.decoder import DEFAULT_RETRIES
from ..phy.mac import check_address
from .files import File
from .sampling import sample_of

# A response takes 1.3 kB, and the provenance must fit the 60 kB of a pcap header.
_MOST_IN_PROVENANCE = 32


def learn(
    recording: Recording,
    span: Span,
    settings: dict[str, Any],
    advance: Callable[[int], object] = lambda frames: None,
    should_stop: Callable[[], object] = lambda: False,
) -> Learnt:
    """settings: the sounder's. advance: is given the number of frames that have been gone through."""
    # The whole channel of every sender is needed, and with the calibration's fixed response, which is what
    # the sender's own will multiply.
    given = FitSettings(**{name: settings[name] for name in settings.keys() & SETTINGS.keys()})
    fixed = given.calibration and replace(given.calibration, cfo_hz=None)  # type: ignore[type-var]
    fit = replace(given, self_calibrate=False, method="joint", paths=None, paper=None, calibration=fixed)
    grid = OfdmGrid.ieee80211(recording.bandwidth)
    fitter, learner = Fitter(Input(grid, recording.antennas), fit), Learner(grid)
    retries = settings.get("retries", DEFAULT_RETRIES)
    favoured = list(map(check_address, settings.get("transmitters", ())))
    with suppress(InputError):  # Measuring meets the same error, and reports it.
        for frames in sample_of(recording, span, retries, fit, should_stop, favoured):
            symbols = [Symbols(**vars(frame)) for frame in frames]
            for record, _, X, _ in chain.from_iterable(chain(fitter.fit(symbols), fitter.finish())):
                learner.add(record, len(X))
            advance(len(frames))
    return learner.finish(should_stop)


def of_senders(outcomes: Outcomes, transmitters: Collection[str]) -> Outcomes:
    """Those of these transmitters, or all if none is named."""
    wanted = set(map(check_address, transmitters))
    return {sender: outcome for sender, outcome in outcomes.items() if not wanted or sender[0] in wanted}


def for_provenance(files: Sequence[File], transmitters: Collection[str]) -> list[dict[str, Any]]:
    """The responses of the busiest senders. Of several files, each names its own."""
    learnt = [
        (calibration, {"source": file.recording.name} if len(files) > 1 else {})
        for file in files
        for calibration in busiest_learnt(of_senders(file.learnt or {}, transmitters))
    ]
    learnt.sort(key=lambda pair: -pair[0].frames)
    return [calibration.as_dict() | source for calibration, source in learnt[:_MOST_IN_PROVENANCE]]
