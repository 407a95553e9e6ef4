"""Makes a stream fit for GNU Radio's stock sinks, which draw every tag in full."""

from itertools import pairwise
from typing import Any

import numpy as np
import pmt

from ...errors import check_whole
from ..core.frames import FRAME, PACKET_LEN
from ..core.streams import StreamBlock
from ..core.timeline import INPUT_END, INPUT_ORIGIN, INPUT_POSITION
from ..multipath_estimator import VECTOR_TAGS

_BATCH = 2**15  # values that are put out in one call
_DROPPED = {str(FRAME), str(PACKET_LEN), INPUT_END, INPUT_ORIGIN, INPUT_POSITION}
_VECTORS = {str(key) for key, *_ in VECTOR_TAGS}


def _is_kept(key: str, value: Any) -> bool:
    # A user's own tag may well be called `gain` or `delay`, but it then holds no vector.
    return key not in _DROPPED and not (key in _VECTORS and pmt.is_uniform_vector(value))


class short_tags(StreamBlock):
    """Takes vectors of `width` complex values, and puts out their values one by one.

    Of this module's tags only `summary` is passed on. Other tags stay, on the first value of their vector.
    """

    def __init__(self, width: int = 52) -> None:
        self.width = check_whole("width", width, 1, 2**20)
        item = (np.complex64, self.width) if self.width > 1 else np.complex64
        super().__init__([item], [np.complex64], _BATCH)
        self.set_relative_rate(self.width, 1)  # or the input buffer would hold a batch of whole vectors

    def take(self, inputs: list[np.ndarray]) -> int:
        rows, first = inputs[0][: max(1, _BATCH // self.width)], self.nitems_read(0)
        on_row: dict[int, list[tuple[Any, Any]]] = {0: []}
        for tag in self.get_tags_in_range(0, first, first + len(rows)):
            if _is_kept(str(tag.key), tag.value):
                on_row.setdefault(tag.offset - first, []).append((tag.key, tag.value))
        for start, end in pairwise([*sorted(on_row), len(rows)]):
            self.emit([rows[start:end].ravel()], on_row[start])
        return len(rows)
