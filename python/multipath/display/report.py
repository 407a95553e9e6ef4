"""Makes one self-contained HTML page from results."""

import json
from collections.abc import Sequence
from html import escape

import numpy as np

from ..analysis.detail import details_of
from ..analysis.path_loss import PathLoss
from ..analysis.reading import progress_bar
from ..analysis.share import ScatterShare
from ..analysis.survey import Group, Survey
from ..calibration.twins import twins_notice
from ..errors import InputError
from ..phy.failures import CAUSES
from ..text import plural
from .charts import failure_chart, lost_charts, paper_charts
from .drive_figures import map_figure
from .facts import facts_of
from .page import chart_grid, image, note, page, table
from .sender_section import path_loss_text, sender_section

_MOST_LISTED, _MOST_PLOTTED = 200, 12
_LEAST_PLOTTED_SHARE = 0.02  # of the frames, if there are too many senders; the busiest is always plotted
_MOST_NAMED = 5  # files, and notes on them
_UNKNOWN = "&ndash;"
_UNCALIBRATED = "Not calibrated: paths and scatter close to the first path may be the radios' own filters."
_SCATTER = (
    "<p>Delay and Doppler are relative to each frame's first path, and positive Doppler means that a path is "
    "getting shorter. Paths are the arrivals that a frame shows to be distinct. Scatter is the rest of the "
    "fitted channel, and claims no reflector. It is drawn as a haze behind the paths, blurred over a frame's "
    "resolution cell, which is tall in Doppler if the frame is short. The spreads and the unexplained power "
    "are those of paths and scatter together.</p>"
)
_LOST = (
    "<p>These frames were found, but had a wrong FCS. Frames that were not found at all cannot be counted "
    "here. At a low SNR weak echoes go unseen, so the spreads of lost frames may read too low.</p>"
)
_COLUMNS = (
    "Frames",
    "Lost (%)",
    "SNR (dB)",
    "Paths",
    "Delay spread (ns)",
    "Doppler spread (Hz)",
    "Rice factor (dB)",
    "Unexplained (dB)",
    "Scatter (dB)",
)


def _median(values: np.ndarray) -> str:
    known = values[~np.isnan(values)]
    return f"{np.median(known):.1f}" if len(known) else _UNKNOWN


def _cells(group: Group) -> list[object]:
    frames, windows, scatter = group.frames, group.windows, ScatterShare()
    for sender in group.senders:
        scatter.merge(sender.scatter)
    # The few windows that show a steady part would give too high a median.
    is_rice_known = np.sum(~np.isnan(windows["rice_factor_db"])) > np.sum(windows["like_rayleigh"])
    return [
        group.count,
        _UNKNOWN if np.isnan(lost := group.lost_percent) else f"{lost:.1f}",
        *map(
            _median,
            (frames["snr_db"], frames["paths"], windows["delay_spread_ns"], windows["doppler_spread_hz"]),
        ),
        _median(windows["rice_factor_db"]) if is_rice_known else _UNKNOWN,
        _median(frames["residual_db"]),
        scatter.text(_UNKNOWN),
    ]


def _fit_of(group: Group) -> PathLoss | str:
    try:
        return group.path_loss()
    except InputError as reason:
        return str(reason)


def _some(texts: Sequence[str], noun: str) -> list[str]:
    more = len(texts) - _MOST_NAMED
    return [*texts[:_MOST_NAMED], *([f"and {plural(more, 'further ' + noun)}"] * (more > 0))]


class Report:
    """pool: describe each label's senders together, and none by itself.

    charts: its vector figures, which compare the labels if there are several, and otherwise the senders.
    """

    def __init__(self, survey: Survey, pool: bool = False, progress: bool = False) -> None:
        self._survey, self._progress, self._campaigns = survey, progress, list(survey.campaigns.values())
        self._sites = [survey.site(each) for each in self._campaigns]
        self._listed = list(survey.group("", [] if pool else survey.busiest_first()[:_MOST_LISTED]).split())
        for group in self._listed if len(self._sites) > 1 else ():
            group.name += f" in {self._sites[group.senders[0].campaign.number].name}"
        is_few = len(survey.senders) <= _MOST_PLOTTED
        least = 0 if is_few else _LEAST_PLOTTED_SHARE * sum(site.count for site in self._sites)
        self._plotted = self._listed[:1] + [
            each for each in self._listed[1:_MOST_PLOTTED] if each.count >= least
        ]
        self._compares_sites = pool or len(self._sites) > 1 or not is_few
        compared = self._sites if self._compares_sites else self._plotted
        self._fits = {group: _fit_of(group) for group in (*compared, *self._plotted)}
        fits = [None if isinstance(fit := self._fits[group], str) else fit for group in compared]
        failures = list(map(survey.failures, self._campaigns))
        self._charts = paper_charts(compared, fits, survey.window)
        self._charts += filter(None, [failure_chart(self._sites, [each["time_s"] for each in failures])])
        self._lost_charts = list(lost_charts(self._sites, failures))
        self.charts = self._charts + self._lost_charts

    def _facts(self) -> list[str]:
        survey, facts = self._survey, list(map(facts_of, self._campaigns))
        parts = [f"<p>From {escape(', '.join(_some(survey.names, 'file')))}.</p>"]
        parts += map(note, _some(survey.notes, "such note"))
        if not facts:
            return [*parts, "<p>These results hold no frames.</p>"]
        header = ["", *(escape(site.name) for site in self._sites)] if any(survey.campaigns) else []
        parts.append(
            table(header, ([name, *(escape(each[name]) for each in facts)] for name in facts[0]), "facts")
        )
        return parts + [note(_UNCALIBRATED)] * any(each.calibrations[None] for each in self._campaigns)

    def _tables(self) -> list[str]:
        senders, parts = self._survey.senders, ["<h2>Senders</h2>"]
        if self._compares_sites:
            rows = ([escape(site.name), len(site.senders), *_cells(site)] for site in self._sites)
            parts.append(table(("", "Addresses", *_COLUMNS), rows))
        if self._listed:
            names = [escape(group.name) for group in self._listed]
            names[: len(self._plotted)] = (
                f'<a href="#sender{n}">{name}</a>' for n, name in enumerate(names[: len(self._plotted)])
            )
            rows = ([name, *_cells(group)] for name, group in zip(names, self._listed, strict=True))
            listing = table(("Transmitter", *_COLUMNS), rows)
            if len(self._listed) > _MOST_PLOTTED:
                summary = f"The {len(self._listed)} busiest of {len(senders)} transmitters"
                listing = f"<details><summary>{summary}</summary>{listing}</details>"
            parts.append(listing)
        doubts: dict[str, list[str]] = {}
        for key, sender in senders.items():
            doubts.setdefault(sender.loss.doubt, []).append(key.transmitter)
        text = (
            "Loss is counted from sequence numbers and their times. The spreads and the Rice factor are "
            f"medians over windows of {self._survey.window:g} s, and the Rice factor is left out unless most "
            "windows show it. Scatter is a mean share of the power, and the other values are medians over "
            "the frames."
        )
        for why, (first, *others) in doubts.items():
            whose = f"{first} and of {len(others)} more" if others else first
            text += f" The loss of {escape(whose)} is not known: {why}." * bool(why)
        parts.append(f"<p>{text}</p>")
        return parts if senders else []

    def _figures(self) -> list[str]:
        parts = ["<h2>Figures</h2>", chart_grid(self._charts)] if self._charts else []
        for site in self._sites if self._compares_sites else ():
            if (site.frames["distance_m"] > 0).any():
                parts.append(f"<p><b>{escape(site.name)}.</b> {path_loss_text(self._fits[site])}</p>")
        return parts

    def _lost_frames(self) -> list[str]:
        counts = {cause: [each.causes[cause] for each in self._campaigns] for cause in CAUSES}
        if not (rows := [[CAUSES[cause].capitalize(), *own] for cause, own in counts.items() if any(own)]):
            return []
        header = ["Likely cause", *(escape(site.name) for site in self._sites)]
        return ["<h2>Lost frames</h2>", _LOST, table(header, rows), chart_grid(self._lost_charts)]

    def html(self, title: str, sections: Sequence[str] = ()) -> str:
        """sections: further parts, which follow the map of the routes."""
        details = details_of(self._survey, self._plotted, self._progress)
        shifts, parts = [each.cyclic_shift() for each in details], self._facts()
        if notice := twins_notice(shifts):
            parts.append(note(notice))
        parts += self._tables() + self._figures() + self._lost_frames()
        receivers = {f"receiver {each.label}".strip(): each.route for each in self._campaigns}
        senders = {each.name: each.route() for each in details} or {
            f"senders {each.label}".strip(): each.sender_places for each in self._campaigns
        }
        if routes := map_figure(receivers, senders):
            parts += ["<h2>Map</h2>", image(routes, "The tracks of the receiver and the senders")]
        parts += sections
        with progress_bar(len(details), "senders", self._progress) as bar:
            for index, (detail, shift) in enumerate(zip(details, shifts, strict=True)):
                parts += [f'<h2 id="sender{index}">{escape(detail.name)}</h2>', *[_SCATTER] * (not index)]
                parts += sender_section(detail, shift, self._fits[detail.group])
                bar.update()
        parts += [
            "<details><summary>Version, settings and calibration</summary>"
            f"<pre>{escape(json.dumps(provenance, ensure_ascii=False))}</pre></details>"
            for campaign in self._campaigns
            for provenance in campaign.provenances
        ]
        return page(title, parts)
