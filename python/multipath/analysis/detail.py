"""What the report draws of its busiest senders. It takes a second pass, when those are known."""

import math
from collections import deque
from collections.abc import Sequence
from itertools import islice

import numpy as np

from ..calibration.twins import CyclicShift, TwinFinder
from ..kernels import kernels
from ..records import DEFAULT_CARRIER_HZ, Record
from .campaign import position_of
from .frames import NO_ADDRESS, Frame, FrameReader, Run, SenderKey
from .haze import Haze, blobs_of
from .reading import convert_records
from .sample import is_sampled
from .survey import Columns, Group, Survey
from .windows import WindowStatistics, statistics_of

MOST_DRAWN = 4000  # frames of a sender
_MOST_COLUMNS, _FRAMES_IN_COLUMN = 200, 4
_PATH_VALUES = ("delay_ns", "doppler_hz", "power_db", "track", "angle_deg", "angle_std_deg")


class Detail:
    """An even sample of one sender's frames, beside the numbers of them all in `group`."""

    def __init__(self, group: Group) -> None:
        self.group, self.name = group, group.name
        self.center_freq = DEFAULT_CARRIER_HZ
        self.has_antennas = self.has_angle_offset = False
        self._twins, self._count = TwinFinder(), 0
        self._frames: list[Frame] = []
        self._paths: list[tuple[float, ...]] = []
        self._blobs: list[np.ndarray] = []
        self._places: list[tuple[float, float]] = []

    def add(self, record: Record, time: float, reader: FrameReader) -> None:
        self._count += 1
        if not is_sampled(self._count - 1, MOST_DRAWN / self.group.count):
            return
        frame = reader.frame(record)
        self.center_freq = frame.center_freq_hz if frame.center_freq_hz >= 1e6 else self.center_freq
        if any("angle_deg" in path for path in record["paths"]):
            self.has_antennas = True
            self.has_angle_offset |= not record.get("angles_calibrated")
        self._paths += [(time, *kernels.numbers_of(path, _PATH_VALUES)) for path in record["paths"]]
        self._places.append(position_of(record, "sender_position"))
        self._twins.add(record, reader.grid)
        if record["paths"]:  # Of the others, nothing is known.
            self._blobs.append(blobs_of(record, reader.grid))
        if frame.channel:
            self._frames.append(frame._replace(time_s=time, run=Run()))

    def cyclic_shift(self) -> CyclicShift | None:
        return self._twins.finding()

    def paths(self) -> Columns:
        names = ("time_s", *_PATH_VALUES)
        return dict(zip(names, np.array(self._paths, float).reshape(-1, len(names)).T, strict=True))

    def route(self) -> np.ndarray:
        places = np.reshape(self._places, (-1, 2))
        return places[~np.isnan(places).any(axis=1)]

    def haze(self) -> Haze:
        return Haze(self._blobs)

    def windows(self) -> list[WindowStatistics]:
        """Returns the windows with paths, of a round length that suits a picture of the whole drive."""
        if not (frames := sorted(self._frames, key=lambda frame: frame.time_s)):
            return []
        span = frames[-1].time_s - frames[0].time_s
        usual_gap = np.median(np.diff([frame.time_s for frame in frames])) if span else 0.0
        least = max(span / _MOST_COLUMNS, 0.99 * _FRAMES_IN_COLUMN * usual_gap, 1e-3)
        decade = 10.0 ** math.floor(math.log10(least))
        return list(statistics_of(frames, next(n * decade for n in (1, 2, 5, 10) if n * decade >= least)))


def details_of(survey: Survey, groups: Sequence[Group], progress: bool = False) -> list[Detail]:
    """Each group is one sender."""
    details, reader = {group.senders[0].key: Detail(group) for group in groups}, FrameReader()

    def add(record: Record, file: str, is_first: bool) -> bool:
        time = reader.follow(record, file, is_first)
        detail = details.get(SenderKey(reader.label, str(record.get("transmitter") or NO_ADDRESS)))
        if not detail or record.get("fcs_ok") is False:
            return False
        detail.add(record, time, reader)
        return True

    theirs = filter(None, convert_records(survey.files, add, progress, lambda _: None))
    deque(islice(theirs, sum(group.count for group in groups)), 0)  # It stops at their last frame.
    return list(details.values())
