"""When, where and with what the runs of one label were measured."""

import math
from collections import Counter
from typing import Any

import numpy as np

from ..kernels import kernels
from ..phy.failures import CAUSES
from ..records import Record
from .sample import EvenSample

POSITION = ("latitude_deg", "longitude_deg")
_MOST_FIXES = 4000
_MOST_KINDS = (
    20  # of carriers and of provenances; a receiver that hops or is retuned by hand has no end of them
)
_NUMBERS = ("utc", "center_freq_hz")


def position_of(record: Record, name: str) -> tuple[float, float]:
    """The latitude and the longitude, or NaN."""
    if not isinstance(position := record.get(name) or {}, dict):
        raise ValueError(f"`{name}` must be an object with {' and '.join(POSITION)}")
    return kernels.numbers_of(position, POSITION)


class Campaign:
    """calibrations: the frames with paths, by their `calibration_kind`. provenances: the different ones."""

    def __init__(self, label: str, number: int) -> None:
        self.label, self.number = label, number
        self.frames = self.failed = self.skipped = self.clipped = 0
        self.first_utc, self.last_utc = math.inf, -math.inf
        self.carriers: set[float] = set()
        self.calibrations: Counter[str | None] = Counter()
        self.causes: Counter[str] = Counter()  # of wrong FCSs
        self.provenances: list[dict[str, Any]] = []
        self._route, self._senders = (EvenSample[tuple[float, float]](_MOST_FIXES) for _ in range(2))

    def add(self, record: Record) -> None:
        self.frames += 1
        self.failed += record.get("fcs_ok") is False
        if cause := record.get("failure"):
            self.causes[cause if cause in CAUSES else "unknown"] += 1
        self.skipped += bool(record.get("skipped"))
        self.clipped += bool(record.get("clipped"))
        utc, carrier = kernels.numbers_of(record, _NUMBERS)
        self.first_utc, self.last_utc = min(self.first_utc, utc), max(self.last_utc, utc)  # NaN loses
        if carrier > 0 and len(self.carriers) < _MOST_KINDS:
            self.carriers.add(carrier)
        if record["paths"]:
            self.calibrations[
                str(record.get("calibration_kind") or "cable") if record.get("calibrated") else None
            ] += 1
        if record.get("receiver_position") is not None:
            self._route.add(position_of(record, "receiver_position"))
        if record.get("sender_position") is not None:
            self._senders.add(position_of(record, "sender_position"))
        if isinstance(stated := record.get("provenance"), dict) and len(self.provenances) < _MOST_KINDS:
            stated = {key: value for key, value in stated.items() if key != "interrupted"}
            self.provenances += [stated] * (stated not in self.provenances)

    @staticmethod
    def _known(sample: EvenSample[tuple[float, float]]) -> np.ndarray:
        places = np.reshape(sample.items, (-1, 2))
        return places[~np.isnan(places).any(axis=1)]

    @property
    def route(self) -> np.ndarray:
        """A sample of the receiver's positions, with a row of latitude and longitude for each."""
        return self._known(self._route)

    @property
    def sender_places(self) -> np.ndarray:
        return self._known(self._senders)
