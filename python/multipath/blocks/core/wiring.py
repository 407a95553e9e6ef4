"""Recognises stages that are connected wrongly, where the data still have the right form."""

import numpy as np

from ...records import Record
from . import origins
from .frames import Frame

NOT_FITTED = "the records come from a Frame Decoder and have no paths: take them from a Multipath Estimator"
_ROWS = 16  # of a frame that are looked at
_MORE_LEVELS = 8  # A round number: noise gives hundreds of magnitudes, and even 256-QAM has only 32.


def was_only_decoded(record: Record) -> bool:
    settings = origins.find(record.get("origin")).provenance["settings"]
    return "retries" in settings and "method" not in settings


def _levels(symbols: np.ndarray) -> int:
    size = np.abs(symbols[:_ROWS])
    return len(np.unique(np.round(size / (size.max() or 1), 4)))


def doubt_about_inputs(frame: Frame) -> str | None:
    """What is wrong with Y and X. Sent symbols have few magnitudes, and received ones have many."""
    Y, X = frame.arrays
    if "mcs" in frame.header and np.array_equal(Y, X):
        return "Y and X are the same stream: take both from a Symbol Re-encoder, behind a Frame Decoder"
    if np.isfinite(Y).all() and np.isfinite(X).all() and _levels(X) > _MORE_LEVELS * _levels(Y):
        return "Y and X seem to be exchanged: the first input takes the received symbols, the second the sent"
    return None
