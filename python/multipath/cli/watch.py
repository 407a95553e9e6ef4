"""Looks after a live run: the status line, the status file and the window."""

import json
import shutil
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..blocks.core.health import BEAT_SECONDS, free_disk
from ..blocks.sounder import sounder
from ..io.files import replacing
from ..radios import Radio
from ..radios.front_end import front_end
from ..text import plural
from .console import tell, warn
from .outputs import Outputs

if TYPE_CHECKING:
    from ..blocks.displays.window import LiveWindow

SILENCE_SECONDS = 10.0  # without a sample, after which the device counts as gone
_STATUS_FORMAT = 1
_DEAD = "NO ANTENNA NOISE: check the antenna and the gain"


class Watch:
    def __init__(
        self,
        radio: Radio,
        front: front_end,
        chain: sounder,
        outputs: Outputs,
        window: "LiveWindow | None",
        status_file: Path | None,
    ) -> None:
        self._radio, self._front, self._chain, self._window = radio, front, chain, window
        self._summary, self._files, self._status_file = outputs.summary, outputs.files, status_file
        self._samples, self._heard = 0, time.monotonic()
        self._beat_due, self._state, self._can_write = 0.0, "", True

    def status(self) -> str:
        status = self._chain.sync.status()
        overflows = plural(status["overflows"], "overflow")
        if not self._front.clock.has_stamps:
            overflows = f"at least {overflows}" if status["overflows"] else "an unknown number of overflows"
        retunes, cut = plural(status["retunes"], "retune"), plural(status["frames_cut"], "frame")
        return f"{overflows} and {retunes} cut {cut}"

    def _write_status(self, path: Path, health: dict[str, Any]) -> None:
        """A status that cannot be written must not end the measurement."""
        content = {"kind": "gr-multipath status", "format": _STATUS_FORMAT, "utc": round(time.time(), 3)}
        content |= health | {
            "frames_good": self._summary.good,
            "frames_with_paths": self._summary.measured,
            "clipping": self._summary.levels.is_clipping,
            "free_disk_bytes": free_disk(self._files or [path]),
        }
        try:
            with replacing(path) as file:
                file.write(json.dumps(content).encode() + b"\n")
        except OSError as error:
            if self._can_write:
                warn(f"{error}; the measurement goes on")
            self._can_write = False

    def beat(self, has_ended: bool = False) -> None:
        self._beat_due, health = time.monotonic() + BEAT_SECONDS, self._chain.sync.heartbeat()
        if has_ended:
            health["state"] = "stalled" if self.is_silent else "stopped"
        elif health["state"] == "dead" != self._state and not sys.stderr.isatty():
            tell(f"the noise is only {health['noise_dbfs']:g} dBFS; check the antenna and the gain")
        self._state = health["state"]
        if self._status_file:
            self._write_status(self._status_file, health)

    def look(self) -> None:
        if (samples := self._front.items_taken) > self._samples:
            self._samples, self._heard = samples, time.monotonic()
        # Without a stamp, the tags that this brings would read as an overflow.
        if has_stamps := self._front.clock.has_stamps:
            self._radio.ask_for_time()
        self._summary.levels.add_reading(self._front.meter.read())
        if time.monotonic() >= self._beat_due:
            self.beat()
        warning = _DEAD if self._state == "dead" else self._summary.levels.warning()
        if self._window:
            self._window.show_radio(warning, has_stamps, self._front.meter.excerpts())
        if sys.stderr.isatty() and self._samples:
            line = "; ".join(filter(None, [warning, self._summary.counts(), self.status()]))
            with suppress(OSError):  # A line that wraps could not be written over.
                print(f"\r{line[: shutil.get_terminal_size().columns - 1]}\x1b[K", end="", file=sys.stderr)

    @property
    def is_silent(self) -> bool:
        return time.monotonic() - self._heard > SILENCE_SECONDS
