"""Puts a fit into a frame's record, in the record's relative terms. bindings/fitted.cc does the work."""

import numpy as np

from ..kernels import kernels
from ..records import DIGITS, Record
from .angles import angle_of
from .joint import Fitted

_ANGLE_DIGITS = {name: DIGITS["paths"][name] for name in ("angle_deg", "angle_std_deg")}


def gains_of(entries: list[Record]) -> np.ndarray:
    """The gains of a record's paths or scatter, with a row for each antenna and a column for each entry."""
    return (np.array([entry.get("gains") or [entry["gain"]] for entry in entries], float) @ [1, 1j]).T


def add_fit(record: Record, fit: Fitted, occupancy: float, endfire: float | None = None) -> None:
    """occupancy: the share of the channel bandwidth that the subcarriers fill.
    endfire: with several antennas, what step_at_endfire gives, if that is known.

    Everything is relative to the first path, so a fit without paths adds nothing.
    """
    fit.describe(record, occupancy, DIGITS)
    if (paths := record.get("paths")) and "gains" in paths[0]:
        for entry, step in zip(paths, fit.phase_steps, strict=True):
            entry["angle_deg"], entry["angle_std_deg"] = angle_of(step, endfire)
        kernels.round_values(paths, _ANGLE_DIGITS)
        if skews := [{"antenna": m, "delay_ns": skew * 1e9} for m, skew in enumerate(fit.skews) if skew]:
            kernels.round_values(skews, DIGITS["skews"])
            record["skews"] = skews
