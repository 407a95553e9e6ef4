"""Draws results as Matplotlib figures, none of which needs a screen."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from ..analysis.detail import MOST_DRAWN, Detail
from ..analysis.haze import Haze, blobs_of
from ..analysis.sample import sampled
from ..analysis.survey import Columns, Group
from ..estimation.grid import OfdmGrid
from ..records import Record
from . import style

_HAZE_COLOURS = LinearSegmentedColormap.from_list("haze", style.HAZE_COLOURS)
_HAZE_SHAPE = (120, 480)  # There is about one column for each pixel. The haze is much smoother in Doppler.
LEAST_NS, LEAST_HZ = 100, 200  # No axis of delay or Doppler spans less, which is about one cell in delay.


def _add_metric_axes(axes: Axes, center_freq: float) -> None:
    metres, speed = style.METRES_PER_NS, style.speed_per_hz(center_freq)
    axes.set(xlabel=style.DELAY_LABEL, ylabel=style.DOPPLER_LABEL)
    axes.secondary_xaxis("top", functions=(lambda x: x * metres, lambda x: x / metres)).set_xlabel(
        style.LENGTH_LABEL
    )
    axes.secondary_yaxis("right", functions=(lambda y: y * speed, lambda y: y / speed)).set_ylabel(
        style.SPEED_LABEL
    )
    axes.grid(alpha=0.3)


def _add_haze(axes: Axes, haze: Haze) -> None:
    """Sets the axes to hold both the haze and what is already plotted, and paints the haze behind that."""
    if extent := haze.extent():
        axes.update_datalim(np.transpose(extent))
    axes.margins(0.08, 0.15)
    at_least(axes, LEAST_NS, LEAST_HZ)
    if haze:
        delays, dopplers = axes.get_xlim(), axes.get_ylim()
        axes.imshow(
            haze.image(delays, dopplers, _HAZE_SHAPE),
            _HAZE_COLOURS,
            Normalize(style.FLOOR_DB, 0),
            aspect="auto",
            interpolation="bilinear",
            origin="lower",
            extent=(*delays, *dopplers),
        )


def _haze_scale() -> ScalarMappable:
    return ScalarMappable(Normalize(style.FLOOR_DB, 0), _HAZE_COLOURS)


def demo_figure(
    senders: dict[str, Sequence[tuple[Record, Record]]], center_freq: float, grid: OfdmGrid
) -> Figure:
    """Draws each transmitter's (truth, record) pairs: true paths as rings, and estimates over their haze."""
    figure = Figure((6.2 * max(len(senders), 1), 5.6), layout="constrained")
    panels, hazy = [], False
    for index, (name, pairs) in enumerate(senders.items()):
        axes = figure.add_subplot(1, len(senders), index + 1)
        panels.append(axes)
        true = [path for truth, _ in pairs for path in truth["paths"]]
        found = [path for _, record in pairs for path in record["paths"]]
        axes.scatter(
            [p["delay_ns"] for p in true],
            [p["doppler_hz"] for p in true],
            60,
            facecolors="none",
            edgecolors="#888888",
            linewidths=0.5,
            alpha=0.6,
            label="true path",
        )
        colours = [style.track_colour(path["track"]) for path in found]
        axes.scatter(
            [p["delay_ns"] for p in found],
            [p["doppler_hz"] for p in found],
            12,
            colours,
            edgecolors="#333333",
            linewidths=0.25,
            label="estimated path, coloured by track",
        )
        for path in pairs[0][0]["paths"]:
            label = path["label"].replace("$", r"\$")
            axes.annotate(
                label, (path["delay_ns"], path["doppler_hz"]), (0, 9), textcoords="offset points", ha="center"
            )
        haze = Haze([blobs_of(record, grid) for _, record in pairs])
        hazy |= haze.extent() is not None
        _add_haze(axes, haze)
        axes.set_title(f"{name}, {len(pairs)} frames")
        # The legend stands below the axes, because it would hide the haze anywhere inside them.
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncol=2, frameon=False)
        _add_metric_axes(axes, center_freq)
    if hazy:
        label = "Haze: mean estimated scatter (dB relative to the strongest path)"
        figure.colorbar(
            _haze_scale(), ax=panels, location="bottom", label=label, shrink=0.5, aspect=40, pad=0.02
        )
    return figure


def at_least(axes: Axes, x: float | None = None, y: float | None = None) -> None:
    """Keeps a steady value from being blown up into noise."""
    for least, get, put in ((x, axes.get_xlim, axes.set_xlim), (y, axes.get_ylim, axes.set_ylim)):
        low, high = get()
        if least and high - low < least:
            put((low + high - least) / 2, (low + high + least) / 2)


def drawn_frames(group: Group) -> Columns:
    """An even sample, for dots."""
    rows = sampled(group.count, MOST_DRAWN)
    return {name: values[rows] for name, values in (group.frames | {"time_s": group.times}).items()}


def time_edges(times: np.ndarray) -> np.ndarray:
    return np.histogram_bin_edges(times, int(np.clip(len(times) // 10, 1, 40)))


def plot_loss(axes: Axes, group: Group, values: np.ndarray, edges: np.ndarray) -> None:
    if np.isnan(group.lost_percent):
        say(axes, "not known")
    else:
        lost = group.delivery(values, edges).lost_percent
        axes.stairs(lost, edges, baseline=None, color=style.TRACK_COLOURS[1], linewidth=2)
    axes.set_ylim(-4, 104)


def _weakest_first(paths: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Puts the strong paths on top. A path whose power is not known is drawn at the floor."""
    power = np.nan_to_num(paths["power_db"], nan=style.FLOOR_DB)
    order = np.argsort(power)
    return {name: values[order] for name, values in (paths | {"power_db": power}).items()}


def _plot_plane(figure: Figure, axes: Axes, paths: dict[str, np.ndarray], haze: Haze, size: float) -> None:
    delay, doppler, power = map(_weakest_first(paths).get, ("delay_ns", "doppler_hz", "power_db"))
    # The outline keeps the yellow of the strongest paths apart from the haze.
    dots = axes.scatter(
        delay, doppler, size, power, vmin=style.FLOOR_DB, vmax=0, edgecolors="#333333", linewidths=size / 50
    )
    _add_haze(axes, haze)
    scales = [(_haze_scale(), "Haze: mean scatter (dB relative to the strongest path)")] if haze else []
    for scale, label in (*scales, (dots, "Dots: paths (dB relative to the strongest path)")):
        figure.colorbar(scale, ax=axes, location="bottom", label=label, aspect=40, pad=0.02)


def say(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", transform=axes.transAxes)


def dot_size(count: int) -> float:
    return 14 if count < 2000 else 4


def _track_colours(paths: dict[str, np.ndarray]) -> list[str]:
    return [style.track_colour(None if np.isnan(track) else int(track)) for track in paths["track"]]


def sender_figure(sender: Detail) -> Figure:
    """Draws one transmitter's delay-Doppler plane, and its paths and statistics over time."""
    figure = Figure((11, 12), layout="constrained")
    plots = figure.subplot_mosaic(
        [
            ["plane", "delay"],
            ["plane", "doppler"],
            ["plane", "scatter"],
            ["delay spread", "doppler spread"],
            ["snr", "loss"],
        ]
    )
    frames, paths = drawn_frames(sender.group), sender.paths()
    size = dot_size(len(paths["time_s"]))
    _plot_plane(figure, plots["plane"], paths, sender.haze(), size)
    _add_metric_axes(plots["plane"], sender.center_freq)

    colours = _track_colours(paths)
    plots["delay"].scatter(paths["time_s"], paths["delay_ns"], size / 2, colours or None)
    plots["doppler"].scatter(paths["time_s"], paths["doppler_hz"], size / 2, colours or None)
    plots["delay"].set_title("Coloured by track", fontsize="medium")
    for name, field in (
        ("delay spread", "delay_spread_ns"),
        ("doppler spread", "doppler_spread_hz"),
        ("scatter", "scatter_db"),
        ("snr", "snr_db"),
    ):
        plots[name].scatter(frames["time_s"], frames[field], size / 2, style.TRACK_COLOURS[0])
    if np.isnan(frames["scatter_db"]).all():
        say(plots["scatter"], "no scatter in these results")
        plots["scatter"].set_yticks([])
    plot_loss(plots["loss"], sender.group, sender.group.times, time_edges(sender.group.times))
    for name, label, least in (
        ("delay", style.DELAY_LABEL, LEAST_NS),
        ("doppler", style.DOPPLER_LABEL, LEAST_HZ),
        ("scatter", "Scatter's share (dB)", 6),
        ("delay spread", "Delay spread (ns)", 20),
        ("doppler spread", "Doppler spread (Hz)", 50),
        ("snr", "SNR (dB)", 6),
        ("loss", "Frames lost (%)", None),
    ):
        plots[name].set(xlabel="Time (s)", ylabel=label)
        plots[name].grid(alpha=0.3)
        if name != "snr":
            plots[name].sharex(plots["snr"])
        at_least(plots[name], y=least)
    return figure


def angle_figure(sender: Detail) -> Figure:
    """Draws the angle of each path that has one, over time and against its delay."""
    figure = Figure((11, 4), layout="constrained")
    over_time, over_delay = figure.subplots(1, 2, sharey=True)
    paths = _weakest_first(sender.paths())
    paths = {name: values[~np.isnan(paths["angle_deg"])] for name, values in paths.items()}
    time, angle, deviation = paths["time_s"], paths["angle_deg"], paths["angle_std_deg"]
    size, colours = dot_size(len(time)), _track_colours(paths) or None
    over_time.vlines(time, angle - deviation, angle + deviation, colours, linewidth=0.6, alpha=0.4)
    over_time.scatter(time, angle, size / 2, colours)
    over_time.set_title("Coloured by track, with bars of one standard deviation", fontsize="medium")
    label = "Angle, with an unknown offset (°)" if sender.has_angle_offset else "Angle from broadside (°)"
    over_time.set(xlabel="Time (s)", ylabel=label, ylim=(-93, 93), yticks=range(-90, 91, 30))
    dots = over_delay.scatter(paths["delay_ns"], angle, size, paths["power_db"], vmin=style.FLOOR_DB, vmax=0)
    over_delay.set(xlabel=style.DELAY_LABEL)
    at_least(over_delay, LEAST_NS)
    figure.colorbar(dots, label="Power (dB relative to the strongest path)")
    for axes in (over_time, over_delay):
        axes.grid(alpha=0.3)
        if not len(time):
            say(axes, "no path has an angle")
    return figure
