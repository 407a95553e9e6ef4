"""Makes one self-contained HTML page from results. All their text is escaped, and no script runs."""

import base64
import io
import json
from html import escape

import numpy as np
from matplotlib.figure import Figure

from ..analysis.frames import progress_bar
from ..analysis.path_loss import REFERENCE_M
from ..analysis.totals import MOST_LISTED, MOST_PLOTTED, Sender, Totals
from ..calibration.twins import CyclicShift, twins_notice
from ..errors import InputError
from .drive_figures import distance_figure, map_figure, profile_figure
from .figures import angle_figure, failure_figure, sender_figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem }
body { overflow-wrap: anywhere }
img { width: 100%; height: auto }
.wide { overflow-x: auto }
table { border-collapse: collapse; overflow-wrap: normal }
th, td { padding: .3rem .8rem; text-align: right; border-bottom: 1px solid #ddd }
th:first-child, td:first-child { text-align: left }
.note { background: #fff6dd; border-left: 4px solid #e69f00; padding: .6rem 1rem }
pre { background: #f5f5f5; padding: 1rem; white-space: pre-wrap }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_SCATTER = (
    "<p>Paths are the arrivals that a frame shows to be distinct. Scatter is the rest of the fitted channel, "
    "and claims no reflector. It is drawn as a haze behind the paths, blurred over a frame's resolution "
    "cell, which is tall in Doppler if the frame is short. The spreads and the unexplained power are those "
    "of paths and scatter together.</p>"
)
_ANGLES = (
    "<p>A line of antennas cannot tell front from back, so a path at an angle may as well come from its "
    "mirror image behind the line. Paths that do not look like one plane wave have no angle, and are left "
    "out.</p>"
)
_ANGLE_OFFSET = (
    '<p class="note">These angles have an unknown offset, because the phase between the receiver\'s channels '
    "was not calibrated. It shifts the sine of every angle by the same amount.</p>"
)
_MEDIANS = {
    "SNR (dB)": "snr_db",
    "Paths": "paths",
    "Delay spread (ns)": "delay_spread_ns",
    "Doppler spread (Hz)": "doppler_spread_hz",
    "Unexplained (dB)": "residual_db",
}


def _image(figure: Figure, description: str) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110)
    encoded = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{encoded}">'


def _median(values: np.ndarray) -> str:
    known = values[~np.isnan(values)]
    return f"{np.median(known):.1f}" if len(known) else "&ndash;"


def _row(index: int, sender: Sender, title: str) -> str:
    frames = sender.frames()
    name = f'<a href="#sender{index}">{title}</a>' if index < MOST_PLOTTED else title
    loss = f"{100 * sender.missed / (sender.missed + sender.count):.1f}" if sender.has_sequence else "&ndash;"
    medians = [_median(frames[field]) for field in _MEDIANS.values()]
    cells = [name, sender.count, loss, *medians, sender.scatter.text("&ndash;")]
    return "<tr>" + "".join(f"<td>{cell}</td>" for cell in cells) + "</tr>"


def _angles(sender: Sender) -> list[str]:
    if not sender.has_antennas:
        return []
    return [
        "<h3>Angle of arrival</h3>",
        *([_ANGLE_OFFSET] if sender.has_angle_offset else []),
        _image(angle_figure(sender), f"The angles of the paths of {sender.name}"),
        _ANGLES,
    ]


def _over_time(sender: Sender) -> list[str]:
    windows = sender.windows()
    parts = [
        "<h3>Over time</h3>",
        _image(profile_figure(sender, windows), f"The profiles and the received power of {sender.name}"),
    ]
    if windows:
        parts.append(
            f"<p>Each column is the mean over {windows[0].end_s - windows[0].start_s:g} s of paths and "
            "scatter together, and is white if no frame had paths. The received power is not calibrated, and "
            "follows any change of the receiver's gain.</p>"
        )
    return parts


def _over_distance(sender: Sender) -> list[str]:
    if not (sender.frames()["distance_m"] > 0).any():
        return []
    try:
        fit = sender.path_loss()
        finding = (
            f"The path-loss exponent is <b>{fit.exponent:.2f}</b>, from {fit.frames} frames between "
            f"{fit.nearest_m:.0f} and {fit.farthest_m:.0f} m, which lie {fit.scatter_db:.1f} dB RMS about "
            "the line. It holds only if the sender's power and the receiver's gain stayed the same. Neither "
            f"is known, so the path loss is relative to the line at {REFERENCE_M:g} m."
        )
        if fit.weak_frames:
            finding += (
                f" Another {fit.weak_frames} frames were so weak that others like them may have been lost. "
                "The fit leaves them out, and allows for that."
            )
    except InputError as reason:
        fit, finding = None, f"There is no path-loss exponent: {escape(str(reason))}."
    return [
        "<h3>Against distance</h3>",
        _image(
            distance_figure(sender, fit), f"The power, loss and spreads of {sender.name} against distance"
        ),
        f"<p>{finding}</p>",
    ]


def _section(sender: Sender, shift: CyclicShift | None) -> list[str]:
    parts = []
    if shift:
        parts.append(
            f'<p class="note">Each path below has a twin about {shift.rounded_ns} ns away, which seems '
            "to come from this sender's cyclic shift and is no reflector.</p>"
        )
    parts.append(_image(sender_figure(sender), f"Paths, scatter, spreads, SNR and loss of {sender.name}"))
    return [*parts, *_angles(sender), *_over_time(sender), *_over_distance(sender)]


def _body(totals: Totals, progress: bool) -> list[str]:
    senders = totals.busiest_first()
    several = len({sender.source for sender in senders}) > 1
    names = [f"{sender.name} in {sender.source}" if several else sender.name for sender in senders]
    titles = [escape(name) for name in names]
    parts = [
        f"<p>From {escape(', '.join(totals.files))}: {totals.kept.count} frames, of which "
        f"{totals.failed} had a wrong FCS "
        f"and {totals.skipped} were skipped. Delay and Doppler are relative to each frame's first path; "
        "positive Doppler means that a path is getting shorter.</p>"
    ]
    if totals.uncalibrated:
        parts.append(
            '<p class="note">Not calibrated: paths and scatter close to the first path may be the radios\' '
            "own filters.</p>"
        )
    shifts = [sender.cyclic_shift() for sender in senders]
    if notice := twins_notice(shifts):
        parts.append(f'<p class="note">{escape(notice)}</p>')
    if senders:
        columns = ("Transmitter", "Frames", "Lost (%)", *_MEDIANS, "Scatter (dB)")
        header = "".join(f"<th>{column}</th>" for column in columns)
        rows = "".join(
            _row(index, sender, titles[index]) for index, sender in enumerate(senders[:MOST_LISTED])
        )
        more = (
            f" Of {len(senders)} transmitters, the busiest are shown." if len(senders) > MOST_PLOTTED else ""
        )
        parts.append(f'<div class="wide"><table><tr>{header}</tr>{rows}</table></div>')
        parts.append(
            "<p>Loss is counted from gaps in a transmitter's sequence numbers. Scatter is a mean share of "
            f"the power, and the other values are medians.{more}</p>"
        )
        parts.append(_SCATTER)
    plotted = senders[:MOST_PLOTTED]
    if tracks := map_figure(totals, dict(zip(names, plotted, strict=False))):
        parts += ["<h2>Map</h2>", _image(tracks, "The tracks of the receiver and the senders")]
    with progress_bar(len(plotted), "senders", progress) as bar:
        for index, sender in enumerate(plotted):
            parts += [f'<h2 id="sender{index}">{titles[index]}</h2>', *_section(sender, shifts[index])]
            bar.update()
    if totals.kept.count:
        parts.append(
            "<h2>Frames with a wrong FCS</h2><p>Their sender is unknown, so they are shown for all "
            "together.</p>"
        )
        parts.append(_image(failure_figure(totals), "The share of frames with a wrong FCS over time"))
    for provenance in totals.provenance:
        parts.append(
            "<details><summary>Version, settings and calibration</summary>"
            f"<pre>{escape(json.dumps(provenance, ensure_ascii=False))}</pre></details>"
        )
    return parts


def make_report(totals: Totals, title: str, progress: bool = False) -> str:
    head = (
        f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f'<meta name="viewport" content="width=device-width"><title>{escape(title)}</title>'
        f"<style>{_STYLE}</style>"
    )
    body = "\n".join([f"<h1>{escape(title)}</h1>", *_body(totals, progress)])
    return f'<!doctype html>\n<html lang="en"><head>{head}</head>\n<body>\n{body}\n</body></html>\n'
