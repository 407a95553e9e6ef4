"""A bad value is an error before the start. After it there is a warning, and nothing changes."""

import inspect
import math

import numpy as np
import pytest
from commands import ROOT
from gnuradio import blocks, gr, multipath

BAD = [-1e30, math.nan, "text", [1, 2, 3], 1j]


def started(block):
    block.has_started = True
    return block


@pytest.mark.parametrize("name", [*multipath._BLOCKS, *multipath._DISPLAYS])
def test_every_setter_forgives(name):
    for kind in getattr(multipath, name).__mro__:
        if "multipath" in kind.__module__ and ".core." not in kind.__module__ and name != "sounder":
            setters = [each for key, each in vars(kind).items() if key.startswith(("set_", "configure"))]
            assert [each for each in setters if not hasattr(each, "__wrapped__")] == []


@pytest.fixture
def make(simulated):
    def make(name, **settings):
        return getattr(multipath, name)(*[simulated[0]] * (name == "recording_source"), **settings)

    return make


@pytest.mark.parametrize(
    "call",
    [
        "transmitter.set_mcs(bad)",
        "transmitter.set_length(bad)",
        "transmitter.set_gap(bad)",
        "transmitter.set_amplitude(bad)",
        "channel.set_model(bad)",
        "channel.set_model('urban-los', bad)",
        "channel.set_taps([0, 100], bad, [0, -3])",
        "channel.set_drive(bad)",
        "channel.set_errors(cfo_hz=5, snr_db=bad)",
        "frame_decoder.set_transmitters(bad)",
        "multipath_estimator.configure(max_paths=3, delay_range_ns=bad)",
        "path_tracker.set_max_age(bad)",
        "qt_adapter.set_transmitter(bad)",
        "recording_source.set_speed(bad)",
    ],
)
def test_a_bad_value_changes_nothing(call, make, capfd):
    name = call.partition(".")[0]
    block = make(name)
    before = dict(vars(block), has_started=True)
    with pytest.raises(multipath.InputError):
        eval(call, {name: block, "bad": "text"})
    for bad in BAD:
        eval(call, {name: started(block), "bad": bad})
        assert capfd.readouterr().err.count("the old value stays") == 1
    assert [key for key, value in vars(block).items() if value is not before[key]] == []


def output(block):
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(blocks.vector_source_c(np.ones(200)), block, sink)
    graph.run()
    return sink.data()


def test_a_refused_model_leaves_the_channel_as_it_was():
    block = multipath.channel("urban-los", 1e8)
    before = output(block)
    block.set_taps([0, 9e4], [0, 0], [0, 0])
    assert output(block) == before


def test_a_drive_can_be_set_as_grc_sets_it():
    results = ROOT / "tests" / "promises" / "releases" / "0.1.0" / "results.jsonl"
    block = multipath.channel()
    block.set_drive(str(results), "", False)
    assert output(block) == output(multipath.channel(results)) != output(multipath.channel())


def test_a_sliders_whole_float_is_a_length():
    assert multipath.transmitter(length=200.0).length == 200


@pytest.mark.timeout(30)
def test_a_source_leaves_its_wait_when_the_speed_changes(make):
    source = make("recording_source", speed=1e-9)
    source.reset()
    assert not len(next(source._blocks)[1])
    source.set_speed(0)
    assert len(next(source._blocks)[1])


@pytest.mark.parametrize("name", [name for name in multipath._BLOCKS if name != "sounder"])
def test_a_switch_refuses_text(name, make):
    arguments = inspect.signature(getattr(multipath, name)).parameters
    switches = [key for key, each in arguments.items() if isinstance(each.default, bool)]
    for switch in switches + ["swap_iq"] * (name == "recording_source"):
        with pytest.raises(multipath.InputError, match=f"{switch} must be True or False"):
            make(name, **{switch: "false"})
