"""The figures of a measurement paper. Each has a curve for every group of senders, and gives its data too."""

import csv
import io
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from matplotlib.figure import Figure

from ..analysis.measures import RICE_LIMIT_DB
from ..analysis.path_loss import PathLoss, signal_dbfs
from ..analysis.survey import Columns, Group
from ..io.results.table import spreadsheet_text
from . import style
from .drive_figures import distance_axis, distance_edges, medians_by_distance, named_legend
from .figures import at_least, time_edges

_MOST_STEPS = 200  # of a distribution
_DASHES = ("-", "--", ":", "-.")
_LOWEST_RICE_DB = -10.0  # Below this, a steady part makes no difference that could be measured.


@dataclass
class Chart:
    """name: of its files. columns: the names of the data, of which the first two are drawn.
    curves: for each group, its name and a row for each column.
    """

    name: str
    columns: tuple[str, ...]
    labels: tuple[str, str]
    caption: str
    curves: list[tuple[str, np.ndarray]] = field(default_factory=list)

    @property
    def header(self) -> list[str]:
        return ["group", *self.columns]

    def add(self, name: str, *values: np.ndarray) -> None:
        self.curves.append((name, np.array(values, float).reshape(len(self.columns), -1)))

    def __bool__(self) -> bool:
        return any((~np.isnan(values[1])).any() for _, values in self.curves)

    def table(self) -> bytes:
        writer = csv.writer(text := io.StringIO())
        writer.writerow(self.header)
        for name, values in self.curves:
            for row in values.T[~np.isnan(values[1])]:
                writer.writerow(
                    [spreadsheet_text(name), *("" if math.isnan(each) else f"{each:.7g}" for each in row)]
                )
        return text.getvalue().encode(errors="backslashreplace")

    def figure(self) -> Figure:
        figure = Figure((5.4, 3.8), layout="constrained")
        axes, handles, names = figure.add_subplot(), [], []
        is_distribution, colours = self.columns[1] == "cumulative_share", len(style.TRACK_COLOURS)
        for index, (name, (x, y, *others)) in enumerate(self.curves):
            if np.isnan(y).all():
                continue
            look = {"color": style.track_colour(index), "linestyle": _DASHES[index // colours % len(_DASHES)]}
            if is_distribution:
                handles += axes.step([x[0], *x], [0, *y], where="post", **look)
            elif "fitted_dbfs" in self.columns:
                handles += axes.plot(x, y, "o", color=look["color"], markersize=4)
                axes.plot(x, others[0], **look)
            else:
                handles += axes.plot(x, y, marker="o", markersize=3, **look)
            names.append(name)
        axes.set(xlabel=self.labels[0], ylabel=self.labels[1])
        axes.grid(alpha=0.3)
        if self.columns[0] == "distance_m":
            every = np.concatenate([values[0] for _, values in self.curves])
            distance_axis(axes, every.min(), every.max())
        elif self.columns[0] == "rice_factor_db":
            axes.set_xlim(_LOWEST_RICE_DB, max(axes.get_xlim()[1], 20))
        elif is_distribution and self.columns[0] != "snr_db":
            axes.set_xlim(np.array([-0.02, 1]) * max(axes.get_xlim()[1], 10))
        if is_distribution or self.columns[1].endswith("percent"):
            axes.set_ylim(np.array([-0.03, 1.03]) * (1 if is_distribution else 100))
        at_least(axes, y=6 if "fitted_dbfs" in self.columns else None)
        named_legend(axes, handles, names, fontsize="small", ncol=1 + (len(names) > 6))
        return figure


def _distribution(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points of the empirical distribution function, at even steps of it."""
    ordered = np.sort(values[~np.isnan(values)])
    if not len(ordered):
        return ordered, ordered
    points = np.unique(ordered[np.linspace(0, len(ordered) - 1, _MOST_STEPS + 1).round().astype(int)])
    return points, np.searchsorted(ordered, points, "right") / len(ordered)


def _distributions(groups: Sequence[Group], window: float) -> Iterator[Chart]:
    of_windows = f"of each sender in each window of {window:g} s"
    for name, unit, label in (
        ("delay_spread", "ns", "delay spread"),
        ("doppler_spread", "hz", "Doppler spread"),
    ):
        labels = f"RMS {label} ({unit.replace('hz', 'Hz')})", "Cumulative share"
        chart = Chart(name, (f"{name}_{unit}", "cumulative_share"), labels, f"The {label} {of_windows}.")
        for group in groups:
            chart.add(group.name, *_distribution(group.windows[chart.columns[0]]))
        yield chart
    chart = Chart(
        "rice_factor",
        ("rice_factor_db", "cumulative_share"),
        ("Rice factor (dB)", "Cumulative share"),
        f"The Rice factor {of_windows}. A curve begins at the share of the windows that cannot be told "
        f"from Rayleigh fading, which the data list at {-RICE_LIMIT_DB:g} dB. A longer --window lowers that "
        "share.",
    )
    for group in groups:
        chart.add(group.name, *_distribution(group.rice_factors()))
    yield chart


def lost_charts(sites: Sequence[Group], failures: Sequence[Columns]) -> Iterator[Chart]:
    """The channel of the frames with a wrong FCS, beside that of the others."""
    if all(np.isnan(each["snr_db"]).all() for each in failures):
        return
    for column, label, unit in (
        ("snr_db", "SNR", "dB"),
        ("delay_spread_ns", "RMS delay spread", "ns"),
        ("doppler_spread_hz", "RMS Doppler spread", "Hz"),
    ):
        labels = f"{label} of a frame ({unit})", "Cumulative share"
        caption = f"The {label} of single frames, delivered and lost."
        chart = Chart(f"lost_{column.rpartition('_')[0]}", (column, "cumulative_share"), labels, caption)
        for site, lost in zip(sites, failures, strict=True):
            for fate, frames in (("delivered", site.frames), ("lost", lost)):
                chart.add(f"{site.name}, {fate}" if len(sites) > 1 else fate, *_distribution(frames[column]))
        yield chart


def _against_distance(groups: Sequence[Group], fits: Sequence[PathLoss | None]) -> Iterator[Chart]:
    distances = np.concatenate([np.zeros(0), *(group.frames["distance_m"] for group in groups)])
    if not (distances > 0).any():
        return
    edges = distance_edges(distances)
    centres = np.sqrt(edges[1:] * edges[:-1])
    delivery = Chart(
        "delivery",
        ("distance_m", "delivered_percent", "frames", "lost_frames"),
        ("Distance (m)", "Frames delivered (%)"),
        "The share of the frames that arrived. Those sent before a sender was first heard, or after it was "
        "last heard, cannot be counted, so the far end reads too high.",
    )
    power = Chart(
        "path_loss",
        ("distance_m", "median_dbfs", "fitted_dbfs"),
        ("Distance (m)", "Signal power (dBFS)"),
        "The median power of the frames that arrived unclipped, with each address moved to the mean level, "
        "and the fitted law.",
    )
    for group, fit in zip(groups, fits, strict=True):
        frames = group.frames
        counts = group.delivery(frames["distance_m"], edges)
        delivery.add(group.name, centres, 100 - counts.lost_percent, *counts)
        signal = np.where(frames["clipped"] == 1, np.nan, signal_dbfs(frames["power_dbfs"], frames["snr_db"]))
        line = np.full(len(centres), np.nan)
        if fit:
            above = np.zeros(max(each.number for each in group.senders) + 1, np.float32)
            for each in group.senders:
                above[each.number] = (
                    fit.levels_dbfs.get(each.key.transmitter, np.nan) - fit.power_at_10_m_dbfs
                )
            signal, line = signal - above[frames["sender"].astype(int)], fit.power_dbfs(centres)
            line[(edges[1:] < fit.nearest_m) | (edges[:-1] > fit.farthest_m)] = np.nan
        power.add(group.name, centres, medians_by_distance(frames["distance_m"], signal, edges), line)
    yield from (delivery, power)


def paper_charts(groups: Sequence[Group], fits: Sequence[PathLoss | None], window: float) -> list[Chart]:
    """Those that have anything to show."""
    return list(filter(None, (*_distributions(groups, window), *_against_distance(groups, fits))))


def failure_chart(sites: Sequence[Group], failures: Sequence[np.ndarray]) -> Chart:
    """failures: the times of each site's frames with a wrong FCS."""
    chart = Chart(
        "wrong_fcs",
        ("time_s", "wrong_fcs_percent", "frames"),
        ("Time (s)", "Wrong FCS (%)"),
        "The share of all frames whose FCS was wrong.",
    )
    for site, failed in zip(sites, failures, strict=True):
        edges = time_edges(times := np.concatenate([site.times, failed]))
        frames = np.histogram(times, edges)[0]
        share = np.histogram(failed, edges)[0] / np.where(frames, frames, np.nan)
        chart.add(site.name, (edges[1:] + edges[:-1]) / 2, 100 * share, frames)
    return chart
