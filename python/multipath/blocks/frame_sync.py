"""Finds frames in IQ samples, and gives each its time and frequency."""

import math
import time
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..phy.rates import CARRIERS, FFT_SIZE, check_antennas, check_bandwidth
from ..phy.synchronizer import Synced, Synchronizer
from .core.base import STATUS, Block
from .core.frames import FrameWriter
from .core.health import Health, Pulse, free_disk
from .core.messages import to_pmt
from .core.timeline import INPUT_END, INPUT_ORIGIN, Timeline, tag_groups

_MOST_SAMPLES = 2**18  # that are taken in one call


class frame_sync(FrameWriter):
    """Takes samples whose rate equals the bandwidth, and puts out the FFT windows of each frame.

    An output item is one window of 64 samples, and a frame's first window has the `frame` tag. The `status`
    port gives the counts of overflows, retunes, interruptions and the frames that they cut, whenever one of
    them changes. Once a second it gives them with the rest of heartbeat().

    antennas: the number of input ports, whose samples must be simultaneous. Tags are read on the first. An
        output item then holds the antennas' windows side by side, all with one timing and carrier offset.
    """

    _demodulates = False

    def __init__(self, bandwidth: float = 10e6, antennas: int = 1) -> None:
        self.bandwidth, self.antennas = check_bandwidth(bandwidth), check_antennas(antennas)
        columns = CARRIERS if self._demodulates else FFT_SIZE
        super().__init__([np.complex64] * self.antennas, [(np.complex64, self.antennas * columns)], columns)
        # GNU Radio sizes the input buffer as 2 * output multiple / relative rate. This rate makes it 2^20
        # samples, or 0.1 s at 10 MHz, so that a radio does not overflow while Python pauses.
        self.set_relative_rate(1, 64)
        self.message_port_register_out(STATUS)
        self._pulse: Pulse | None = None
        self._last_stage: Callable[[], Block | None] = lambda: None
        self.reset()

    def reset(self) -> None:
        self._synchronizer = Synchronizer(self.bandwidth, self.antennas, self._demodulates)
        self._timeline = Timeline(self.bandwidth)
        self._first_offset = 0  # the sample of the stream that the synchronizer counts as its first
        self._origin: int | None = None  # of the samples, if they come from a recording
        self.frames = self.frames_cut = 0
        self._reported, self._health = self.status(), Health(self.bandwidth)

    def start(self) -> bool:
        super().start()
        self._pulse = Pulse(self._beat_if_due) if self.subscribed(STATUS) else None
        return True

    def stop(self) -> bool:
        if self._pulse:
            self._pulse.stop()
            self._pulse = None
        return super().stop()

    def watch(self, stage: Block) -> None:
        """Has the heartbeat tell of the frames that this stage skips, and of the disks that it writes to."""
        self._last_stage = weakref.ref(stage)

    def heartbeat(self) -> dict[str, Any]:
        """The receiver's health. docs/unattended.md lists the fields."""
        stage = self._last_stage()
        files = [file for block in (stage.downstream() if stage else ()) for file in block.output_files]
        return (
            self._health.beat(self.frames)
            | self.status()
            | {
                "frames_skipped": getattr(stage, "frames_skipped", 0) if stage else None,
                "free_disk_bytes": free_disk(files or [Path("in the working folder")]),
            }
        )

    def _beat_if_due(self) -> None:
        if self._health.is_due:
            with self.guard:
                self.message_port_pub(STATUS, to_pmt(self.heartbeat()))

    def resume(self) -> None:
        self._origin = None  # the source may have been replaced; a recording names itself again
        self._timeline.interrupt(self.items_taken)
        self._break_at(self.items_taken)

    def latest_origin(self) -> int | None:
        return self._origin

    def status(self) -> dict[str, int]:
        """The counts of this run, as the `status` port gives them."""
        return {
            "overflows": self._timeline.overflows,
            "retunes": self._timeline.retunes,
            "frames_cut": self.frames_cut,
            "interruptions": self._timeline.interruptions,
        }

    def take(self, inputs: list[np.ndarray]) -> int:
        count, done = min(*map(len, inputs), _MOST_SAMPLES), 0

        def push(end: int) -> list[Synced]:
            return self._synchronizer.push([samples[done:end] for samples in inputs])

        for index, tags in tag_groups(self, count):
            self._send(push(index))
            done, offset = index, self.items_taken + index
            with self.guard:
                self._mark(offset, tags)
            if INPUT_END in tags:
                self._send(push(done + 1) + self._synchronizer.flush())
                done, self._first_offset = done + 1, offset + 1
        self._send(push(count))
        self._health.add(inputs, count)
        if self._pulse:
            self._beat_if_due()
        self.gather(count)
        return count

    def _break_at(self, offset: int) -> None:
        """Drops the frame that a break in the stream cuts, and reports the counts if they have changed."""
        self.frames_cut += len(self._synchronizer.flush())
        self._first_offset = offset
        if (status := self.status()) != self._reported:
            self._reported = status
            self.message_port_pub(STATUS, to_pmt(status))

    def _mark(self, offset: int, tags: dict) -> None:
        self._origin = tags.get(INPUT_ORIGIN, self._origin)
        if self._timeline.mark(offset, tags).broken and offset:
            self._break_at(offset)
        if not math.isclose(rate := tags.get("rx_rate", self.bandwidth), self.bandwidth, rel_tol=1e-4):
            raise InputError(
                f"the source runs at {rate:g} samples a second, not at the bandwidth of {self.bandwidth:g} Hz"
            )

    def _send(self, frames: list[Synced]) -> None:
        now = time.monotonic()
        for header, windows in frames:
            sample, _, time_s, utc_ns, frequency, _, first, last = self._timeline.at(
                self._first_offset + header["start_sample"]
            )
            # A recording is read a little beyond the span that was asked for. Frames out there are left out.
            if first <= (start := round(sample)) < last:
                header["start_sample"] = start
                header["time_s"] = round(time_s * 1e9) / 1e9
                header["utc"] = None if utc_ns is None else utc_ns / 10**9
                header["center_freq_hz"] = frequency
                header["bandwidth_hz"] = self.bandwidth
                header["found_at"] = now  # from which a live receiver tells how far it is behind
                if self._origin is not None:
                    header["origin"] = self._origin
                self.frames += 1
                self.emit_frame(header, [windows])
