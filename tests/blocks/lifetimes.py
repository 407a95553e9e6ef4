"""Users' scripts that build, run and drop flowgraphs, for test_lifetimes.py: `lifetimes.py NAME FILE`.

Each prints what it has left behind. Python's own collections are put off, so that a cycle shows as a leak.
"""

import gc
import json
import sys
import threading
import weakref
from pathlib import Path

import numpy as np
from gnuradio import blocks, gr, multipath
from gnuradio.multipath.blocks.core.base import Block
from gnuradio.multipath.blocks.file_sink import record_sink
from gnuradio.multipath.fitting.fitter import Fitter

FRAMES = 12  # in the file


def segments():
    return len(Path("/proc/sysvipc/shm").read_text().splitlines()) - 1


def source():
    return blocks.vector_source_c(np.fromfile(sys.argv[2], np.complex64))


def join_waiters():
    """The thread in which GNU Radio waits holds the flowgraph until it has ended."""
    for thread in set(threading.enumerate()) - {threading.current_thread()}:
        thread.join()


def run(graph):
    graph.run()
    join_waiters()


def into_a_stock_block(chain=None, graph=None, port="paths"):
    graph, chain, store = graph or gr.top_block(), chain or multipath.sounder(), blocks.message_debug()
    graph.connect(source(), chain)
    graph.msg_connect(chain, port, store, "store")
    run(graph)
    assert store.num_messages() == FRAMES
    return graph, chain, store


def without_messages():
    graph, chain = gr.top_block(), multipath.sounder(streams=True)
    graph.connect(source(), chain)
    for port in range(2):
        graph.connect((chain, port), blocks.null_sink(8 * 52))
    run(graph)


def decoding_only():
    into_a_stock_block(multipath.sounder(decode_only=True))


def disconnected():
    graph, chain, _ = into_a_stock_block()
    graph.disconnect_all()
    chain.disconnect_all()


def connect_single_blocks(graph, samples):
    encoder, estimator = multipath.symbol_reencoder(), multipath.multipath_estimator()
    stages = multipath.frame_sync(), multipath.ofdm_demodulator(), multipath.frame_decoder()
    graph.connect(samples, *stages, encoder, estimator)
    graph.connect((encoder, 1), (estimator, 1))
    graph.msg_connect(estimator, "paths", tracker := multipath.path_tracker(), "paths")
    return tracker


def single_blocks():
    graph, results = gr.top_block(), Path(sys.argv[2]).with_name("lifetimes.jsonl")
    tracker = connect_single_blocks(graph, multipath.recording_source(sys.argv[2]))
    graph.msg_connect(tracker, "paths", locator := multipath.locator(False), "paths")
    graph.msg_connect(locator, "paths", multipath.file_sink(results), "paths")
    run(graph)
    assert len(list(multipath.read_results(results))) == FRAMES


def simulated():
    graph = gr.top_block()
    graph.connect(
        multipath.transmitter(length=100, frames=3), multipath.channel(snr_db=30), multipath.sounder()
    )
    run(graph)


def held_only_by_the_flowgraph():
    graph, records = gr.top_block(), []
    graph.connect(source(), chain := multipath.sounder())
    graph.msg_connect(chain, "paths", record_sink(records.extend), "paths")
    del chain
    gc.collect()
    run(graph)
    assert len(records) == FRAMES


def reused():
    chain = multipath.sounder()
    for _ in range(3):
        into_a_stock_block(chain)
    records, graph = [], gr.top_block()
    graph.connect(source(), chain)
    graph.msg_connect(chain, "paths", record_sink(records.extend), "paths")
    run(graph)
    assert len(records) == FRAMES


class Receiver(gr.hier_block2):
    """As GRC makes a hierarchical block with a message pad."""

    def __init__(self, sounder=None):
        gr.hier_block2.__init__(self, "receiver", gr.io_signature(1, 1, 8), gr.io_signature(0, 0, 0))
        self.message_port_register_hier_out("out")
        self.last = sounder or connect_single_blocks(self, self)
        self.msg_connect((self.last, "paths"), (self, "out"))
        if sounder:
            self.connect((self, 0), (sounder, 0))


def sounder_in_a_users_block():
    into_a_stock_block(Receiver(multipath.sounder()), port="out")


def single_blocks_in_a_users_block():
    into_a_stock_block(Receiver(), port="out")


def outliving_a_users_block():
    graph, chain, store = gr.top_block(), multipath.sounder(), blocks.message_debug()
    graph.connect(source(), receiver := Receiver(chain))
    graph.msg_connect(receiver, "out", store, "store")
    del receiver
    run(graph)
    assert store.num_messages() == FRAMES


def rewired():
    graph, counts = gr.top_block(), []
    for _ in range(5):
        _, chain, store = into_a_stock_block(graph=graph)
        graph.msg_disconnect(chain, "paths", store, "store")
        graph.disconnect_all()
        del chain, store
        counts.append(segments())
    assert len(set(counts)) == 1, counts


def replaced_while_running():
    graph, samples = gr.top_block(), blocks.vector_source_c(np.fromfile(sys.argv[2], np.complex64), True)
    graph.connect(samples, chain := multipath.sounder())
    graph.start()
    for _ in range(5):
        graph.lock()
        graph.disconnect(samples, chain)
        old, chain = weakref.ref(chain), multipath.sounder()
        graph.connect(samples, chain)
        graph.unlock()
        assert old() is None
    graph.stop()
    graph.wait()
    join_waiters()


def a_recording_stopped_early():
    graph, chain, heard = gr.top_block(), multipath.sounder(), threading.Event()
    graph.connect(multipath.recording_source(sys.argv[2], repeat=True), chain)
    graph.msg_connect(chain, "paths", record_sink(lambda _: heard.set()), "paths")
    graph.start()
    assert heard.wait(60)
    graph.stop()
    graph.wait()
    join_waiters()


def in_a_users_cycle():
    counts = []
    for _ in range(30):
        graph = into_a_stock_block()[0]
        graph.itself = graph
        counts.append(segments())
    assert max(counts) <= 10 * counts[0], counts
    del graph
    gc.collect()


if __name__ == "__main__":
    gc.set_threshold(10**9)
    left = []
    for _ in range(1 if sys.argv[1] == "in_a_users_cycle" else 3):
        globals()[sys.argv[1]]()
        # A fitter owns the estimator's threads.
        alive = [type(each).__name__ for each in gc.get_objects() if issubclass(type(each), Block | Fitter)]
        left.append({"segments": segments(), "alive": alive})
    print(json.dumps(left))
