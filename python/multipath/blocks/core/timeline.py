"""Works out each sample's time and frequency from the source's tags, and finds the breaks in the stream."""

import sys
from collections import deque
from collections.abc import Iterator
from itertools import groupby
from typing import Any

import pmt

from ...io.recordings import Anchor
from ...io.recordings.describe import EARLIEST_UTC_NS, lost_time
from ...io.recordings.timing import LEAST_STEP_NS
from .messages import from_pmt
from .streams import StreamBlock

# The tags of recording_source. They hold an Anchor, the number of an Origin, and a mark on the last sample.
INPUT_POSITION, INPUT_ORIGIN, INPUT_END = "input_position", "input_origin", "input_end"
_KEYS = ("rx_time", "rx_freq", "rx_rate", INPUT_POSITION, INPUT_ORIGIN, INPUT_END)
_MOST_ANCHORS = 4096  # an anchor is needed only until the frames that start behind it have ended


def stamp_ns(tags: dict[str, Any]) -> int | None:
    """The time in a sample's rx_time tag, if it has one."""
    if "rx_time" not in tags:
        return None
    seconds, fraction = tags["rx_time"]
    return int(seconds) * 10**9 + round(fraction * 1e9)


def time_tag(utc_ns: int) -> Any:
    """The value of an rx_time tag."""
    seconds, nanoseconds = divmod(utc_ns, 10**9)
    return pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(nanoseconds * 1e-9))


def tag_groups(block: StreamBlock, count: int) -> Iterator[tuple[int, dict[str, Any]]]:
    """The source's tags on the block's next `count` input samples, as (index, values by key), in order."""
    first = block.nitems_read(0)
    tags = block.get_tags_in_range(0, first, first + count)
    wanted = [(tag.offset - first, name, tag.value) for tag in tags if (name := str(tag.key)) in _KEYS]
    for index, group in groupby(sorted(wanted, key=lambda tag: tag[0]), key=lambda tag: tag[0]):
        yield index, {name: from_pmt(value) for _, name, value in group}


class Timeline:
    """Offsets count the samples that have arrived since the run began.

    UHD and Soapy tag rx_time, rx_rate and rx_freq at the start, after a retune and after an overflow. They do
    not pad the lost samples, so a gap shows only in the new time. A device without a clock leaves rx_time
    out. If it tags the same frequency again, that means an overflow of unknown length.

    After a gap of unknown length, time_s counts on as if nothing had been lost, and UTC is unknown. The next
    rx_time tag makes both right again. A radio whose clock was never set gives time_s, but no UTC.
    Where rx_time steps back, UTC follows it and time_s counts on. The first such step gets a warning.
    """

    def __init__(self, sample_rate: float) -> None:
        self.sample_rate = sample_rate
        self.overflows = self.retunes = self.interruptions = 0
        self._anchors = deque([(0, Anchor())], maxlen=_MOST_ANCHORS)
        self.is_timed = False  # whether a time stamp has come since the last gap of unknown length
        self._epoch_ns: int | None = None  # the radio's time at which time_s was zero, by the newest rx_time
        self._interrupted_at = -1
        self._has_warned = False

    def at(self, offset: int) -> Anchor:
        start, anchor = self._anchors[-1]
        if start > offset:
            start, anchor = next(
                (pair for pair in reversed(self._anchors) if pair[0] <= offset), self._anchors[0]
            )
        return advance(anchor, offset - start, self.sample_rate)

    def interrupt(self, offset: int) -> Anchor:
        """Notes that GNU Radio has dropped an unknown number of samples before this one."""
        last = self.at(offset)
        anchor = Anchor(last.sample, time_s=last.time_s, frequency=last.frequency, broken=True)
        self._anchors.append((offset, anchor))
        self._interrupted_at, self.is_timed = offset, False
        self.interruptions += 1
        return anchor

    def mark(self, offset: int, tags: dict[str, Any]) -> Anchor:
        """Takes in the tags of one sample, and returns that sample's anchor."""
        expected, was_timed = self.at(offset), self.is_timed
        if INPUT_POSITION in tags:
            anchor = Anchor(*tags[INPUT_POSITION])
            self.is_timed = anchor.utc_ns is not None
        else:
            anchor = self._from_radio(expected, tags)
        if offset and anchor.broken:
            retuned = anchor.frequency != expected.frequency
            # Tags that follow an interruption, or that give the time back, describe a gap already counted.
            counted = offset == self._interrupted_at or ("rx_time" in tags and not was_timed)
            self.retunes += retuned
            self.overflows += not retuned and not counted
        self._anchors.append((offset, anchor))
        return anchor

    def _from_radio(self, expected: Anchor, tags: dict[str, Any]) -> Anchor:
        frequency = float(tags["rx_freq"]) if "rx_freq" in tags else expected.frequency
        retuned = expected.frequency is not None and frequency != expected.frequency
        if (radio_ns := stamp_ns(tags)) is None:
            if frequency == expected.frequency and "rx_freq" in tags:
                self.is_timed = False
                return expected._replace(utc_ns=None, broken=True)
            return expected._replace(frequency=frequency, broken=retuned)
        self.is_timed, lost = True, None
        if self._epoch_ns is not None:
            surplus_ns = radio_ns - self._epoch_ns - round(expected.time_s * 1e9)
            lost = lost_time(surplus_ns, 0, self.sample_rate)
            if surplus_ns <= -LEAST_STEP_NS and expected.utc_ns is not None and not self._has_warned:
                self._has_warned = True
                print(
                    f"multipath: warning: rx_time, and so utc, steps back by {-surplus_ns * 1e-9:.6g} s at "
                    f"{expected.time_s:.6g} s; time_s counts on. Later steps are not reported.",
                    file=sys.stderr,
                )
        time_s = expected.time_s + (lost or 0.0)
        self._epoch_ns = radio_ns - round(time_s * 1e9)
        utc_ns = radio_ns if radio_ns >= EARLIEST_UTC_NS else None
        return expected._replace(
            time_s=time_s, utc_ns=utc_ns, frequency=frequency, broken=retuned or lost is not None
        )


def advance(anchor: Anchor, samples: int, sample_rate: float) -> Anchor:
    """The anchor of the sample that comes this many samples later, with no break between the two."""
    sample, step, time_s, utc_ns, frequency, _, first, last = anchor
    seconds = samples / sample_rate
    utc_ns = None if utc_ns is None else utc_ns + round(seconds * 1e9)
    return Anchor(sample + samples * step, step, time_s + seconds, utc_ns, frequency, False, first, last)
