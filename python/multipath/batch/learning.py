"""The pass through a recording that learns the radios' response, before the one that measures."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ..analysis.summary.responses import busiest_learnt
from ..calibration.learner import Learner, Outcomes
from ..errors import InputError
from ..estimation.grid import OfdmGrid
from ..phy import frame_rows
from ..phy.mac import check_address
from ..records import Record
from .campaign import Pool, measured_pieces
from .files import File
from .playback import play

# A response takes 1.3 kB, and the provenance must fit the 60 kB of a pcap header.
_MOST_IN_PROVENANCE = 32


class FirstPass:
    """Give `settings` to a sounder and its records to add(). Then finish() gives what was learnt."""

    def __init__(self, settings: dict[str, Any]) -> None:
        # The whole channel of every sender is needed, and with the calibration's fixed response, which is
        # what the sender's own will multiply.
        calibration = settings.get("calibration")
        self.settings = settings | {
            "self_calibrate": False,
            "method": "joint",
            "paths": None,
            "transmitters": (),
            "calibration": calibration and replace(calibration, cfo_hz=None),
            "failed_frames": False,
            "track": False,
            "psdu": False,
            "arrays": False,
        }
        self._learner = Learner(OfdmGrid.ieee80211(settings["bandwidth"]))
        self.finish = self._learner.finish

    def add(self, records: list[Record]) -> None:
        for record in records:
            self._learner.add(record, frame_rows(record["mcs"], record["length"]))


def learn_first(
    files: Sequence[File],
    settings: dict[str, Any],
    pool: Pool | None,
    advance: Callable[[int], object],
    should_stop: Callable[[], object],
) -> None:
    """Sets each file's `learnt`. Each is learnt alone, since it may be another receiver's. The second pass
    reports any file's error. advance is given the number of frames that have been gone through."""
    first = FirstPass(settings)

    def add(records: list[Record]) -> None:
        first.add(records)
        advance(len(records))

    if pool:
        for piece, measured in measured_pieces(files, first.settings, pool, should_stop):
            file = files[piece.file]
            add(measured.records)
            file.learning_error = file.learning_error or measured.error
            if piece.is_last:
                file.learnt, first = first.finish(should_stop), FirstPass(settings)
        return
    for file in files:
        if should_stop():
            return
        with suppress(InputError):
            play(file.recording, file.span, first.settings, add, lambda _: should_stop())
        file.learnt, first = first.finish(should_stop), FirstPass(settings)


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
