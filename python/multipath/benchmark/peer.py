"""gr-ieee802-11's receiver, for comparison, where that module is installed."""

import time
from importlib import import_module
from pathlib import Path
from typing import Any

from gnuradio import blocks, fft, gr

from .workloads import SAMPLE_RATE

_SYNC_LENGTH, _WINDOW = 320, 48  # as in that module's examples


def find_peer() -> Any:
    for name in ("ieee802_11", "gnuradio.ieee802_11"):
        try:
            if hasattr(module := import_module(name), "sync_short"):
                return module
        except ImportError:
            continue
    return None


def time_peer(peer: Any, recording: Path) -> tuple[float, int]:
    """Seconds to run through the file, and how many frames it decoded."""
    graph, item = gr.top_block(), gr.sizeof_gr_complex
    source, delayed = blocks.file_source(item, str(recording)), blocks.delay(item, 16)
    product, correlation = blocks.multiply_conjugate_cc(), blocks.moving_average_cc(_WINDOW, 1, 4000)
    ratio, short, long = (
        blocks.divide_ff(),
        peer.sync_short(0.56, 2, False, False),
        peer.sync_long(_SYNC_LENGTH, False, False),
    )
    decoder, store = peer.decode_mac(False, False), blocks.message_debug()
    graph.connect(source, delayed, short, long)
    graph.connect(source, product, correlation, (short, 1))
    graph.connect(delayed, (product, 1))
    graph.connect(correlation, blocks.complex_to_mag(), ratio, (short, 2))
    graph.connect(
        source, blocks.complex_to_mag_squared(), blocks.moving_average_ff(_WINDOW + 16, 1, 4000), (ratio, 1)
    )
    graph.connect(short, blocks.delay(item, _SYNC_LENGTH), (long, 1))
    equaliser = peer.frame_equalizer(peer.Equalizer(0), 5.9e9, SAMPLE_RATE, False, False)
    graph.connect(
        long, blocks.stream_to_vector(item, 64), fft.fft_vcc(64, True, [], True), equaliser, decoder
    )
    graph.msg_connect(decoder, "out", store, "store")
    started = time.perf_counter()
    graph.run()
    return time.perf_counter() - started, store.num_messages()
