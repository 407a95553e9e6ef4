"""The result files and the summary of one run."""

import argparse
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ..analysis.summary.responses import account_of
from ..analysis.summary.run import Summary
from ..calibration.learner import Outcomes
from ..errors import InputError
from ..fitting.chain import chain_provenance
from ..io.files import check_distinct
from ..io.recordings import Recording
from ..io.results import WriterOptions, open_writer
from ..records import Record
from .options import tell
from .positions import Positions


class Outputs:
    """Checks the settings and names at once, but touches no file before the first record.

    As a context manager it closes the files. `settings` comes back with what the formats need switched on.
    """

    def __init__(
        self,
        arguments: argparse.Namespace,
        settings: dict[str, Any],
        inputs: Iterable[Path],
        also: Sequence[Path] = (),
        *,
        is_live: bool,
    ) -> None:
        self.options = WriterOptions(chain_provenance(**settings), arguments.psdu, arguments.bandwidth)
        self.writers = [open_writer(name, self.options) for name in arguments.output]
        writes_psdu = arguments.psdu or any(writer.needs_psdu for writer in self.writers)
        self._positions = Positions(arguments, writes_psdu, is_live)
        self.options.provenance["settings"] |= self._positions.settings
        self.names = [name for name in arguments.output if name != "-"]
        calibration = [arguments.calibration] if arguments.calibration else []
        check_distinct(
            [*(path for writer in self.writers for path in writer.paths), *also],
            [*inputs, *calibration, *self._positions.files],
        )
        if arguments.arrays and (
            arguments.decode_only or not any(writer.takes_arrays for writer in self.writers)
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
        self.complete = False  # set once a run has begun well; until then, earlier results stay

    def write(self, records: list[Record], recording: Recording | None = None) -> None:
        records = self._positions.apply(records, recording)
        for writer in self.writers if records else ():
            writer.write(records)
        self.summary.add(records)
        if calibration := self.settings.get("calibration"):
            for doubt in {
                calibration.doubt_at(record["center_freq_hz"]) for record in records
            } - self._doubted:
                self._doubted.add(doubt)
                tell(f"warning: {doubt}")

    def __enter__(self) -> "Outputs":
        self._positions.__enter__()
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        self._positions.__exit__()
        errors = []
        for writer in self.writers:
            try:
                writer.close(self.complete and kind is None)
            except OSError as error:
                errors.append(error)
        if errors and kind is None:
            raise errors[0]

    def say(self, text: str) -> None:
        print(text, file=self.console)

    def conclude(self, learnt: Outcomes) -> None:
        self.say(self.summary.text())
        if account := self._positions.account():
            self.say(f"\n{account}")
        if self.settings.get("self_calibrate"):
            self.say(f"\n{account_of(learnt)}")
        if self.names:
            self.say(f"\nWrote {', '.join(self.names)}")
        elif self.summary.frames and not self.writers:
            self.say("\nAdd `-o results.jsonl` to keep the records.")
