"""The whole receiver, from IQ samples to tracked paths, as one hierarchical block."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gnuradio import gr

from ..calibration.learner import Outcomes
from ..errors import check_flag
from ..estimation.grid import OfdmGrid
from ..estimation.tracks import DEFAULT_MAX_AGE
from ..io.results import Provenance, merged_provenance
from ..phy.decoder import DEFAULT_RETRIES
from ..phy.rates import CARRIERS, check_bandwidth
from .core.joined_stages import demodulating_frame_sync, reencoding_frame_decoder
from .core.runtime import HierBlock
from .frame_decoder import frame_decoder
from .multipath_estimator import multipath_estimator
from .path_tracker import path_tracker


class sounder(HierBlock):
    """Takes samples whose rate equals the bandwidth, and sends a record for each frame on `paths`.

    The `psdu` port is that of frame_decoder, and the `status` port is that of frame_sync.

    antennas: the number of input ports; by default 2 with antenna_spacing, and otherwise 1. An item of the
        streams holds the antennas side by side.
    streams: also put out H and Y as streams, for qt_adapter.
    decode_only: leave out the estimator, so that the records have no paths.
    track: run the path tracker.
    estimator: further arguments for multipath_estimator. The remaining arguments are those of the stages.
    """

    def __init__(
        self,
        bandwidth: float = 10e6,
        *,
        antennas: int | None = None,
        live: bool = False,
        psdu: bool = False,
        decode_only: bool = False,
        track: bool = True,
        streams: bool = False,
        retries: int = DEFAULT_RETRIES,
        transmitters: Sequence[str] | str = (),
        max_age: float = DEFAULT_MAX_AGE,
        failed_frames: bool = False,
        **estimator: Any,
    ) -> None:
        for name, switch in (("decode_only", decode_only), ("track", track), ("streams", streams)):
            check_flag(name, switch)
        if antennas is None:
            antennas = 2 if estimator.get("antenna_spacing") else 1
        self.sync = self.demodulator = demodulating_frame_sync(bandwidth, antennas)
        antennas, decoder = self.sync.antennas, frame_decoder if decode_only else reencoding_frame_decoder
        self.estimator = multipath_estimator(
            OfdmGrid.ieee80211(check_bandwidth(bandwidth)),
            live=live,
            psdu=psdu,
            antennas=antennas,
            **estimator,
        )
        self.decoder = self.reencoder = decoder(
            bandwidth, retries, transmitters, live, psdu, antennas, failed_frames=failed_frames
        )
        self._share_settings()
        self.tracker = path_tracker(max_age)
        outputs, item = 2 * (streams and not decode_only), np.dtype(np.complex64).itemsize
        gr.hier_block2.__init__(
            self,
            "sounder",
            gr.io_signature(antennas, antennas, item),
            gr.io_signature(outputs, outputs, item * antennas * CARRIERS),
        )
        self._stages = [self.decoder] if decode_only else [self.decoder, self.estimator, self.tracker]

        for port in ("paths", "psdu", "status"):
            self.message_port_register_hier_out(port)
        for antenna in range(antennas):
            self.connect((self, antenna), (self.sync, antenna))
        self.connect(self.sync, self.decoder)
        self.sync.hand_headers_to(self.decoder)
        self.sync.watch(self.decoder if decode_only else self.estimator)
        self.msg_connect(self.sync, "status", self, "status")
        self.msg_connect(self.decoder, "psdu", self, "psdu")
        if decode_only:
            self.msg_connect(self.decoder, "records", self, "paths")
            return
        self.connect(self.decoder, self.estimator)
        self.connect((self.decoder, 1), (self.estimator, 1))
        self.decoder.hand_headers_to(self.estimator)
        if track:
            self.msg_connect(self.estimator, "paths", self.tracker, "paths")
        self.msg_connect(self.tracker if track else self.estimator, "paths", self, "paths")
        if streams:
            self.connect(self.estimator, (self, 0))
            self.connect(self.decoder, (self, 1))

    def configure(self, **changes: Any) -> None:
        """Changes settings of the fit, also while running."""
        self.estimator.has_started |= self.sync.has_started  # with decode_only it is in no flowgraph
        self.estimator.configure(**changes)
        self._share_settings()

    def _share_settings(self) -> None:
        self.decoder.configure(**vars(self.estimator.settings))

    def self_calibrations(self) -> Outcomes:
        """For each (transmitter, center_freq_hz), the Calibration that was learnt or why none was."""
        return self.estimator.self_calibrations()

    def set_transmitters(self, transmitters: Sequence[str] | str) -> None:
        self.decoder.set_transmitters(transmitters)

    def provenance(self) -> Provenance:
        """The version, settings and calibration, as result files record them."""
        return merged_provenance([stage.provenance() for stage in self._stages])
