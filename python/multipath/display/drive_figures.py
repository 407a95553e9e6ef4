"""Draws what a drive was like: over time, over distance and on a map."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, LogLocator, NullFormatter

from ..analysis.path_loss import REFERENCE_M, PathLoss, signal_dbfs
from ..analysis.totals import Sender, Totals
from ..analysis.windows import WindowStatistics
from . import style
from .figures import LEAST_HZ, LEAST_NS, at_least, dot_size, say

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


def profile_figure(sender: Sender, windows: Sequence[WindowStatistics]) -> Figure:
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
    frames = sender.frames()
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
    axes.legend(loc="upper right")

    def mirrored(value: np.ndarray) -> np.ndarray:
        return fit.power_at_10_m_dbfs - value

    axes.secondary_yaxis("right", functions=(mirrored, mirrored)).set_ylabel(
        f"Path loss over that at {REFERENCE_M:g} m (dB)"
    )


def distance_figure(sender: Sender, fit: PathLoss | None) -> Figure:
    """Draws the power, the share of lost frames and the spreads against distance."""
    figure = Figure((11, 7), layout="constrained")
    power, loss, delay, doppler = figure.subplots(2, 2, sharex=True).flat
    frames = sender.frames()
    frames = {name: values[frames["distance_m"] > 0] for name, values in frames.items()}
    distance, size = frames["distance_m"], dot_size(len(frames["time_s"])) / 2
    count = int(np.clip(len(distance) // 10, 1, _DISTANCE_BINS))
    edges = np.geomspace(distance.min() / 1.001, distance.max() * 1.001, count + 1)

    power.scatter(distance, signal_dbfs(frames["power_dbfs"], frames["snr_db"]), size, _DOTS)
    if fit:
        _plot_fit(power, fit)
    if sender.has_sequence:
        lost, sent = (np.histogram(distance, edges, weights=frames["missed"] + own)[0] for own in (0, 1))
        loss.stairs(100 * lost / np.where(sent, sent, np.nan), edges, baseline=None, color=_LINE, linewidth=2)
    else:
        say(loss, "unknown: no sequence numbers")
    loss.set_ylim(-4, 104)
    bins = np.digitize(distance, edges) - 1
    for axes, name in ((delay, "delay_spread_ns"), (doppler, "doppler_spread_hz")):
        axes.scatter(distance, frames[name], size, _DOTS)
        groups = (frames[name][(bins == index) & ~np.isnan(frames[name])] for index in range(count))
        medians = [np.median(group) if len(group) else np.nan for group in groups]
        axes.stairs(medians, edges, baseline=None, color=_LINE, linewidth=2)
        axes.set_title("Each frame, and the median", fontsize="medium")
    for axes, label, least in (
        (power, "Signal power (dBFS)", 6),
        (loss, "Frames lost (%)", None),
        (delay, "Delay spread (ns)", 20),
        (doppler, "Doppler spread (Hz)", 50),
    ):
        axes.set(xlabel="Distance (m)", ylabel=label, xscale="log", xlim=(edges[0] / 1.1, edges[-1] * 1.1))
        axes.xaxis.set_major_locator(
            LogLocator(subs=(1, 2, 5)) if edges[-1] > 4 * edges[0] else AutoLocator()
        )
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.tick_params(labelbottom=True)
        axes.grid(alpha=0.3)
        at_least(axes, y=least)
    return figure


def map_figure(totals: Totals, senders: dict[str, Sender]) -> Figure | None:
    """Draws the tracks of the receiver and of these senders, by name. Returns None without any position."""
    sources = [("receiver", totals.frames(), "#333333")] + [
        (name, sender.frames(), style.track_colour(index))
        for index, (name, sender) in enumerate(senders.items())
    ]
    tracks = [
        (name, np.array([each["latitude_deg"], each["longitude_deg"]])[:, known], colour)
        for name, each, colour in sources
        if (known := ~np.isnan(each["latitude_deg"] + each["longitude_deg"])).any()
    ]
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
    legend = axes.legend(
        handles, ["name"] * len(tracks), loc="upper left", bbox_to_anchor=(1, 1), markerscale=2
    )
    # Names come from the air or from files, so none may be read as mathematics or hold what a font lacks.
    for text, (name, _, _) in zip(legend.get_texts(), tracks, strict=True):
        text.set(text=ascii(name)[1:-1][:_LONGEST_LABEL], parse_math=False)
    return figure
