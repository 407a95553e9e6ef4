"""The list of recordings that a run measures."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..calibration.learner import Outcomes
from ..errors import InputError
from ..io.recordings import Recording, Span
from ..io.recordings.opening import Reading, recordings_in


@dataclass
class File:
    """A recording, the part of it to measure, and the counts so far.

    frames, good: the records, and those with a good FCS. signals: frames found, before any filter.
    learnt: what self-calibration learnt from it, beforehand or on the way.
    """

    recording: Recording
    span: Span
    frames: int = 0
    good: int = 0
    signals: int = 0
    samples: int = 0
    failed: bool = False
    learnt: Outcomes | None = None

    def with_learnt(self, settings: dict[str, Any]) -> dict[str, Any]:
        """The sounder's settings for this file."""
        return settings if self.learnt is None else settings | {"learnt": self.learnt}


def open_files(
    names: Iterable[str],
    reading: Reading,
    span_of: Callable[[Recording], Span],
    refuse: Callable[[InputError], None],
) -> tuple[list[File], int]:
    """The recordings that open, and how many do not. span_of may refuse one with an InputError."""
    files, refused = [], 0

    @contextmanager
    def going_on() -> Iterator[None]:
        nonlocal refused
        try:
            yield
        except InputError as error:
            refused += 1
            refuse(error)

    joined: set[Path] = set()  # a pattern such as a_ch*.dat names one recording by each of its files
    for name in (name for name in names if Path(name).absolute() not in joined):
        with going_on():
            for open_one in recordings_in(name, reading).values():
                with going_on():
                    recording = open_one()
                    files.append(File(recording, span_of(recording)))
                    joined.update(recording.files if recording.antennas > 1 else ())
    return files, refused


def antennas_of(files: Iterable[File]) -> int:
    if len(counts := {file.recording.antennas for file in files}) > 1:
        raise InputError("the recordings differ in their number of channels; replay them one by one")
    return counts.pop()


def converter_step(files: Iterable[File]) -> float | None:
    """The step between sample values, if all files hold the same integers. Floats may have any scale."""
    (sample_format, *others) = {file.recording.format for file in files}
    if sample_format and sample_format.kind != "f" and not others:
        return 2.0 ** (1 - 8 * sample_format.size)
    return None
