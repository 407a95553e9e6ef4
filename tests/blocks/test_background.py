"""The estimator goes on fitting between the scheduler's calls, on rows that it has left in the buffer."""

import threading
from importlib import import_module

import numpy as np
import pytest
from chains import sound
from frames import measure
from gnuradio import blocks, gr, multipath
from gnuradio.multipath.blocks.file_sink import record_sink
from gnuradio.multipath.simulation import Radios, simulate


@pytest.fixture(scope="module")
def traffic():
    """More rows than the buffers hold, with the frames' own records."""
    samples, _ = simulate("urban-los", 700, Radios(25), length=200, gap=300, seed=0)
    return samples, measure(samples)


def fits_of(records):
    return [(record["start_sample"], record["paths"], record["scatter"]) for record in records]


@pytest.mark.parametrize("threads", [1, 5])
def test_each_frame_gets_its_own_fit(traffic, threads, monkeypatch):
    monkeypatch.setattr(import_module("gnuradio.multipath.fitting.fitter"), "_THREADS", threads)
    samples, expected = traffic
    assert fits_of(sound(samples, track=False)) == fits_of(expected)


def test_a_fault_while_frames_are_under_way_neither_loses_nor_repeats_one(traffic):
    (samples, expected), chain = traffic, multipath.sounder(track=False)
    fitter, calls = chain.estimator._fitter._estimator, []
    original = fitter.collect

    def faulty(count):
        calls.append(count)
        if len(calls) > 1 and count > 1 and "planted" not in calls:
            calls.append("planted")
            raise ZeroDivisionError("planted")
        return original(count)

    fitter.collect = faulty
    assert fits_of(sound(samples, chain)) == fits_of(expected)
    assert "planted" in calls


def test_frames_under_way_keep_the_settings_that_they_began_with(traffic):
    (samples, expected), chain = traffic, multipath.sounder(track=False)
    original = chain.estimator.delivered

    def delivered(records):
        if chain.estimator.under_way() and chain.estimator._configured[0].settings.paths is None:
            chain.configure(paths=1)
        original(records)

    chain.estimator.delivered = delivered
    records = sound(samples, chain)
    before = [record for record in records if record["origin"] == records[0]["origin"]]
    assert fits_of(before) == fits_of(expected[: len(before)])
    assert [len(record["paths"]) for record in records[len(before) :]] == [1] * (len(expected) - len(before))
    assert len(before) < len(expected)


def test_a_stop_leaves_nothing_under_way(traffic):
    graph, chain, arrived = gr.top_block(), multipath.sounder(), threading.Event()
    sink = record_sink(lambda _: arrived.set())
    graph.connect(blocks.vector_source_c(traffic[0], True), chain)
    graph.msg_connect(chain, "paths", sink, "paths")
    for _ in range(3):
        arrived.clear()
        graph.start()
        assert arrived.wait(30)
        graph.stop()
        graph.wait()
        assert chain.estimator.under_way() == 0
        with pytest.raises(multipath.InputError, match="under way"):
            chain.estimator._fitter._estimator.collect(1)


def test_a_block_keeps_its_threads_state_between_calls():
    chain, own, counts = multipath.sounder(), threading.local(), []
    original = chain.sync.take

    def take(inputs):
        own.calls = getattr(own, "calls", 0) + 1
        counts.append(own.calls)
        return original(inputs)

    chain.sync.take = take
    sound(np.zeros(10**6, np.complex64), chain)
    assert counts[:3] == [1, 2, 3] and not chain.sync._held_states
