"""Matplotlib figures of results. None needs a screen."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..records import Record
from . import style
from .statistics import Sender, Totals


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


def demo_figure(senders: dict[str, Sequence[tuple[Record, Record]]], center_freq: float) -> Figure:
    """For each transmitter's (truth, record) pairs: the true paths as rings, and the estimates by track."""
    figure = Figure((6.2 * max(len(senders), 1), 5), layout="constrained")
    for index, (name, pairs) in enumerate(senders.items()):
        axes = figure.add_subplot(1, len(senders), index + 1)
        true = [path for truth, _ in pairs for path in truth["paths"]]
        found = [path for _, record in pairs for path in record["paths"]]
        axes.scatter(
            [p["delay_ns"] for p in true],
            [p["doppler_hz"] for p in true],
            60,
            facecolors="none",
            edgecolors="#999999",
            linewidths=0.7,
            label="true",
        )
        colours = [style.track_colour(path["track"]) for path in found]
        axes.scatter(
            [p["delay_ns"] for p in found],
            [p["doppler_hz"] for p in found],
            12,
            colours,
            label="estimated, coloured by track",
        )
        for path in pairs[0][0]["paths"]:
            label = path["label"].replace("$", r"\$")
            axes.annotate(
                label, (path["delay_ns"], path["doppler_hz"]), (0, 9), textcoords="offset points", ha="center"
            )
        axes.margins(0.1, 0.15)
        axes.set_title(f"{name}, {len(pairs)} frames")
        axes.legend(loc="best")
        _add_metric_axes(axes, center_freq)
    return figure


def _at_least(axes: Axes, x: float | None = None, y: float | None = None) -> None:
    """Keeps a steady value from being blown up into noise."""
    for least, get, put in ((x, axes.get_xlim, axes.set_xlim), (y, axes.get_ylim, axes.set_ylim)):
        low, high = get()
        if least and high - low < least:
            put((low + high - least) / 2, (low + high + least) / 2)


def _plot_loss(axes: Axes, times: np.ndarray, lost: np.ndarray, sent: np.ndarray) -> None:
    edges = np.histogram_bin_edges(times, int(np.clip(len(times) // 10, 1, 40)))
    total = np.histogram(times, edges, weights=sent)[0]
    share = np.histogram(times, edges, weights=lost)[0] / np.where(total, total, np.nan)
    axes.stairs(100 * share, edges, baseline=None, color=style.TRACK_COLOURS[1], linewidth=2)
    axes.set_ylim(-4, 104)


def sender_figure(sender: Sender) -> Figure:
    figure = Figure((11, 10), layout="constrained")
    plots = figure.subplot_mosaic(
        [["plane", "delay"], ["plane", "doppler"], ["delay spread", "doppler spread"], ["snr", "loss"]]
    )
    frames, paths = sender.frames(), sender.paths()
    size = 14 if len(paths["time_s"]) < 2000 else 4
    order = np.argsort(paths["power_db"])
    dots = plots["plane"].scatter(
        paths["delay_ns"][order], paths["doppler_hz"][order], size, paths["power_db"][order], vmin=-30, vmax=0
    )
    figure.colorbar(dots, ax=plots["plane"], location="bottom", label="Power (dB)", shrink=0.8)
    _add_metric_axes(plots["plane"], sender.center_freq)
    _at_least(plots["plane"], 100, 200)

    colours = [style.track_colour(None if np.isnan(track) else int(track)) for track in paths["track"]]
    plots["delay"].scatter(paths["time_s"], paths["delay_ns"], size / 2, colours or None)
    plots["doppler"].scatter(paths["time_s"], paths["doppler_hz"], size / 2, colours or None)
    plots["delay"].set_title("Coloured by track", fontsize="medium")
    for name, field in (
        ("delay spread", "delay_spread_ns"),
        ("doppler spread", "doppler_spread_hz"),
        ("snr", "snr_db"),
    ):
        plots[name].scatter(frames["time_s"], frames[field], size / 2, style.TRACK_COLOURS[0])
    if sender.has_sequence:
        _plot_loss(plots["loss"], frames["time_s"], frames["missed"], frames["missed"] + 1)
    else:
        plots["loss"].text(
            0.5, 0.5, "unknown: no sequence numbers", ha="center", transform=plots["loss"].transAxes
        )
    for name, label, least in (
        ("delay", style.DELAY_LABEL, 100),
        ("doppler", style.DOPPLER_LABEL, 200),
        ("delay spread", "Delay spread (ns)", 20),
        ("doppler spread", "Doppler spread (Hz)", 50),
        ("snr", "SNR (dB)", 6),
        ("loss", "Frames lost (%)", None),
    ):
        plots[name].set(xlabel="Time (s)", ylabel=label)
        plots[name].grid(alpha=0.3)
        if name != "snr":
            plots[name].sharex(plots["snr"])
        _at_least(plots[name], y=least)
    return figure


def failure_figure(totals: Totals) -> Figure:
    figure = Figure((11, 2.2), layout="constrained")
    axes, frames = figure.add_subplot(), totals.frames()
    _plot_loss(axes, frames["time_s"], frames["failed"], np.ones_like(frames["failed"]))
    axes.set(xlabel="Time (s)", ylabel="Wrong FCS (%)")
    axes.grid(alpha=0.3)
    return figure
