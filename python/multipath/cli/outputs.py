"""The result files and the summary of one run."""

import argparse
import sys
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ..analysis.summary.responses import account_of
from ..analysis.summary.run import Summary
from ..calibration.learner import Outcomes
from ..errors import InputError
from ..fitting.chain import chain_provenance
from ..io.files import check_distinct, check_idle
from ..io.guard import check_outputs
from ..io.recordings import Recording
from ..io.results import Output, RotatingWriter, WriterOptions, format_of, labelled, open_output
from ..records import Record
from ..text import plural
from .console import silence, warn
from .positions import Positions


def _names_of(output: Output) -> str:
    if not isinstance(output, RotatingWriter):
        return str(output.paths[0])
    if len(files := list(output.written)) < 3:
        return ", ".join(map(str, files))
    return f"{plural(len(files), 'file')} from {files[0]} to {files[-1]}"


class Outputs:
    """Checks the settings and names at once, but touches no file before the first record.

    As a context manager it closes the files. `settings` comes back with what the formats need switched on.

    also: other files that the run writes. is_live: the frames are on the air now.
    from_radio: they cannot be measured again, so earlier files are moved aside and never replaced.
    """

    def __init__(
        self,
        arguments: argparse.Namespace,
        settings: dict[str, Any],
        inputs: Iterable[Path],
        also: Sequence[Path] = (),
        *,
        is_live: bool,
        from_radio: bool = False,
    ) -> None:
        self.options = WriterOptions(
            chain_provenance(**settings) | labelled(arguments.label),
            arguments.psdu,
            arguments.bandwidth,
            marks_interruption=True,
            is_live=from_radio,
        )
        self.formats = [format_of(name) for name in arguments.output]
        self.writers = [open_output(name, self.options, arguments.rotate) for name in arguments.output]
        if arguments.rotate is not None and not any(
            isinstance(each, RotatingWriter) for each in self.writers
        ):
            raise InputError("--rotate needs a result file, given with -o")
        writes_psdu = arguments.psdu or any(each.needs_psdu for each in self.formats)
        self._positions = Positions(arguments, writes_psdu, is_live)
        self.options.provenance["settings"] |= self._positions.settings
        inputs = [*inputs, *filter(None, [arguments.calibration]), *self._positions.files]
        self.files = [*(path for writer in self.writers for path in writer.paths), *also]
        check_distinct(self.files, inputs)
        for file in self.files:
            check_idle(file)
        check_outputs(
            each for writer in self.writers for each in writer.outputs if not (from_radio and each[0])
        )
        if arguments.arrays and (
            arguments.decode_only or not any(each.takes_arrays for each in self.formats)
        ):
            raise InputError(
                "--arrays needs an output that ends in .npz or .mat, and cannot go with --decode-only"
            )
        self.settings = settings | {"psdu": writes_psdu or self._positions.needs_psdu}
        self.console = (
            sys.stderr
            if any(not writer.paths or writer.paths[0] == Path("/dev/stdout") for writer in self.writers)
            else sys.stdout
        )
        self.summary = Summary(
            not arguments.decode_only,
            arguments.bandwidth,
            bool(settings.get("self_calibrate")),
            arguments.antenna_spacing,
        )
        self._doubted: set[str | None] = {None}
        self._read, self._has_others = list(self.writers), bool(also)
        self.complete = False  # whether the run has come to its proper end

    def _write_to(self, writer: Output, records: list[Record]) -> None:
        try:
            writer.write(records)
        except BrokenPipeError:
            self._read.remove(writer)
            if not (self._read or self._has_others):
                raise
            name = writer.paths[0] if writer.paths else "standard output"
            warn(f"the reader of {name} has gone; the other outputs go on")

    def write(self, records: list[Record], recording: Recording | None = None) -> None:
        records = self._positions.apply(records, recording)
        for writer in list(self._read) if records else ():
            self._write_to(writer, records)
        self.summary.add(records)
        if calibration := self.settings.get("calibration"):
            for doubt in {
                calibration.doubt_at(record["center_freq_hz"]) for record in records
            } - self._doubted:
                self._doubted.add(doubt)
                warn(doubt)

    def __enter__(self) -> "Outputs":
        self._open = ExitStack()
        self._open.enter_context(self._positions)
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        errors = []
        with self._open:
            for writer in self.writers:
                try:
                    writer.close(self.complete and kind is None)
                except OSError as error:
                    errors.append(error)
        if errors and kind is None:
            raise errors[0]

    def say(self, text: str) -> None:
        """A console that has gone does not end a run that writes files."""
        try:
            print(text, file=self.console, flush=True)
        except OSError:
            if not self.files:
                raise
            silence(self.console)

    def conclude(self, learnt: Outcomes) -> None:
        self.say(self.summary.text())
        if account := self._positions.account():
            self.say(f"\n{account}")
        if self.settings.get("self_calibrate"):
            self.say(f"\n{account_of(learnt)}")
        if names := ", ".join(filter(None, (_names_of(writer) for writer in self.writers if writer.paths))):
            self.say(f"\nWrote {names}")
        elif self.summary.frames and not self.writers:
            self.say("\nAdd `-o results.jsonl` to keep the records.")
