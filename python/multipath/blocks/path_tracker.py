"""Follows paths over time."""

from ..errors import InputError
from ..estimation.tracks import DEFAULT_MAX_AGE, Tracker
from ..fitting.chain import tracker_provenance
from ..io.results import Provenance
from ..phy.senders import RecentSenders
from ..records import Record
from .core.base import PATHS, Block, forgiving
from .core.origins import Stamp
from .core.wiring import NOT_FITTED, was_only_decoded


class path_tracker(Block):
    """Takes records on `paths`, gives each path a track number and smoothed values, and sends them on.
    It also gives each lost frame its `probable_transmitter`.

    max_age: a track, or a whole transmitter, is forgotten once it has not been seen for this many seconds.
    """

    def __init__(self, max_age: float = DEFAULT_MAX_AGE) -> None:
        self._tracker, self._senders = Tracker(max_age), RecentSenders()
        super().__init__()
        self.stamp: Stamp = Stamp(self.provenance())
        self.listen_for_records(self._track)
        self.message_port_register_out(PATHS)

    @forgiving
    def set_max_age(self, max_age: float) -> None:
        self._tracker.max_age = Tracker(max_age).max_age
        self.stamp = Stamp(self.provenance())

    def provenance(self) -> Provenance:
        return tracker_provenance(self._tracker)

    def reset(self) -> None:
        self._tracker, self._senders = Tracker(self._tracker.max_age), RecentSenders()

    def _track(self, records: list[Record]) -> None:
        tracked = []
        for record in records:
            with self.guard:
                if "paths" not in record:
                    raise InputError("a message has no paths: take the records from a Multipath Estimator")
                if not record["paths"] and was_only_decoded(record):
                    self.guard.warn_once(NOT_FITTED)
                followed = self._senders.follow(self._tracker.follow(record))
                followed["origin"] = self.stamp.after(record.get("origin"))
                tracked.append(followed)
        self.publish(PATHS, tracked)
