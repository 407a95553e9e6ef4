"""Frames as tagged vector streams: a row for each symbol, and tags on the first."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pmt

from ..estimation.options import MOST_CELLS
from ..records import Record
from .base import StreamBlock, Tags
from .messages import from_pmt, to_pmt

FRAME = pmt.intern("frame")
PACKET_LEN = pmt.intern("packet_len")

BATCH_ROWS = 4096
MOST_LAG = 0.05  # seconds by which a live receiver may fall behind before it leaves out work


class Frame(NamedTuple):
    header: Record
    arrays: list[np.ndarray]  # one for each input
    tag: Any  # the header as it came

    @property
    def tags(self) -> Tags:
        return (FRAME, self.tag), (PACKET_LEN, pmt.from_long(self.header["rows"]))


def frame_tags(header: Record, rows: int) -> Tags:
    header["rows"] = rows
    return (FRAME, to_pmt(header)), (PACKET_LEN, pmt.from_long(rows))


def is_late(header: Record) -> bool:
    return time.monotonic() - header.get("found_at", float("inf")) > MOST_LAG


class FrameBlock(StreamBlock):
    """Hands whole frames to compute() and deliver(), however the scheduler cuts the streams.

    A frame is marked on the first input: by a `frame` tag with `rows`, by a length tag, or, with fixed_rows,
    not at all. Rows outside any frame are dropped. An exception costs only the frame that caused it.
    """

    def __init__(
        self, in_sig: Any, out_sig: Any, columns: int, length_tag: str = "packet_len", fixed_rows: int = 0
    ) -> None:
        super().__init__(in_sig, out_sig, max(2, min(BATCH_ROWS, BATCH_ROWS * 64 // columns)))
        self._length_tag, self._fixed_rows = pmt.intern(length_tag), fixed_rows
        self._most_rows = MOST_CELLS // columns
        self.frames_lost = 0

    def start(self) -> bool:
        self._partial: tuple[Record, Any, list[list[np.ndarray]]] | None = None
        self._missing = 0  # rows of the partial frame
        self._has_headers = False
        return super().start()

    def compute(self, frames: list[Frame]) -> Sequence[Any]:
        """A result for each frame. If this raises, it is called again for each frame alone."""
        raise NotImplementedError

    def deliver(self, frame: Frame, result: Any) -> None:
        raise NotImplementedError

    def _starts(self, first: int, count: int) -> list[tuple[int, Record, Any]]:
        """(row in this call, header, tag value) of each frame that starts in these rows."""
        if rows := self._fixed_rows:
            return [
                (start, {"rows": rows, "first_row": first + start}, None)
                for start in range(-first % rows, count, rows)
            ]
        tags = self.gateway.get_tags_in_range(0, first, first + count, FRAME)
        self._has_headers |= bool(tags)
        starts = []
        for tag in (
            tags
            if self._has_headers
            else self.gateway.get_tags_in_range(0, first, first + count, self._length_tag)
        ):
            with self.guard:
                value = from_pmt(tag.value)
                header = value if self._has_headers else {"rows": int(value), "first_row": tag.offset}
                if not 0 < header["rows"] <= self._most_rows:
                    raise ValueError(f"a frame of {header['rows']} rows; the limit is {self._most_rows}")
                starts.append((tag.offset - first, header, tag.value))
        if not (tags or self._has_headers or starts or self._partial or first):
            with self.guard:
                raise ValueError(
                    f"the stream does not begin with a {self._length_tag} tag; untagged rows are dropped"
                )
        return starts

    def _continue(self, inputs: list[np.ndarray], start: int, end: int, frames: list[Frame]) -> None:
        assert self._partial
        header, tag, parts = self._partial
        end = min(end, start + self._missing)
        parts.append([rows[start:end].copy() for rows in inputs])
        self._missing -= end - start
        if not self._missing:
            frames.append(Frame(header, [np.concatenate(part) for part in zip(*parts, strict=True)], tag))
            self._partial = None

    def take(self, inputs: list[np.ndarray]) -> int:
        inputs = [rows if rows.ndim == 2 else rows[:, None] for rows in inputs]
        count = min(min(map(len, inputs)), self.batch // 2)
        starts = self._starts(self.gateway.nitems_read(0), count)
        frames: list[Frame] = []
        if self._partial:
            self._continue(inputs, 0, starts[0][0] if starts else count, frames)
        for start, header, tag in starts:
            self.frames_lost += self._partial is not None
            self._partial, end = None, start + header["rows"]
            if end <= min(map(len, inputs)) and (end <= count or start == starts[-1][0]):
                frames.append(Frame(header, [rows[start:end] for rows in inputs], tag))
                count = max(count, end)
            else:
                self._partial, self._missing = (header, tag, []), header["rows"]
                self._continue(inputs, start, count, frames)
        self._process_guarded(frames)
        return count

    def _process_guarded(self, frames: list[Frame]) -> None:
        try:
            results = self.compute(frames) if frames else []
        except Exception as error:
            if len(frames) > 1:
                for frame in frames:
                    self._process_guarded([frame])
                return
            self.frames_lost += 1
            with self.guard:
                raise error
            return
        for frame, result in zip(frames, results, strict=True):
            with self.guard:
                self.deliver(frame, result)
