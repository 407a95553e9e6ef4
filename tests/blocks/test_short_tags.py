import numpy as np
import pmt
import pytest
from chains import staged, tag
from gnuradio import blocks, gr, multipath


def tags_in(sink):
    return [(each.offset, str(each.key), str(each.value)) for each in sink.tags()]


def test_the_fitted_channel_keeps_its_values_and_only_its_summary(simulated):
    graph, shortener = gr.top_block(), multipath.short_tags()
    stages = staged(graph, blocks.vector_source_c(simulated[1]))
    graph.connect(stages[-1], shortener, short := blocks.vector_sink_c())
    graph.connect(stages[-1], whole := blocks.vector_sink_c(52))
    graph.run()
    assert short.data() == whole.data()
    starts = [offset for offset, key, _ in tags_in(whole) if key == "frame"]
    assert len(starts) == 12
    assert tags_in(short) == [(52 * start, "summary", "4 paths") for start in starts]


@pytest.mark.parametrize("width", [1, 64, 40000])
def test_a_users_tags_stay_on_their_vectors(width):
    values, rows = np.arange(3 * width, dtype=np.complex64), [0, 2, 2]
    tags = [tag(row, "gain", pmt.from_long(row)) for row in rows] + [tag(1, "input_end", pmt.PMT_T)]
    graph, shortener, sink = gr.top_block(), multipath.short_tags(width), blocks.vector_sink_c()
    graph.connect(blocks.vector_source_c(values, False, width, tags), shortener, sink)
    graph.run()
    np.testing.assert_array_equal(sink.data(), values)
    assert tags_in(sink) == [(width * row, "gain", str(row)) for row in rows]
