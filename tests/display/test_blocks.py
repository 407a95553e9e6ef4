import json
import os
import sys
from pathlib import Path

import numpy as np
from commands import run
from gnuradio import blocks, gr, multipath
from gnuradio.multipath.simulation import Radios, simulate

# The first two have scatter, and the others are their mirror images in Doppler.
POINTS = [(-400, 900), (3400, -900), (-400, -900), (3400, 900)]


def drive(screen, steps, **settings):
    job = json.dumps({"settings": settings, "steps": steps, "points": POINTS})
    done = run(
        sys.executable, Path(__file__).with_name("drive_map.py"), job, env=os.environ | {"DISPLAY": screen}
    )
    assert ": fault" not in done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def test_the_map_widens_to_its_haze_unless_the_user_zooms(screen, record_with):
    hazy = record_with(*((*point, -10) for point in POINTS[:2]))
    released = {key: value for key, value in record_with().items() if not key.startswith("scatter")}
    steps = [
        {"record": hazy, "frames": 2},
        {"zoom": [3000, 3800]},
        {"click": True},
        {"record": released, "frames": 20},
        {"record": released, "frames": 50},
    ]
    wide, zoomed, again, cleared, narrow = drive(screen, steps)
    assert min(wide["tints"][:2]) > 60 and wide["tints"][2:] == [0, 0]
    assert zoomed["delays"] == [3000, 3800] and zoomed["tints"][1] > 60 and zoomed["tints"][3] == 0
    assert again == wide
    assert cleared["tints"] == [0] * 4
    assert narrow["delays"] == [-60, 1000]


def test_the_axis_can_be_kept_as_set(screen, record_with):
    steps = [{"record": record_with((3400, -900, -10)), "frames": 1}]
    assert drive(screen, steps, max_delay_ns=500, widen=False)[0]["delays"] == [-30, 500]


def test_the_delay_profile_holds_the_scatter():
    """With room for one path only, the model's last tap can reach the profile only as scatter."""
    samples, _ = simulate("highway-nlos", 2, Radios(snr_db=35), seed=1)
    chain = multipath.sounder(streams=True, max_paths=1)
    adapter, graph = multipath.qt_adapter(paths=0, updates_per_second=0), gr.top_block()
    sink = blocks.vector_sink_f(256)
    graph.connect(blocks.vector_source_c(samples), chain, adapter, sink)
    graph.connect((chain, 1), (adapter, 1))
    graph.run()
    profile = np.array(sink.data()[-256:])
    at_700_ns, at_1600_ns = profile[64 + 56], profile[64 + 128]
    assert -12 < at_700_ns < -4 and at_1600_ns < -35


def test_the_haze_has_the_resolution_of_the_records_own_bandwidth(screen, record_with):
    """The entry is 50 ns from the point that is looked at, which is a wide gap only at 20 MHz."""
    hazy = record_with((-350, 900, -10))
    steps = [
        {"record": hazy | {"bandwidth_hz": bandwidth}, "frames": 20, "zoom": [-600, 0]}
        for bandwidth in (None, 5e6, 20e6)
    ]
    fallback, wide, narrow = (shown["tints"][0] for shown in drive(screen, steps, bandwidth=5e6))
    assert fallback == wide > narrow + 20


def test_paths_without_deviations_have_no_bars(screen, record_with):
    record = record_with(angles_calibrated=True)
    for path in record["paths"]:
        path |= {"delay_std_ns": None, "doppler_std_hz": None, "angle_deg": 10.0, "angle_std_deg": None}
    program = f"""
from gnuradio import multipath
for block in (multipath.delay_doppler_map(), multipath.angle_map()):
    block.recent.add({record!r})
    block.redraw()
    block.widget.grab()
    print(len(block.widget.markers.data), block.widget.bars.opts["width"].tolist())"""
    done = run(sys.executable, "-Werror::RuntimeWarning", "-c", program, env=os.environ | {"DISPLAY": screen})
    assert done.stdout == "2 [0.0, 0.0]\n" * 2


def test_a_display_says_what_is_wrong_with_its_connections_or_its_switch(screen, simulated):
    program = f"""
from gnuradio import gr, multipath
graph, chain = gr.top_block(), multipath.sounder(decode_only=True)
plane, status = multipath.delay_doppler_map(), multipath.link_status()
graph.connect(source := multipath.recording_source({str(simulated[0])!r}), chain)
graph.msg_connect(chain, "paths", plane, "paths")
graph.msg_connect(chain, "paths", status, "status")
graph.run()
try:
    multipath.delay_doppler_map(widen="false")
except multipath.InputError as error:
    print(error)"""
    done = run(sys.executable, "-c", program, env=os.environ | {"DISPLAY": screen})
    assert done.stderr.count("take them from a Multipath Estimator") == 1
    assert done.stderr.count("connect the input `status`") == 1
    assert "widen must be True or False" in done.stdout
