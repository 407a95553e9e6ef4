"""The report's section on one sender."""

from html import escape

from ..analysis.detail import MOST_DRAWN, Detail
from ..analysis.path_loss import REFERENCE_M, PathLoss
from ..calibration.twins import CyclicShift
from ..text import plural
from .drive_figures import distance_figure, profile_figure
from .figures import angle_figure, sender_figure
from .page import image, note

_ANGLES = (
    "<p>A line of antennas cannot tell front from back, so a path at an angle may as well come from its "
    "mirror image behind the line. Paths that do not look like one plane wave have no angle, and are left "
    "out.</p>"
)
_ANGLE_OFFSET = (
    "These angles have an unknown offset, because the phase between the receiver's channels was not "
    "calibrated. It shifts the sine of every angle by the same amount."
)


def path_loss_text(fit: PathLoss | str) -> str:
    """Takes a fit, or why there is none."""
    if isinstance(fit, str):
        return f"There is no path-loss exponent: {escape(fit)}."
    levels = f" of {len(fit.levels_dbfs)} addresses, each with its own level," * (len(fit.levels_dbfs) > 1)
    left_out = [
        f"{plural(count, 'frame')} {why}"
        for count, why in (
            (fit.weak_frames, "so weak that others like them may have been lost"),
            (fit.clipped_frames, "clipped or as strong as clipped ones"),
            (fit.stray_frames, "far off the line"),
        )
        if count
    ]
    return (
        f"The path-loss exponent is <b>{fit.exponent:.2f}</b>, from {fit.frames} frames{levels} between "
        f"{fit.nearest_m:.0f} and {fit.farthest_m:.0f} m, which lie {fit.scatter_db:.1f} dB RMS about the "
        "line. It holds only if a sender's power and the receiver's gain stayed the same. Neither is known, "
        f"so the path loss is relative to the line at {REFERENCE_M:g} m."
    ) + f" The fit leaves out {', and '.join(left_out)}." * bool(left_out)


def _angles(sender: Detail) -> list[str]:
    if not sender.has_antennas:
        return []
    return [
        "<h3>Angle of arrival</h3>",
        *([note(_ANGLE_OFFSET)] if sender.has_angle_offset else []),
        image(angle_figure(sender), f"The angles of the paths of {sender.name}"),
        _ANGLES,
    ]


def _over_time(sender: Detail) -> list[str]:
    windows = sender.windows()
    parts = [
        "<h3>Over time</h3>",
        image(profile_figure(sender, windows), f"The profiles and the received power of {sender.name}"),
    ]
    if windows:
        parts.append(
            f"<p>Each column is the mean over {windows[0].end_s - windows[0].start_s:g} s of paths and "
            "scatter together, and is white if no frame had paths. The received power is not calibrated, and "
            "follows any change of the receiver's gain.</p>"
        )
    return parts


def _over_distance(sender: Detail, fit: PathLoss | str) -> list[str]:
    if not (sender.group.frames["distance_m"] > 0).any():
        return []
    figure = distance_figure(sender.group, None if isinstance(fit, str) else fit)
    return [
        "<h3>Against distance</h3>",
        image(figure, f"The power, loss and spreads of {sender.name} against distance"),
        f"<p>{path_loss_text(fit)}</p>",
    ]


def sender_section(sender: Detail, shift: CyclicShift | None, fit: PathLoss | str) -> list[str]:
    parts = []
    if shift:
        twin = f"Each path below has a twin about {shift.rounded_ns} ns away"
        parts.append(
            note(f"{twin}, which seems to come from a cyclic shift of this sender and is no reflector.")
        )
    if sender.group.count > MOST_DRAWN:
        parts.append(f"<p>The dots and pictures show about {MOST_DRAWN} frames. The lines come from all.</p>")
    parts.append(image(sender_figure(sender), f"Paths, scatter, spreads, SNR and loss of {sender.name}"))
    return [*parts, *_angles(sender), *_over_time(sender), *_over_distance(sender, fit)]
