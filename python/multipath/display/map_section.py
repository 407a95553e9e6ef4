"""The report's section on what reflects."""

from html import escape

import numpy as np

from ..mapping import ReflectorMap
from .map_figures import reflector_figure, trace_figure
from .page import image, table

_MOST_LISTED, _MOST_TRACKS, _MOST_SENDERS = 40, 6, 4


def map_section(found: ReflectorMap) -> list[str]:
    parts = ["<h2>What reflects</h2>", f"<p>{escape(' '.join(found.summary()))}</p>"]
    if not found.reflectors:
        return parts
    header, rows, shown = found.table(_MOST_LISTED)
    for row, reflector in zip(rows, shown, strict=True):
        tracks: dict[str, list[str]] = {}
        for sender, track in found.tracks_of(reflector)[:_MOST_TRACKS]:
            tracks.setdefault(sender.transmitter, []).append(str(track))
        row.append("<br>".join(f"{', '.join(numbers)} of {escape(name)}" for name, numbers in tracks.items()))
    counts = np.bincount(found.traces.sender[found.traces.reflector >= 0], minlength=1)
    senders = np.argsort(-counts, kind="stable")[: int(np.clip(np.count_nonzero(counts), 1, _MOST_SENDERS))]
    return [
        *parts,
        image(reflector_figure(found), "The reflectors and the routes"),
        table([*header, "Its longest tracks"], rows),
        image(trace_figure(found, senders.tolist()), "The echoes and their reflectors"),
        "<p>Each echo has the colour and number of the reflector that predicts it. Grey ones are multiple "
        "bounces, or come from what could not be placed. The loss is relative to the direct path, and is "
        "negative where the ground's reflection weakens that.</p>",
    ]
