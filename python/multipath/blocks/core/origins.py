"""Tells a sink which recording its records come from, and with which settings they were made.

That is too much to put into every message. So each record carries only the number of its Origin, in the field
`origin`, and find() gives the rest. The number survives any block that passes records on, a user's included.
It is a hash of the contents, so equal runs give equal records, and a number from another process cannot be
mistaken for a different origin in this one.
"""

import hashlib
import weakref
from collections import deque
from dataclasses import dataclass

from ...io.recordings import Recording
from ...io.results import Provenance, merged_provenance, provenance_of

_HASH_BYTES = 6  # so that a double holds the number exactly, as readers of JSON need
# Origins outlive the blocks' settings by this many changes, since their records may still be under way.
_MOST_RECENT = 1024


@dataclass(frozen=True, eq=False)
class Origin:
    number: int | None
    provenance: Provenance
    recording: Recording | None = None


_UNKNOWN = Origin(None, provenance_of({}))
_known: "weakref.WeakValueDictionary[int, Origin]" = weakref.WeakValueDictionary()
_recent: deque[Origin] = deque(maxlen=_MOST_RECENT)


def _register(contents: object, provenance: Provenance, recording: Recording | None) -> Origin:
    number = int.from_bytes(hashlib.blake2b(repr(contents).encode(), digest_size=_HASH_BYTES).digest(), "big")
    origin = _known.setdefault(number, Origin(number, provenance, recording))
    _recent.append(origin)
    return origin


def find(number: int | None) -> Origin:
    """The origin with this number. One that this process does not know has no settings and no recording."""
    return _UNKNOWN if number is None else _known.get(number, _UNKNOWN)


def origin_of(recording: Recording) -> Origin:
    """The origin of a recording's samples. The caller must keep it for as long as it sends the number."""
    provenance = provenance_of({}) | {"input": {"files": [recording.name]}}
    return _register((recording, recording.sigmf_metadata), provenance, recording)


class Stamp:
    """Adds one block's settings to the origin of what passes through. Make a new one when they change."""

    def __init__(self, provenance: Provenance) -> None:
        self._provenance = provenance
        self._made: dict[int | None, Origin] = {}

    def after(self, upstream: int | None) -> int | None:
        """The number to send on, for a frame that arrived with the number `upstream`."""
        if upstream not in self._made:
            if len(self._made) >= _MOST_RECENT:
                self._made.clear()
            before = find(upstream)
            provenance = before.provenance | merged_provenance([before.provenance, self._provenance])
            self._made[upstream] = _register((upstream, self._provenance), provenance, before.recording)
        return self._made[upstream].number
