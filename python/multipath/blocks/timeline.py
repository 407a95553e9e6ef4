"""Turns a source's tags into the time and frequency of every sample, and finds the breaks between them."""

from collections import deque
from collections.abc import Iterator
from itertools import groupby
from typing import Any

from ..io.recordings import Anchor
from ..io.recordings.describe import lost_time
from .messages import from_pmt

# recording_source's own tags: an Anchor, and a mark on the last sample.
INPUT_POSITION, INPUT_END = "input_position", "input_end"
_KEYS = ("rx_time", "rx_freq", "rx_rate", INPUT_POSITION, INPUT_END)


def tag_groups(tags: list[Any]) -> Iterator[tuple[int, dict[str, Any]]]:
    """(offset, values) of the tags that matter here, in order."""
    wanted = [(tag.offset, name, tag.value) for tag in tags if (name := str(tag.key)) in _KEYS]
    for offset, group in groupby(sorted(wanted, key=lambda tag: tag[0]), key=lambda tag: tag[0]):
        yield offset, {name: from_pmt(value) for _, name, value in group}


class Timeline:
    """UHD and Soapy tag rx_time, rx_rate and rx_freq at the start, after a retune and after an overflow.
    Lost samples are not padded, so a gap shows only in the new time. Devices without a clock leave rx_time
    out; then the same frequency once more means an overflow of unknown length.
    """

    def __init__(self, sample_rate: float) -> None:
        self.sample_rate = sample_rate
        self.overflows = self.retunes = 0
        self._anchors = deque([(0, Anchor())], maxlen=4096)

    def at(self, offset: int) -> Anchor:
        start, anchor = self._anchors[-1]
        if start > offset:
            start, anchor = next(
                (pair for pair in reversed(self._anchors) if pair[0] <= offset), self._anchors[0]
            )
        return _advance(anchor, offset - start, self.sample_rate)

    def mark(self, offset: int, tags: dict[str, Any]) -> Anchor:
        """Takes in the tags of one sample, and returns its anchor."""
        expected = self.at(offset)
        anchor = (
            Anchor(*tags[INPUT_POSITION])
            if INPUT_POSITION in tags
            else self._from_radio(offset, expected, tags)
        )
        if offset and anchor.broken:
            retuned = anchor.frequency != expected.frequency
            self.retunes += retuned
            self.overflows += not retuned
        self._anchors.append((offset, anchor))
        return anchor

    def _from_radio(self, offset: int, expected: Anchor, tags: dict[str, Any]) -> Anchor:
        frequency = float(tags["rx_freq"]) if "rx_freq" in tags else expected.frequency
        retuned = expected.frequency is not None and frequency != expected.frequency
        if "rx_time" not in tags:
            again = frequency == expected.frequency and "rx_freq" in tags
            return expected._replace(frequency=frequency, broken=retuned or again)
        seconds, fraction = tags["rx_time"]
        utc_ns = int(seconds) * 10**9 + round(fraction * 1e9)
        lost = None if expected.utc_ns is None else lost_time(utc_ns - expected.utc_ns, 0, self.sample_rate)
        return expected._replace(
            time_s=expected.time_s + (lost or 0.0),
            utc_ns=utc_ns,
            frequency=frequency,
            broken=retuned or lost is not None,
        )


def _advance(anchor: Anchor, samples: int, sample_rate: float) -> Anchor:
    sample, step, time_s, utc_ns, frequency, _, first, last = anchor
    seconds = samples / sample_rate
    utc_ns = None if utc_ns is None else utc_ns + round(seconds * 1e9)
    return Anchor(sample + samples * step, step, time_s + seconds, utc_ns, frequency, False, first, last)
