"""The first pass of `replay --self-calibrate` and `calibrate --self`, and the account of what was learnt."""

import textwrap
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from ..calibration.learner import Learner, Outcomes
from ..calibration.self_calibration import Declined
from ..estimation.calibration import Calibration
from ..estimation.grid import OfdmGrid
from ..phy import frame_rows
from ..records import Record
from ..text import plural, table

_MOST_SHOWN = 10
# A response takes 1.3 kB, and the provenance must fit the 60 kB of a pcap header.
_MOST_IN_PROVENANCE = 32


class FirstPass:
    """Give `settings` to a sounder and its records to add(). Then finish() gives what was learnt."""

    def __init__(self, settings: dict[str, Any]) -> None:
        # The whole channel is needed, and with the calibration's fixed response, which is what the sender's
        # own will multiply.
        calibration = settings.get("calibration")
        self.settings = settings | {
            "self_calibrate": False,
            "method": "joint",
            "paths": None,
            "calibration": calibration and replace(calibration, cfo_hz=None),
            "track": False,
            "psdu": False,
            "arrays": False,
        }
        self._learner = Learner(OfdmGrid.ieee80211(settings["bandwidth"]))
        self.finish = self._learner.finish

    def add(self, records: list[Record]) -> None:
        for record in records:
            self._learner.add(record, frame_rows(record["mcs"], record["length"]))


def busiest_learnt(outcomes: Outcomes) -> list[Calibration]:
    learnt = [outcome for outcome in outcomes.values() if isinstance(outcome, Calibration)]
    return sorted(learnt, key=lambda calibration: -calibration.frames)


def for_provenance(outcomes: Outcomes) -> list[dict[str, Any]]:
    return [calibration.as_dict() for calibration in busiest_learnt(outcomes)[:_MOST_IN_PROVENANCE]]


def variation_db(calibration: Calibration) -> float:
    return float(np.ptp(20 * np.log10(np.abs(calibration.response))))


def account_of(outcomes: Outcomes) -> str:
    """Says which senders' responses were learnt and how well, and why the others' were not."""
    learnt, parts = busiest_learnt(outcomes), []
    if learnt:
        rows = [
            [
                each.transmitter,
                each.frames,
                f"{variation_db(each):.1f}" if variation_db(each) else "flat",
                f"{each.uncertainty_db:.0f}",
            ]
            for each in learnt[:_MOST_SHOWN]
        ]
        more = f"\n  and {len(learnt) - len(rows)} more" if len(learnt) > len(rows) else ""
        header = ["Transmitter", "Frames", "Varies by (dB)", "Known to (dB)"]
        parts += [
            f"Self-calibration learnt the response of {plural(len(learnt), 'sender')}:",
            table(header, rows) + more,
        ]
    declined = defaultdict(list)
    for (address, _), outcome in outcomes.items():
        if isinstance(outcome, Declined):
            declined[outcome.reason].append(address)
    for reason, addresses in declined.items():
        who = addresses[0] if len(addresses) == 1 else plural(len(addresses), "sender")
        parts.append(textwrap.fill(f"Self-calibration declined for {who}: {reason}.", 100))
    return "\n".join(parts) or "Self-calibration had no frame with a sender's address to learn from."
