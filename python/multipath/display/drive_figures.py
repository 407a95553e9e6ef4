"""Draws what a drive was like: over time, over distance and on a map."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import AutoLocator, LogLocator, NullFormatter

from ..analysis.detail import Detail
from ..analysis.path_loss import REFERENCE_M, PathLoss, signal_dbfs
from ..analysis.survey import Group
from ..analysis.windows import WindowStatistics
from . import style
from .figures import LEAST_HZ, LEAST_NS, at_least, dot_size, drawn_frames, plot_loss, say

_EARTH_RADIUS_M = 6_371_000.0  # A sphere is within 0.6% of the ellipsoid, which no eye can see on a map.
_LONGEST_LABEL = 40
_DISTANCE_BINS = 20
_DOTS, _LINE = style.TRACK_COLOURS[:2]


def _picture(axes: Axes, windows: Sequence[WindowStatistics], axis: str, profile: str, least: float) -> None:
    """Paints a column for each window. Windows without paths stay white."""
    centres, length = getattr(windows[0], axis), windows[0].end_s - windows[0].start_s
    first = min(window.start_s for window in windows)
    columns = [round((window.start_s - first) / length) for window in windows]
    image = np.full((len(centres), max(columns) + 1), np.nan)
    image[:, columns] = np.transpose([getattr(window, profile) for window in windows])
    image = 10 * np.log10(np.maximum(image, 10 ** (style.FLOOR_DB / 10)))
    # The view covers the bins that show in more than a few windows, so that one stray does not set the scale.
    shown = np.mean(image[:, columns] > style.FLOOR_DB + 5, axis=1) > 0.03
    step, visible = centres[1] - centres[0], centres[shown] if shown.any() else centres
    low, high = visible[0] - 3 * step, visible[-1] + 3 * step
    painted = axes.imshow(
        image,
        vmin=style.FLOOR_DB,
        vmax=0,
        aspect="auto",
        origin="lower",
        interpolation="nearest",
        extent=(first, first + image.shape[1] * length, centres[0] - step / 2, centres[-1] + step / 2),
    )
    axes.set_ylim(max(low, centres[0]), min(high, centres[-1]))
    at_least(axes, y=least)
    axes.figure.colorbar(painted, ax=axes, label="Share of the power (dB)", pad=0.01)


def profile_figure(sender: Detail, windows: Sequence[WindowStatistics]) -> Figure:
    """Draws the delay profile, the Doppler spectrum and the received power over time."""
    figure = Figure((11, 9 if windows else 2.6), layout="constrained")
    if windows:
        delay, doppler, power = figure.subplots(3, sharex=True, gridspec_kw={"height_ratios": (5, 4, 3)})
        _picture(delay, windows, "delay_ns", "delay_profile", LEAST_NS)
        _picture(doppler, windows, "doppler_hz", "doppler_spectrum", LEAST_HZ)
        delay.set(title="Power-delay profile", ylabel=style.DELAY_LABEL)
        doppler.set(title="Doppler spectrum", ylabel=style.DOPPLER_LABEL)
    else:
        power = figure.add_subplot()
    frames = drawn_frames(sender.group)
    power.scatter(frames["time_s"], frames["power_dbfs"], dot_size(len(frames["time_s"])) / 2, _DOTS)
    power.autoscale(axis="x")  # The pictures have set the axis to the frames with paths.
    power.set(xlabel="Time (s)", ylabel="Received power (dBFS)")
    power.grid(alpha=0.3)
    at_least(power, y=6)
    if np.isnan(frames["power_dbfs"]).all():
        say(power, "no received power in these results")
        power.set_yticks([])
    return figure


def _plot_fit(axes: Axes, fit: PathLoss) -> None:
    ends = np.array([fit.nearest_m, fit.farthest_m])
    axes.plot(ends, fit.power_dbfs(ends), color=_LINE, linewidth=2, label=f"exponent {fit.exponent:.2f}")

    def mirrored(value: np.ndarray) -> np.ndarray:
        return fit.power_at_10_m_dbfs - value

    axes.secondary_yaxis("right", functions=(mirrored, mirrored)).set_ylabel(
        f"Path loss over that at {REFERENCE_M:g} m (dB)"
    )


def distance_edges(distances: np.ndarray) -> np.ndarray:
    """Bins of even ratio. Some of the distances must be known."""
    known = distances[distances > 0].astype(float)
    count = int(np.clip(len(known) // 10, 1, _DISTANCE_BINS))
    return np.geomspace(known.min() / 1.001, known.max() * 1.001, count + 1)


def medians_by_distance(distances: np.ndarray, values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    bins = np.where(np.isnan(values + distances), -1, np.digitize(distances, edges) - 1)
    groups = (values[bins == index] for index in range(len(edges) - 1))
    return np.array([np.median(group) if len(group) else np.nan for group in groups])


def distance_axis(axes: Axes, low: float, high: float) -> None:
    axes.set(xlabel="Distance (m)", xscale="log", xlim=(low / 1.1, high * 1.1))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)) if high > 4 * low else AutoLocator())
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())


def distance_figure(group: Group, fit: PathLoss | None) -> Figure:
    """Draws the power, the share of lost frames and the spreads against distance."""
    figure = Figure((11, 7), layout="constrained")
    power, loss, delay, doppler = figure.subplots(2, 2, sharex=True).flat
    frames, distances = drawn_frames(group), group.frames["distance_m"]
    frames = {name: values[frames["distance_m"] > 0] for name, values in frames.items()}
    distance, size, edges = (
        frames["distance_m"],
        dot_size(len(frames["time_s"])) / 2,
        distance_edges(distances),
    )

    signal, clipped = signal_dbfs(frames["power_dbfs"], frames["snr_db"]), frames["clipped"] == 1
    power.scatter(distance[~clipped], signal[~clipped], size, _DOTS)
    if clipped.any():
        power.scatter(distance[clipped], signal[clipped], 2 * size, style.UNTRACKED, "x", label="clipped")
    if fit:
        _plot_fit(power, fit)
    if fit or clipped.any():
        power.legend(loc="upper right")
    plot_loss(loss, group, distances, edges)
    for axes, name in ((delay, "delay_spread_ns"), (doppler, "doppler_spread_hz")):
        axes.scatter(distance, frames[name], size, _DOTS)
        medians = medians_by_distance(distances, group.frames[name], edges)
        axes.stairs(medians, edges, baseline=None, color=_LINE, linewidth=2)
        axes.set_title("Single frames, and their median", fontsize="medium")
    for axes, label, least in (
        (power, "Signal power (dBFS)", 6),
        (loss, "Frames lost (%)", None),
        (delay, "Delay spread (ns)", 20),
        (doppler, "Doppler spread (Hz)", 50),
    ):
        axes.set_ylabel(label)
        distance_axis(axes, edges[0], edges[-1])
        axes.tick_params(labelbottom=True)
        axes.grid(alpha=0.3)
        at_least(axes, y=least)
    return figure


def plain_text(name: str) -> str:
    """Names come from the air or from files, and may hold what the font lacks."""
    glyphs = get_font(findfont(FontProperties())).get_charmap()
    shown = (each if each.isprintable() and ord(each) in glyphs else ascii(each)[1:-1] for each in name)
    return "".join(shown)[:_LONGEST_LABEL]


def named_legend(axes: Axes, handles: Sequence[Any], names: Sequence[str], **placing: Any) -> None:
    legend = axes.legend(handles, ["name"] * len(names), **placing)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=plain_text(name), parse_math=False)


def map_figure(receivers: dict[str, np.ndarray], senders: dict[str, np.ndarray]) -> Figure | None:
    """Draws routes, each a name with rows of latitude and longitude. Returns None without any position."""
    routes = [(name, route, "#333333") for name, route in receivers.items()]
    routes += [
        (name, route, style.track_colour(index)) for index, (name, route) in enumerate(senders.items())
    ]
    tracks = [(name, route.T, colour) for name, route, colour in routes if len(route)]
    if not tracks:
        return None
    figure = Figure((11, 6.5), layout="constrained")
    axes, origin = figure.add_subplot(), tracks[0][1][:, :1]
    handles = []
    for index, (_, degrees, colour) in enumerate(tracks):
        north, east = _EARTH_RADIUS_M * np.radians((degrees - origin + 180) % 360 - 180)
        east *= np.cos(np.radians(origin[0]))
        marker = "o" if index <= len(style.TRACK_COLOURS) else "x"  # The colours repeat after that.
        handles.append(axes.scatter(east, north, 6, colour, marker=marker))
        axes.scatter(east[0], north[0], 110, facecolors="none", edgecolors=colour, linewidths=1.5)
    axes.set_title("A ring marks where each track begins", fontsize="medium")
    axes.set(
        xlabel=f"East of longitude {origin[1, 0]:.5f}° (m)",
        ylabel=f"North of latitude {origin[0, 0]:.5f}° (m)",
    )
    axes.set_aspect("equal", "datalim")
    axes.grid(alpha=0.3)
    names = [name for name, _, _ in tracks]
    named_legend(axes, handles, names, loc="upper left", bbox_to_anchor=(1, 1), markerscale=2)
    return figure
