"""gr_multipath replay."""

import argparse
import signal
import time
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ..batch import campaign
from ..batch.learning import FirstPass, for_provenance
from ..batch.playback import play
from ..blocks.core.running import catching_signals
from ..calibration.learner import Outcomes
from ..errors import InputError, check_whole
from ..estimation.tracks import Tracker
from ..io.recordings import Recording, Span
from ..io.recordings.diagnosis import diagnose, holding
from ..io.recordings.opening import recordings_in
from ..io.results.annotations import AnnotationWriter
from ..records import Record
from ..text import plural
from .options import (
    add_input_options,
    add_sounder_options,
    check_has_carrier,
    reading_of,
    sounder_settings,
    tell,
    with_notes_told,
)
from .outputs import Outputs
from .positions import add_position_flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="SigMF, WAV, .npy, .mat, .sdriq, .iq.tar, text, GNU Radio metadata or raw IQ, also as gzip, "
        "zstd or xz; - for standard input",
    )
    add_input_options(parser)
    add_sounder_options(parser)
    add_position_flags(parser)
    group = parser.add_argument_group("long recordings").add_mutually_exclusive_group()
    group.add_argument(
        "--jobs", "-j", type=int, default=1, metavar="N", help="run pieces in this many processes"
    )
    group.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="run pieces on this Dask cluster, which must see the same files",
    )


@dataclass
class _File:
    recording: Recording
    span: Span
    frames: int = 0
    good: int = 0
    signals: int = 0
    samples: int = 0
    failed: bool = False


def _pieces(
    files: list[_File], settings: dict[str, Any], arguments: argparse.Namespace, caught: list[int]
) -> Generator[tuple[campaign.Piece, Future], None, None]:
    """Runs the files' pieces on workers, and gives each finished piece in order."""
    scheduler, recordings = arguments.scheduler, [file.recording for file in files]
    with campaign.cluster_workers(scheduler) if scheduler else campaign.local_workers(arguments.jobs) as pool:
        pieces = [
            piece
            for index, file in enumerate(files)
            for piece in campaign.cut(index, file.recording, file.span, pool[1], settings["arrays"])
        ]
        yield from campaign.in_order(*pool, pieces, recordings, settings, lambda: caught)


class _Replay:
    def __init__(self, files: list[_File], outputs: Outputs, many: bool, caught: list[int]) -> None:
        self.files, self.outputs, self.many, self.caught = files, outputs, many, caught
        self.learnt: Outcomes = dict(outputs.settings.get("learnt", {}))
        seconds = sum((file.span.last - file.span.first) / file.recording.sample_rate for file in files)
        total = None if any(file.recording.is_stream for file in files) else seconds
        layout = (
            "{l_bar}{bar}| {n:.1f} of {total:.1f} s [{elapsed}<{remaining}{postfix}]"
            if total
            else "{n:.1f} s [{elapsed}{postfix}]"
        )
        self.bar = tqdm(total=total, bar_format=layout, delay=1, leave=False, disable=None)

    def consume(self, file: _File, records: list[Record]) -> None:
        if self.many:
            records = [record | {"source": file.recording.name} for record in records]
        good = self.outputs.summary.good
        self.outputs.write(records)
        file.frames += len(records)
        file.good += self.outputs.summary.good - good

    def advance(self, file: _File, samples: int) -> bool:
        self.bar.set_postfix_str(plural(self.outputs.summary.frames, "frame"), refresh=False)
        gained = (samples - file.samples) / file.recording.sample_rate
        self.bar.update(min(gained, self.bar.total - self.bar.n) if self.bar.total else gained)
        file.samples = samples
        return bool(self.caught)

    def fail(self, file: _File, error: InputError) -> None:
        if not file.failed:
            self.bar.clear()
            tell(str(error))
        file.failed = True

    def conclude(self, file: _File) -> None:
        recording = file.recording
        self.outputs.complete |= not file.failed and not self.caught
        self.bar.clear()
        self.outputs.say(
            f"{recording.name}: {file.samples / recording.sample_rate:.6g} s of {recording.format} at "
            f"{recording.sample_rate / 1e6:g} MS/s, {plural(file.frames, 'frame')}"
        )
        if file.good or file.failed or self.caught:
            return
        if file.signals and self.outputs.settings["transmitters"]:
            tell(
                f"{recording.name}: none of its {plural(file.signals, 'frame')} came from the chosen "
                "transmitters"
            )
        else:
            tell(f"{recording.name}: nothing decoded: {diagnose(recording, file.span, file.signals)}")

    def in_turn(self) -> None:
        for file in self.files:
            if self.caught:
                return
            try:
                played = play(
                    file.recording,
                    file.span,
                    self.outputs.settings,
                    lambda records, file=file: self.consume(file, records),  # type: ignore[misc]
                    lambda samples, file=file: self.advance(file, samples),  # type: ignore[misc]
                )
                file.signals = played.signals
                self.learnt |= played.learnt
                self.advance(file, played.samples)
                if file.recording.is_stream:
                    file.recording = holding(file.recording, played.head)
            except InputError as error:
                self.fail(file, error)
            self.conclude(file)

    def in_pieces(self, arguments: argparse.Namespace) -> None:
        settings, tracker = self.outputs.settings, Tracker()
        with closing(_pieces(self.files, settings, arguments, self.caught)) as pieces:
            for piece, future in pieces:
                file = self.files[piece.file]
                try:
                    records, signals = future.result()
                except InputError as error:
                    records, signals = [], 0
                    self.fail(file, error)
                except Exception as error:
                    if self.caught:  # the signal reached the workers too
                        return
                    raise RuntimeError(f"a worker failed on {file.recording.name}: {error}") from error
                # Tracks cross the seams, so they are made here.
                self.consume(file, records if settings["decode_only"] else list(map(tracker.follow, records)))
                file.signals += signals
                self.advance(file, piece.span.last - file.span.first)
                if piece.is_last:
                    self.conclude(file)
                    tracker = Tracker()


def _open_files(arguments: argparse.Namespace) -> tuple[list[_File], int]:
    """The recordings that open, and how many do not."""
    reading, files, refused = reading_of(arguments), [], []

    @contextmanager
    def going_on() -> Iterator[None]:
        try:
            yield
        except InputError as error:
            refused.append(error)
            tell(str(error))

    for name in arguments.files:
        with going_on():
            for open_one in recordings_in(name, reading).values():
                with going_on():
                    recording = with_notes_told(open_one())
                    span = Span.of(recording, arguments.start, arguments.duration)
                    if recording.antennas > 1 and not arguments.decode_only:
                        check_has_carrier(recording)
                    if arguments.jobs > 1 or arguments.scheduler:
                        campaign.check_can_be_cut(recording, span)
                    files.append(_File(recording, span))
    return files, len(refused)


def _learn_first(
    files: list[_File], settings: dict[str, Any], arguments: argparse.Namespace, caught: list[int]
) -> Outcomes:
    """Goes through all files once for self-calibration. The second pass reports any file's error."""
    first = FirstPass(settings)
    with tqdm(desc="Self-calibrating", unit=" frames", delay=1, leave=False, disable=None) as bar:

        def add(records: list[Record]) -> None:
            first.add(records)
            bar.update(len(records))

        if arguments.jobs > 1 or arguments.scheduler:
            for _, future in _pieces(files, first.settings, arguments, caught):
                with suppress(InputError, BrokenExecutor):
                    add(future.result()[0])
        else:
            for file in files:
                with suppress(InputError):
                    play(file.recording, file.span, first.settings, add, lambda _: caught)
        return first.finish(lambda: caught)


def run(arguments: argparse.Namespace) -> int:
    started = time.monotonic()
    check_whole("--jobs", arguments.jobs, 1, 256)
    settings = sounder_settings(arguments)
    files, refused = _open_files(arguments)
    if not files:
        return 2
    if len(counts := {file.recording.antennas for file in files}) > 1:
        raise InputError("the recordings differ in their number of channels; replay them one by one")
    settings["antennas"] = counts.pop()
    # A pipe can be read only once, so its senders are learnt as their frames come.
    learns_first = settings.get("self_calibrate") and not any(file.recording.is_stream for file in files)
    if learns_first:
        settings["learnt"] = {}
    inputs = [Path("/dev/stdin" if name == "-" else name) for name in arguments.files]
    inputs += [path for file in files for path in file.recording.files]
    outputs = Outputs(arguments, settings, inputs, is_live=all(file.recording.is_stream for file in files))
    many = len(files) + refused > 1
    if many and any(isinstance(writer, AnnotationWriter) for writer in outputs.writers):
        raise InputError("SigMF annotations describe one recording; replay or --select them one by one")
    outputs.options.recording = files[0].recording
    # Floats may have any scale, so only integers show whether the level was right.
    (sample_format, *others) = {file.recording.format for file in files}
    if sample_format and sample_format.kind != "f" and not others:
        outputs.summary.levels.step = 2.0 ** (1 - 8 * sample_format.size)
    flags = (
        "format",
        "sample_rate",
        "center_freq",
        "channel",
        "freq",
        "offset",
        "channel_index",
        "swap_iq",
        "select",
        "start",
        "duration",
        "files",
    )
    outputs.options.provenance["input"] = {name: getattr(arguments, name) for name in flags}

    with catching_signals() as caught, outputs:
        if learns_first:
            learnt = outputs.settings["learnt"] = _learn_first(files, outputs.settings, arguments, caught)
            outputs.options.provenance["self_calibrations"] = for_provenance(learnt)
        replay = _Replay(files, outputs, many, caught)
        with replay.bar:
            if arguments.jobs > 1 or arguments.scheduler:
                replay.in_pieces(arguments)
            else:
                replay.in_turn()
    if caught:
        tell(f"stopped by {signal.Signals(caught[0]).name}, after {outputs.summary.counts()}")
        return 128 + caught[0]
    outputs.say("")
    outputs.conclude(replay.learnt)
    if (elapsed := time.monotonic() - started) > 2:
        outputs.say(f"Took {elapsed:.1f} s: {sum(file.samples for file in files) / elapsed / 1e6:.1f} MS/s")
    return 2 if refused or any(file.failed for file in files) else 0
