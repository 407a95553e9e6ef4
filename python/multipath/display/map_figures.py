"""Draws a map of reflectors, and which of them made which echo."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..mapping import Reflector, ReflectorMap
from ..mapping.sightings import Plane
from . import style
from .drive_figures import plain_text

_MOST_NUMBERED = 40  # reflectors; more numbers would hide the map
_ROUTES = {"sender": ("#999999", "senders"), "receiver": ("#222222", "receiver")}
_LEAST_SPAN_M = 60.0


def colour_of(reflector: Reflector) -> str:
    return style.track_colour(reflector.number - 1)


def _add_scale_and_north(axes: Axes) -> None:
    """Comes after the limits are final."""
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    decade = 10 ** math.floor(math.log10((right - left) / 4))
    length = max(n * decade for n in (1, 2, 5) if n * decade <= (right - left) / 4)
    x, y = left + 0.04 * (right - left), bottom + 0.04 * (top - bottom)
    axes.plot([x, x + length], [y, y], color="black", linewidth=3, solid_capstyle="butt")
    text = f"{length / 1e3:g} km" if length >= 1000 else f"{length:g} m"
    axes.annotate(text, (x + length / 2, y), (0, 4), textcoords="offset points", ha="center")
    arrow = {"arrowstyle": "-|>", "color": "black"}
    axes.annotate("N", (0.96, 0.97), (0.96, 0.87), "axes fraction", ha="center", arrowprops=arrow)


def reflector_figure(found: ReflectorMap, true_walls: Sequence[np.ndarray] = ()) -> Figure:
    """true_walls: those of a simulation, each as two rows of longitude and latitude."""
    figure = Figure((9, 8), layout="constrained")
    axes, plane, handles = figure.add_subplot(), Plane(found.routes["receiver"][0][0]), []
    if true_walls:
        axes.add_collection(
            LineCollection(list(map(plane.metres, true_walls)), colors="#dddddd", linewidths=7)
        )
        handles.append(Line2D([], [], color="#dddddd", linewidth=7, label="true wall"))
    for role, (colour, label) in _ROUTES.items():
        lines = list(map(plane.metres, found.routes[role]))
        axes.add_collection(
            LineCollection([each for each in lines if len(each) > 1], colors=colour, linewidths=1)
        )
        standing = np.reshape([each[0] for each in lines if len(each) == 1], (-1, 2))
        axes.plot(*standing.T, "^", color=colour)
        handles.append(
            Line2D(
                [],
                [],
                color=colour,
                linewidth=len(standing) < len(lines),
                marker="^" * bool(len(standing)),
                label=label,
            )
        )
    is_few = len(found.reflectors) <= _MOST_NUMBERED
    for each in found.reflectors:
        look: dict[str, Any] = {
            "color": colour_of(each),
            "linewidth": 3,
            "linestyle": ":" if each.rivals else "-",
        }
        for ends in (plane.metres(np.array(line)) for line in (each.coordinates, *each.rivals)):
            axes.plot(
                *ends.T,
                marker="o" * (len(ends) == 1),
                markerfacecolor="white" if each.rivals else None,
                **look,
            )
            if is_few:
                text = f"{each.number}{'?' * each.is_ambiguous}"
                axes.annotate(
                    text,
                    ends.mean(axis=0),
                    (6, 6),
                    textcoords="offset points",
                    color=look["color"],
                    weight="bold",
                )
    kinds = {"ambiguous" if each.rivals else each.kind for each in found.reflectors}
    for kind, look in (
        ("wall", {}),
        ("point", {"marker": "o", "linestyle": ""}),
        ("ambiguous", {"linestyle": ":"}),
    ):
        handles += [Line2D([], [], color=style.UNTRACKED, linewidth=3, label=kind, **look)] * (kind in kinds)
    box = axes.dataLim.get_points()
    spans = np.maximum(np.ptp(box, axis=0), max(_LEAST_SPAN_M, np.ptp(box, axis=0).max() / 2))
    (left, bottom), (right, top) = box.mean(axis=0) + 0.6 * np.outer([-1, 1], spans)
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    axes.set(
        xlabel=f"East of longitude {plane.origin[0]:.5f}° (m)",
        ylabel=f"North of latitude {plane.origin[1]:.5f}° (m)",
    )
    axes.grid(alpha=0.3)
    axes.legend(
        handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncol=len(handles), frameon=False
    )
    _add_scale_and_north(axes)
    figure.set_figheight(1.3 + 7.7 * min(spans[1] / spans[0], 1))
    return figure


def trace_figure(found: ReflectorMap, senders: Sequence[int]) -> Figure:
    """Draws the echoes of these senders over time, in the colours of their reflectors."""
    figure, traces = Figure((11, 0.6 + 2.6 * len(senders)), layout="constrained"), found.traces
    for axes, sender in zip(figure.subplots(len(senders), squeeze=False)[:, 0], senders, strict=True):
        time, delay, makers = (
            each[traces.sender == sender] for each in (traces.time_s, traces.delay_ns, traces.reflector)
        )
        axes.scatter(time[makers < 0], delay[makers < 0], 6, "#cccccc")
        for rank, maker in enumerate(np.unique(makers[makers >= 0])):
            reflector, own = found.reflectors[maker], np.flatnonzero(makers == maker)
            axes.scatter(time[own], delay[own], 14, colour_of(reflector))
            if rank < _MOST_NUMBERED:
                middle = own[len(own) // 2]
                box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 1}
                axes.annotate(
                    reflector.number,
                    (time[middle], delay[middle]),
                    (0, 8),
                    textcoords="offset points",
                    color=colour_of(reflector),
                    weight="bold",
                    bbox=box,
                )
        axes.set_title(
            plain_text(" in ".join(filter(None, found.senders[sender][1::-1]))),
            fontsize="medium",
            parse_math=False,
        )
        axes.set(xlabel="Time (s)", ylabel=style.DELAY_LABEL, ylim=(0, None))
        axes.grid(alpha=0.3)
    return figure
