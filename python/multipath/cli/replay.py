"""gr_multipath replay."""

import argparse
import signal
import time
from functools import partial
from pathlib import Path

from tqdm import tqdm

from ..batch import campaign
from ..batch.files import File, antennas_of, converter_step, open_files
from ..batch.learning import for_provenance, learn, of_senders
from ..batch.measuring import Workers, measure
from ..blocks.core.running import catching_signals
from ..errors import InputError, check_whole
from ..io.recordings import Recording, Span
from ..io.recordings.diagnosis import diagnose
from ..io.results.annotations import AnnotationWriter
from ..records import Record
from ..text import plural
from .console import tell
from .options import (
    add_input_options,
    add_sounder_options,
    check_has_carrier,
    reading_of,
    sounder_settings,
    with_notes_told,
)
from .outputs import Outputs
from .positions import add_position_flags

_LONGEST_HARDWARE = 200  # characters of the radio's description that go into the provenance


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


def _workers(arguments: argparse.Namespace) -> Workers:
    return Workers(arguments.jobs, arguments.scheduler)


def _tell_above_bar(message: str) -> None:
    with tqdm.external_write_mode():
        tell(message)


class _Report:
    """Writes a run's records, and shows its progress and what became of each file."""

    def __init__(self, files: list[File], outputs: Outputs, many: bool, caught: list[int]) -> None:
        self.outputs, self.many, self.caught = outputs, many, caught
        self._last_error = ""
        seconds = sum((file.span.last - file.span.first) / file.recording.sample_rate for file in files)
        total = None if any(file.recording.is_stream for file in files) else seconds
        layout = (
            "{l_bar}{bar}| {n:.1f} of {total:.1f} s [{elapsed}<{remaining}{postfix}]"
            if total
            else "{n:.1f} s [{elapsed}{postfix}]"
        )
        self.bar = tqdm(total=total, bar_format=layout, delay=1, leave=False, disable=None)

    def consume(self, file: File, records: list[Record]) -> None:
        if self.many:
            records = [record | {"source": file.recording.name} for record in records]
        good = self.outputs.summary.good
        self.outputs.write(records, file.recording)
        file.good += self.outputs.summary.good - good

    def advance(self, file: File, samples: int) -> None:
        self.bar.set_postfix_str(plural(self.outputs.summary.frames, "frame"), refresh=False)
        gained = samples / file.recording.sample_rate
        self.bar.update(min(gained, self.bar.total - self.bar.n) if self.bar.total else gained)

    def fail(self, file: File, error: InputError) -> None:
        self.bar.clear()
        if str(error) != self._last_error:  # a user's method fails alike on every file
            tell(str(error))
        self._last_error = str(error)

    def conclude(self, file: File) -> None:
        recording = file.recording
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


def _span_of(arguments: argparse.Namespace, recording: Recording) -> Span:
    """The part that the flags ask for. It refuses a recording that they cannot apply to."""
    span = Span.of(with_notes_told(recording), arguments.start, arguments.duration)
    if recording.antennas > 1 and not arguments.decode_only:
        check_has_carrier(recording)
    if _workers(arguments).in_pieces:
        campaign.check_can_be_cut(recording, span)
    return span


def _learn_first(files: list[File], outputs: Outputs, caught: list[int]) -> None:
    """Each file is learnt alone, since it may be another receiver's."""
    with tqdm(desc="Self-calibrating", unit=" frames", delay=1, leave=False, disable=None) as bar:
        for file in files:
            file.learnt = learn(file.recording, file.span, outputs.settings, bar.update, lambda: caught)
    outputs.options.provenance["self_calibrations"] = for_provenance(files, outputs.settings["transmitters"])


def run(arguments: argparse.Namespace) -> int:
    started = time.monotonic()
    check_whole("--jobs", arguments.jobs, 1, 256)
    sounder_settings(arguments)  # so that a wrong flag is refused before any file is opened
    files, refused = open_files(
        arguments.files, reading_of(arguments), partial(_span_of, arguments), lambda error: tell(str(error))
    )
    if not files:
        return 2
    # A pipe can be read only once, so its senders are learnt as their frames come.
    rereadable = not any(file.recording.is_stream for file in files)
    settings = sounder_settings(arguments, rereadable) | {"antennas": antennas_of(files)}
    learns_first = settings.get("self_calibrate") and rereadable
    if learns_first:
        settings["learnt"] = {}
    inputs = [Path("/dev/stdin" if name == "-" else name) for name in arguments.files]
    inputs += [path for file in files for path in file.recording.files]
    outputs = Outputs(arguments, settings, inputs, is_live=all(file.recording.is_stream for file in files))
    many = len(files) + refused > 1
    if many and AnnotationWriter in outputs.formats:
        raise InputError("SigMF annotations describe one recording; replay or --select them one by one")
    if many and arguments.start_time:
        raise InputError("--start-time dates one recording; replay or --select them one by one")
    outputs.options.recording = files[0].recording
    if step := converter_step(files):
        outputs.summary.levels.step = step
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
        "start_time",
        "files",
    )
    outputs.options.provenance["input"] = {name: getattr(arguments, name) for name in flags}
    if hardware := (files[0].recording.sigmf_metadata or {}).get("global", {}).get("core:hw"):
        outputs.options.provenance["input"]["hardware"] = str(hardware)[:_LONGEST_HARDWARE]

    with (
        catching_signals() as caught,
        outputs,
        _workers(arguments).pool_for(files, _tell_above_bar, lambda: caught) as pool,
    ):
        if learns_first:
            _learn_first(files, outputs, caught)
        report = _Report(files, outputs, many, caught)
        with report.bar:
            measure(files, outputs.settings, pool, report, lambda: caught)
        outputs.complete = not caught and not all(file.failed for file in files)
    if caught:
        tell(f"stopped by {signal.Signals(caught[0]).name}, after {outputs.summary.counts()}")
        return 128 + caught[0]
    outputs.say("")
    learnt = {sender: outcome for file in files for sender, outcome in (file.learnt or {}).items()}
    outputs.conclude(of_senders(learnt, settings["transmitters"]))
    if (elapsed := time.monotonic() - started) > 2:
        outputs.say(f"Took {elapsed:.1f} s: {sum(file.samples for file in files) / elapsed / 1e6:.1f} MS/s")
    return 2 if refused or any(file.failed for file in files) else 0
