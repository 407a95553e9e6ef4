"""Decodes each frame's PSDU from its received symbols Y."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..errors import check_flag
from ..estimation.settings import FitSettings
from ..fitting.chain import decoder_provenance
from ..fitting.lateness import is_behind, is_late
from ..io.results import Provenance
from ..phy.antennas import by_antenna, side_by_side
from ..phy.decoder import DEFAULT_RETRIES, Decoder
from ..phy.mac import check_address
from ..phy.rates import CARRIERS, check_antennas
from ..records import LIST_FIELDS, Record, new_record
from .core.base import forgiving
from .core.frames import Frame, FrameBlock, Need
from .core.messages import to_pmt
from .core.origins import Stamp

PSDU = pmt.intern("psdu")
RECORDS = pmt.intern("records")


class frame_decoder(FrameBlock):
    """Takes the received symbols Y and decodes them.

    The optional stream output repeats Y with any gain steps undone, and adds the PSDU, the scrambler seed and
    the result of the frame check sequence (FCS) to its `frame` tag. The `psdu` port gives a PDU for each
    frame with a good FCS. The `records` port gives a record without paths for every frame.

    bandwidth: for frames that do not say their own, as those from frame_sync do.
    retries: how many further attempts to make after a wrong FCS.
    transmitters: if any MAC addresses are given, only their frames are passed on.
    live: leave out the retries, and the mending of gain steps and tones' residues, while the receiver is
        behind.
    psdu: put the PSDU into the records.
    antennas: how many antennas' rows an item holds side by side. They are combined for decoding only.
    failed_frames: name the cause of each wrong FCS, and give the estimator what it needs to fit such a frame.
        A live receiver leaves this out as soon as it is behind.
    settings: the retries use `delay_range`, `doppler_range` and `calibration`, as the estimator takes them.
    """

    needs = Need(
        "mcs", "the input has no 802.11 frames: it must come from Frame Sync, through an OFDM Demodulator"
    )

    def __init__(
        self,
        bandwidth: float = 10e6,
        retries: int = DEFAULT_RETRIES,
        transmitters: Sequence[str] | str = (),
        live: bool = False,
        psdu: bool = False,
        antennas: int = 1,
        *,
        failed_frames: bool = False,
        **settings: Any,
    ) -> None:
        self._decoder = Decoder(bandwidth, retries, FitSettings().changed(**settings), failed_frames)
        self._bandwidth, self._antennas = bandwidth, check_antennas(antennas)
        rows = (np.complex64, self._antennas * CARRIERS)
        super().__init__([rows], self._outputs(rows), CARRIERS)
        self.set_transmitters(transmitters)
        self.live, self.psdu = check_flag("live", live), check_flag("psdu", psdu)
        self.message_port_register_out(PSDU)
        self.message_port_register_out(RECORDS)

    def _outputs(self, rows: tuple) -> Any:
        return gr.py_io_signature(0, 1, [rows])

    @forgiving
    def set_transmitters(self, transmitters: Sequence[str] | str) -> None:
        addresses = transmitters.replace(",", " ").split() if isinstance(transmitters, str) else transmitters
        self._transmitters = frozenset(map(check_address, addresses))
        self.stamp: Stamp = Stamp(self.provenance())

    @forgiving
    def configure(self, **changes: Any) -> None:
        """Changes the settings of the retries, also while running."""
        self._decoder.use(self._decoder.settings.changed(**changes))

    def provenance(self) -> Provenance:
        return decoder_provenance(self._bandwidth, self._decoder, list(self._transmitters))

    def start(self) -> bool:
        super().start()
        self._sends_pdus, self._sends_records = self.subscribed(PSDU), self.subscribed(RECORDS)
        return True

    def compute(self, frames: list[Frame]) -> list[list[np.ndarray]]:
        """Returns each frame's rows for each output."""
        received = []
        for bandwidth, group in groupby(frames, lambda frame: frame.header.get("bandwidth_hz")):
            self._follow(bandwidth)
            received += self._decoder.decode(
                [(frame.header, by_antenna(frame.arrays[0], self._antennas)) for frame in group],
                lambda header: not (self.live and is_late(header)),
                lambda header: not (self.live and is_behind(header)),
            )
        return [[side_by_side(Y)] for Y in received]

    def _follow(self, bandwidth: float | None) -> None:
        if bandwidth and bandwidth != self._bandwidth:
            old = self._decoder
            self._decoder = Decoder(bandwidth, old.retries, old.settings, old.failed_frames)
            self._bandwidth = bandwidth
            self.stamp = Stamp(self.provenance())

    def deliver(self, frame: Frame, arrays: list[np.ndarray]) -> Record | None:
        header = frame.header
        if self._transmitters and header["transmitter"] not in self._transmitters:
            return None
        header["origin"] = self.stamp.after(header.get("origin"))
        self.emit_frame(header, arrays, passed=frame.tags)
        if self._sends_pdus and header["fcs_ok"]:
            metadata = {
                key: value
                for key, value in new_record(header).items()
                if value is not None and key not in LIST_FIELDS
            }
            self.message_port_pub(PSDU, pmt.cons(to_pmt(metadata), to_pmt(header["psdu"])))
        return new_record(header, self.psdu) if self._sends_records else None

    def delivered(self, records: list[Record]) -> None:
        self.publish(RECORDS, records)
