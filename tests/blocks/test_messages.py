"""A record is the same for every listener, and by every route."""

import numpy as np
import pmt
from chains import sound, staged
from gnuradio import blocks, gr, multipath
from gnuradio.multipath.blocks.file_sink import record_sink


def assert_same(records, expected):
    assert len(records) == len(expected) > 0
    for record, other in zip(records, expected, strict=True):
        assert {key: type(value) for key, value in record.items()} == {
            key: type(value) for key, value in other.items()
        }
        assert (type(record["psdu"]), record["Y"].dtype) == (bytes, np.complex64)
        np.testing.assert_equal(record, other)


def test_a_message_debug_changes_nothing_for_other_listeners(simulated):
    samples, records, settings = simulated[1], [], {"psdu": True, "arrays": True}
    graph, chain, store = gr.top_block(), multipath.sounder(**settings), blocks.message_debug()
    sink = record_sink(records.extend)
    graph.connect(blocks.vector_source_c(samples), chain)
    graph.msg_connect(chain, "paths", sink, "paths")
    graph.msg_connect(chain, "paths", store, "store")
    graph.run()
    assert_same(records, sound(samples, **settings))
    assert_same([multipath.record_from_pmt(store.get_message(index)) for index in range(12)], records)


def test_tags_change_nothing_in_a_record(simulated):
    samples, records, graph = simulated[1], [], gr.top_block()
    stages = staged(graph, blocks.vector_source_c(samples), psdu=True, arrays=True)
    sink = record_sink(records.extend)
    graph.msg_connect(stages[-1], "paths", sink, "paths")
    graph.run()
    assert_same(records, sound(samples, psdu=True, arrays=True, track=False))


def test_an_empty_dictionary_is_still_a_pmt_dictionary():
    message = multipath.to_pmt({})
    assert pmt.is_dict(message) and multipath.from_pmt(message) == {}
    assert multipath.from_pmt(pmt.dict_add(message, pmt.intern("a"), pmt.PMT_T)) == {"a": True}
