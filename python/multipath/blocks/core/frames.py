"""Frames in streams. Each symbol is one vector item, called a row, and a frame's first row has its tags."""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pmt

from ...errors import InputError
from ...estimation.options import MOST_CELLS
from ...records import Record
from ...text import plural
from .messages import from_pmt, record_from_pmt, to_pmt
from .streams import StreamBlock, Tags

FRAME = pmt.intern("frame")
PACKET_LEN = pmt.intern("packet_len")
SUMMARY = pmt.intern("summary")
_FIXED_START = "multipath:start"  # stands for the tag that frames of a fixed length do not have
_OWN_KEYS = {str(FRAME), str(PACKET_LEN), str(SUMMARY), _FIXED_START}

# A third of this must hold the longest frame, of 1369 rows. With half as many, the chain is 5% slower.
BATCH_ROWS = 8192

Starts = list[tuple[int, Record]]  # for each frame, the offset of its first row and its header
RowTags = Sequence[tuple[int, Any, Any]]  # (row, key, value)


class Frame(NamedTuple):
    header: Record
    arrays: list[np.ndarray]  # one for each input
    tags: RowTags = ()  # the user's own, on the first input


class Need(NamedTuple):
    """A field that an earlier stage must have put into the `frame` tag, and what to say if none has."""

    field: str
    advice: str


def summary_of(header: Record) -> str:
    """A few words on a frame. They come from a small set, since PMT never frees a string."""
    if header.get("fcs_ok") is False:
        return "wrong FCS"
    if header.get("skipped"):
        return "skipped"
    if "paths" in header:
        return plural(len(header["paths"]), "path")
    return "frame" if header.get("mcs") is None else f"MCS {header['mcs']}"


class FrameWriter(StreamBlock):
    """A block that puts out frames, each with a header: a dictionary of what is known of it so far."""

    def __init__(self, in_sig: Any, out_sig: Any, columns: int) -> None:
        super().__init__(in_sig, out_sig, max(2, min(BATCH_ROWS, BATCH_ROWS * 64 // columns)))
        self._handed_on: deque[tuple[int, Record]] | None = None

    def hand_headers_to(self, reader: "FrameBlock") -> None:
        """Passes the headers straight to `reader`, which is faster than tags. No other block may read the
        stream, since it would find no tags."""
        self._handed_on = reader.handed_in = deque()
        reader.handed_by = self

    def start(self) -> bool:
        self._rows_out = 0  # GNU Radio counts items from zero at every start
        if self._handed_on:
            self._handed_on.clear()
        return super().start()

    def emit_frame(
        self, header: Record, arrays: Sequence[np.ndarray], tags: Tags = (), passed: RowTags = ()
    ) -> None:
        """passed: tags of the input, which stay on their rows unless this block sets their key itself."""
        header["rows"] = rows = len(arrays[0])
        if self._handed_on is not None:
            self._handed_on.append((self._rows_out, header))
            self.emit(arrays)
        elif self.outputs:
            tags = [*tags, (FRAME, to_pmt(header)), (PACKET_LEN, pmt.from_long(rows))]
            tags.append((SUMMARY, pmt.intern(summary_of(header))))
            on_row = {0: tags}
            own = {str(key) for key, _ in tags} if passed else set()
            for row, key, value in passed:
                if str(key) not in own:
                    on_row.setdefault(row, []).append((key, value))
            for start, end in pairwise([*sorted(on_row), rows]):
                self.emit([array[start:end] for array in arrays], on_row[start])
        self._rows_out += rows


class FrameBlock(FrameWriter):
    """Hands whole frames to compute() and deliver(), wherever the scheduler cuts the streams.

    The first input shows where frames begin: by a `frame` tag that holds `rows`, or by a length tag. With
    fixed_rows there are no tags, and every frame has that many rows. Rows outside any frame are dropped. If
    a frame causes an exception, only that frame is lost.
    """

    needs: Need | None = None  # in a block that works only behind certain stages

    def __init__(
        self, in_sig: Any, out_sig: Any, columns: int, length_tag: str = "packet_len", fixed_rows: int = 0
    ) -> None:
        super().__init__(in_sig, out_sig, columns)
        self._length_tag, self._fixed_rows = length_tag, fixed_rows
        self._most_rows = MOST_CELLS // columns
        self.handed_in: deque[tuple[int, Record]] | None = None
        self.handed_by: FrameWriter | None = None
        self._undelivered: deque[Frame] = deque()  # of those that compute() is working on
        self._anchors: deque[int] = deque()  # for each of those, its first row that is still in the buffer
        self._has_headers = False  # once a `frame` tag has been seen, length tags are ignored

    def start(self) -> bool:
        self._partial: tuple[int, Record, list[list[np.ndarray]]] | None = None
        self._missing = 0  # the rows that the partial frame still lacks
        self._seen = 0  # the offset up to which the rows have been sorted into frames
        self._passed: deque[tuple[int, Any, Any]] = (
            deque()
        )  # the user's tags, by offset, until a frame has them
        self._undelivered.clear()
        self._anchors.clear()
        super().start()
        if not self.resumed:
            self._has_headers = False
        return True

    def sender(self) -> FrameWriter | None:
        return self.handed_by

    def compute(self, frames: list[Frame]) -> Sequence[Any]:
        """Returns a result for each frame, except for the first ones if it has given those to hand_on(), and
        for the last ones that are still under_way().

        If it raises an exception, it is called again for each undelivered frame alone.
        """
        raise NotImplementedError

    def under_way(self) -> int:
        """How many frames compute() goes on with in the background. It is called again until there are none,
        with no frames if need be, and gives their results first. Their arrays stay valid until stop()."""
        return 0

    def deliver(self, frame: Frame, result: Any) -> Record | None:
        """Puts out one frame with its result. Returns the frame's record, if the block publishes one."""
        raise NotImplementedError

    def delivered(self, records: list[Record]) -> None:
        """Called after each part of a batch, with the records that deliver() returned."""

    def read_tag(self, row: int, key: str, value: Any) -> None:
        """Called with each of the user's tags, in order. Rows count from the start of the run."""

    def header_at(self, row: int) -> Record:
        """What is known of a frame that starts at this row and has no `frame` tag."""
        return {}

    def _header_from(self, key: str, value: Any, row: int) -> Record:
        if key == str(FRAME):
            header = record_from_pmt(value)
        else:
            header = self.header_at(row) | {"rows": self._fixed_rows or int(from_pmt(value))}
        if self.needs and self.needs.field not in header:
            raise InputError(self.needs.advice)
        if not 0 < header["rows"] <= self._most_rows:
            raise ValueError(f"a frame has {header['rows']} rows; the limit is {self._most_rows}")
        return header

    def _starts(self, first: int, end: int, within_frame: bool = False) -> Starts:
        """The frames that start at these offsets. It also takes in the user's tags there."""
        starts: Starts = []
        if (handed := self.handed_in) is not None:
            while handed and handed[0][0] < end:
                starts.append(handed.popleft())
            return starts
        tags = [(tag.offset, str(tag.key), tag.value) for tag in self.get_tags_in_range(0, first, end)]
        if rows := self._fixed_rows:
            tags += [(start, _FIXED_START, None) for start in range(first + -first % rows, end, rows)]
        self._has_headers |= any(key == str(FRAME) for _, key, _ in tags)
        start_key = _FIXED_START if rows else str(FRAME) if self._has_headers else self._length_tag
        # A row's other tags come before its frame's start, since they may give that frame its time.
        for offset, key, value in sorted(tags, key=lambda tag: (tag[0], tag[1] == start_key)):
            row = self.items_taken + offset - self.nitems_read(0)
            with self.guard:
                if key == start_key and not within_frame:
                    starts.append((offset, self._header_from(key, value, row)))
                elif key not in _OWN_KEYS:
                    self.read_tag(row, key, value)
                if key not in _OWN_KEYS:
                    self._passed.append((offset, pmt.intern(key), value))
        if not first and not self.resumed and not any(key == start_key for _, key, _ in tags):
            with self.guard:
                raise InputError(
                    self.needs.advice
                    if self.needs
                    else f"the first input does not begin with a {self._length_tag} tag, and rows outside a "
                    "frame are dropped: tag each frame with its number of rows, or set a fixed number"
                )
        return starts

    def _frame(self, offset: int, header: Record, arrays: list[np.ndarray]) -> Frame:
        tags = []
        while self._passed and self._passed[0][0] < offset + header["rows"]:
            at, key, value = self._passed.popleft()
            if at >= offset:
                tags.append((at - offset, key, value))
        return Frame(header, arrays, tags)

    def _continue(self, inputs: list[np.ndarray], start: int, end: int, frames: list[Frame]) -> None:
        """Adds the rows from start to end to the partial frame, and moves it to `frames` once it is whole."""
        assert self._partial
        offset, header, parts = self._partial
        end = min(end, start + self._missing)
        parts.append([rows[start:end].copy() for rows in inputs])
        self._missing -= end - start
        if not self._missing:
            frames.append(
                self._frame(offset, header, [np.concatenate(part) for part in zip(*parts, strict=True)])
            )
            self._partial = None

    def take(self, inputs: list[np.ndarray]) -> int:
        # The rows of frames that are under way are not consumed. So they stay in the buffer, and the
        # scheduler calls again.
        consumed = self.nitems_read(0)
        first = max(self._seen, consumed)
        inputs = [(rows if rows.ndim == 2 else rows[:, None])[first - consumed :] for rows in inputs]
        available, anchors = min(map(len, inputs)), self._anchors
        # A frame that starts within `count` rows is taken whole. The last third of a batch leaves it room.
        count = min(available, self.batch * 2 // 3)
        starts = self._starts(first, first + count) if count else []
        frames: list[Frame] = []
        if self._partial and count:
            self._continue(inputs, 0, starts[0][0] - first if starts else count, frames)
            anchors.extend([first] * len(frames))
        for offset, header in starts:
            start, end = offset - first, offset - first + header["rows"]
            self._partial = None
            if end <= available:
                if end > count:
                    self._starts(first + count, first + end, within_frame=True)
                    count = end
                frames.append(self._frame(offset, header, [rows[start:end] for rows in inputs]))
                anchors.append(offset)
            else:
                self._partial, self._missing = (offset, header, []), header["rows"]
                self._continue(inputs, start, count, frames)
        self._seen = first + count
        while self._passed and not self._partial:  # they lie outside any frame
            self._passed.popleft()
        if frames or self._undelivered:
            self._process(frames)
        while len(anchors) > len(self._undelivered):
            anchors.popleft()
        return (anchors[0] if anchors else self._seen) - consumed

    def hand_on(self, results: Sequence[Any]) -> None:
        """Delivers the next frames of the batch, with these results."""
        records = []
        for result in results:
            with self.guard:
                records.append(self.deliver(self._undelivered.popleft(), result))
        self.delivered([record for record in records if record])

    def _process(self, frames: list[Frame]) -> None:
        self._undelivered.extend(frames)
        try:
            results = self.compute(frames)
            if len(results) != (expected := len(self._undelivered) - self.under_way()):
                raise ValueError(f"compute() gave {len(results)} results for {expected} frames")
        except Exception:
            undelivered, self._undelivered = self._undelivered, deque()
            with self.guard:
                if len(undelivered) <= 1:
                    raise
                for frame in undelivered:
                    self._process([frame])
            return
        self.hand_on(results)
