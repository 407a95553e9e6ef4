"""Feeds GNU Radio's stock QT sinks."""

import time
from dataclasses import replace

import numpy as np
import pmt
from gnuradio import gr

from ...errors import InputError, check_number, check_whole
from ...estimation.describe import gains_of
from ...estimation.grid import OfdmGrid
from ...estimation.options import MOST_ANTENNAS
from ...phy.mac import check_address
from ...phy.rates import CARRIERS, HEADER_ROWS, check_bandwidth
from ..core.base import forgiving
from ..core.frames import Frame, FrameBlock, Need
from ..core.messages import to_pmt

CONSTELLATION = pmt.intern("constellation")
PROFILE_POINTS = 256
_FLOOR_DB = -60.0
_MOST_POINTS = 2048  # in each constellation PDU; the symbols are cut or repeated to this length


class qt_adapter(FrameBlock):
    """Takes the fitted channel H and the received symbols Y, and makes what the stock QT sinks can show.

    - Output 0 is the power delay profile of the paths, in dB. It has 256 points, an eighth of a sample apart,
      and begins 8 samples before the first path.
    - The other outputs describe the `paths` strongest paths: first all delays (ns), then all Doppler shifts
      (Hz), then all powers (dB). If a frame has fewer paths, the rest read 0 ns, 0 Hz and -60 dB.
    - The `constellation` port gives a PDU of the equalised data symbols.

    Each stream item is sent twice, because the Vector Sink of GNU Radio 3.10.5 draws the item after the one
    that it is given.

    bandwidth: for frames that do not say their own.
    updates_per_second: the most frames to show in a second; 0 shows all of them.
    transmitter: if a MAC address is given, only its frames are shown.
    antennas: how many H and Y hold. The profile is their mean, and the constellation combines them.
    """

    needs = Need(
        "paths", "the first input is no fitted channel: connect it to H of a Multipath Estimator or Sounder"
    )

    def __init__(
        self,
        bandwidth: float = 10e6,
        paths: int = 3,
        updates_per_second: float = 10.0,
        transmitter: str = "",
        antennas: int = 1,
    ) -> None:
        self._use(check_bandwidth(bandwidth))
        self.paths = check_whole("paths", paths, 0, 8)
        rate = check_number("updates_per_second", updates_per_second, 0, 1000)
        self._interval, self._due = 1 / rate if rate else 0.0, 0.0
        outputs = gr.py_io_signature(0, 1 + 3 * self.paths, [(np.float32, PROFILE_POINTS), np.float32])
        width = check_whole("antennas", antennas, 1, MOST_ANTENNAS) * CARRIERS
        super().__init__([(np.complex64, width)] * 2, outputs, CARRIERS)
        self.message_port_register_out(CONSTELLATION)
        self.set_transmitter(transmitter)

    def _use(self, bandwidth: float) -> None:
        self._bandwidth = bandwidth
        # This grid includes the unused centre subcarrier. A gap there would put a floor at -27 dB under
        # the profile.
        self._grid = replace(OfdmGrid.ieee80211(bandwidth), subcarriers=tuple(range(-26, 27)))
        # A Hann window over the subcarriers keeps the sidelobes of strong paths from hiding weak ones.
        taper = np.cos(np.pi * np.array(self._grid.subcarriers) / 56)[:, None] ** 2
        self._transform = taper * self._grid.delay_steering((64 - np.arange(PROFILE_POINTS)) / 8 / bandwidth)

    @forgiving
    def set_transmitter(self, transmitter: str) -> None:
        self._transmitter = check_address(transmitter) if transmitter else ""

    def compute(self, frames: list[Frame]) -> list[None]:
        return [None] * len(frames)

    def deliver(self, frame: Frame, _: None) -> None:
        paths, (H, Y) = frame.header["paths"], frame.arrays
        if (
            not paths
            or self._transmitter not in ("", frame.header["transmitter"])
            or time.monotonic() < self._due
        ):
            return
        self._due = time.monotonic() + self._interval
        if np.array_equal(H, Y):
            raise InputError("both inputs are H: connect the second to the received symbols Y")
        if (bandwidth := frame.header.get("bandwidth_hz")) and bandwidth != self._bandwidth:
            self._use(bandwidth)
            # The sink's axis is out of this block's reach.
            self.guard.warn_once(
                f"the frames are {bandwidth / 1e6:g} MHz wide, so the profile's axis must start at "
                f"{-8e9 / bandwidth:g} ns, in steps of {1e9 / 8 / bandwidth:g} ns"
            )
        parts = [*paths, *frame.header.get("scatter", ())]
        delay_ns, doppler = (np.array([part[name] for part in parts]) for name in ("delay_ns", "doppler_hz"))
        stride = len(H) // 32 + 1  # the profile is averaged over at most 32 symbols
        rows = np.vstack(
            [self._grid.channel(delay_ns * 1e-9, doppler, gain, len(H))[::stride] for gain in gains_of(parts)]
        )
        profile = np.sum(np.abs(rows @ self._transform) ** 2, axis=0)
        profile_db = 10 * np.log10(profile / profile.max() + 10 ** (_FLOOR_DB / 10))

        strongest = sorted(paths, key=lambda path: -path["power_db"])[: self.paths]
        strongest += [{"delay_ns": 0.0, "doppler_hz": 0.0, "power_db": _FLOOR_DB}] * (
            self.paths - len(strongest)
        )
        numbers = [
            np.array([path[name]]) for name in ("delay_ns", "doppler_hz", "power_db") for path in strongest
        ]
        self.emit([np.repeat(item, 2, axis=0) for item in (profile_db[None], *numbers)])

        H, Y = (each[HEADER_ROWS:].reshape(len(each) - HEADER_ROWS, -1, CARRIERS) for each in (H, Y))
        points = (np.sum(Y * H.conj(), axis=1) / np.sum(np.abs(H) ** 2, axis=1)).ravel()
        self.message_port_pub(CONSTELLATION, pmt.cons(pmt.PMT_NIL, to_pmt(np.resize(points, _MOST_POINTS))))
