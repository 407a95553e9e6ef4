"""Tells what self-calibration learnt."""

import textwrap
from collections import defaultdict

import numpy as np

from ...calibration.learner import Outcomes
from ...calibration.self_calibration import Declined
from ...estimation.calibration import Calibration
from ...text import plural, table

_MOST_SHOWN = 10


def busiest_learnt(outcomes: Outcomes) -> list[Calibration]:
    learnt = [outcome for outcome in outcomes.values() if isinstance(outcome, Calibration)]
    return sorted(learnt, key=lambda calibration: -calibration.frames)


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
    return (
        "\n".join(parts) or "Self-calibration had no frame with paths and a sender's address to learn from."
    )
