"""Reads the logs of Android's GNSS Logger, as LOGGING_FORMAT.md of Google's gps-measurement-tools gives them.

Each row starts with its kind, and a comment at the top names the columns of each kind. The rows of the kind
"Fix" are a table like any other.
"""

import re
from collections.abc import Iterable, Iterator

from .nmea import SENTENCE, read_nmea
from .quality import Remarks
from .table import read_table
from .track import Fix

HEADER = re.compile(r"^[^\w\n]*Fix[^\w\n]+Provider\b", re.IGNORECASE | re.MULTILINE)
_FIX = re.compile(r"\W*Fix\b", re.IGNORECASE)


def read_gnss_logger(lines: Iterable[str], remarks: Remarks) -> Iterator[Fix]:
    """The app can be told to log NMEA and no fixes, and then the sentences are used."""
    sentences: list[str] = []

    def table() -> Iterator[str]:
        has_rows = False
        for line in lines:
            if not (is_fix := _FIX.match(line)) and not has_rows and SENTENCE.search(line):
                sentences.append(line)
            elif is_fix and not has_rows and not HEADER.match(line):
                has_rows = True
                sentences.clear()
            yield line if is_fix else "\n"  # so that errors name the right line

    yield from read_table(table(), remarks)
    yield from read_nmea(sentences, remarks)
