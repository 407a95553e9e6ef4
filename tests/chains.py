"""Small flowgraphs, and checks of their records."""

import numpy as np
import pmt
from gnuradio import blocks, gr, multipath
from gnuradio.multipath.blocks.file_sink import record_sink
from gnuradio.multipath.simulation import MODELS


def tag(offset, key, value):
    made = gr.tag_t()
    made.offset, made.key, made.value = offset, pmt.intern(key), value
    return made


def uhd_tags(offset, seconds, frequency=5.9e9):
    time = pmt.make_tuple(pmt.from_uint64(int(seconds)), pmt.from_double(float(seconds - int(seconds))))
    return [
        tag(offset, "rx_time", time),
        tag(offset, "rx_rate", pmt.from_double(10e6)),
        tag(offset, "rx_freq", pmt.from_double(frequency)),
    ]


def messages_in(store):
    return [multipath.from_pmt(store.get_message(index)) for index in range(store.num_messages())]


def sound(source, chain=None, **settings):
    """The records of the sounder behind a source block, or behind samples."""
    source = blocks.vector_source_c(source) if isinstance(source, np.ndarray) else source
    records = []
    graph, chain, sink = gr.top_block(), chain or multipath.sounder(**settings), record_sink(records.extend)
    graph.connect(source, chain)
    graph.msg_connect(chain, "paths", sink, "paths")
    graph.run()
    return records


def staged(graph, source, **settings):
    """Connects the stages one by one, so that the frames' headers travel as tags."""
    stages = [multipath.frame_sync(), multipath.ofdm_demodulator(), multipath.frame_decoder()]
    stages += [multipath.symbol_reencoder(), multipath.multipath_estimator(**settings)]
    graph.connect(source, *stages)
    graph.connect((stages[-2], 1), (stages[-1], 1))
    return stages


def values(record):
    return np.array(
        [[path[name] for name in ("delay_ns", "doppler_hz", "power_db")] for path in record["paths"]]
    )


def has_paths(record, model="highway-los", ns=5, hz=50, db=0.5):
    taps = np.array(MODELS[model] if isinstance(model, str) else model)
    return len(record["paths"]) == len(taps) and bool(np.all(np.abs(values(record) - taps) <= [ns, hz, db]))
