"""A flowgraph from GRC, whose real sliders are taken to values that the blocks refuse."""

import json
import os
import sys

import yaml
from commands import run

# Some have the name of an argument, which GRC must not take for the variable.
SLIDERS = {"doppler_range": 3000, "paths": 3, "self_calibrate": 0, "snr_db": 25, "taps": 2, "late": 900}
BLOCKS = {
    "transmitter": {"gap": "snr_db * 400"},
    "channel": {"model": "custom", "delays": "[0, 200, 400][:taps]", "snr_db": "snr_db"},
    "sounder": {
        "doppler_range": "(-doppler_range, doppler_range)",
        "delay_range": "(-200, late) if late > 1 else late or None",
        "paths": "paths",
        "self_calibrate": "self_calibrate",
        "max_age": "snr_db",
    },
    "delay_doppler_map": {"max_doppler": "doppler_range"},
    "path_history": {"seconds": "snr_db"},
    "link_status": {},
}
CONNECTIONS = """transmitter 0 channel 0, channel 0 sounder 0, sounder paths delay_doppler_map paths,
    sounder paths path_history paths, sounder paths link_status paths"""
DRIVE = """
import json, sys, time
from PyQt5 import QtWidgets
application = QtWidgets.QApplication([])
from sliders import sliders

def wait_for_a_frame():
    frames = graph.link_status.frames
    while graph.link_status.frames == frames:
        application.processEvents()
        time.sleep(0.01)

graph = sliders()
graph.start()
wait_for_a_frame()
for name, value in json.loads(sys.argv[1]):
    print("moved", file=sys.stderr)
    getattr(graph, f"_{name}_win").findChild(QtWidgets.QSlider).setValue(value)
    application.processEvents()
    print(json.dumps(graph.sounder.provenance()["settings"]))
wait_for_a_frame()
graph.stop()
graph.wait()
"""
# The slider, its new value, the blocks that warn, and settings that the sounder then has.
MOVES = [
    ("doppler_range", 0, {"multipath_estimator", "delay_doppler_map"}, {"doppler_range": [-3000, 3000]}),
    ("doppler_range", 2000, set(), {"doppler_range": [-2000, 2000]}),
    ("self_calibrate", 1, {"multipath_estimator"}, {"paths": 3, "self_calibrate": False}),
    ("paths", 0, set(), {"paths": None, "self_calibrate": True}),
    ("snr_db", 0, {"transmitter", "path_tracker", "path_history"}, {"max_age": 25}),
    ("snr_db", 20, set(), {"max_age": 20}),
    ("taps", 3, {"channel"}, {}),
    ("taps", 2, set(), {}),
    ("late", 1, {"multipath_estimator"}, {}),
    ("late", 0, set(), {}),
]


def flowgraph():
    ranges = {"start": "0", "stop": "3000", "step": "1", "rangeType": "int", "widget": "slider"}
    blocks = [(name, "variable_qtgui_range", ranges | {"value": str(at)}) for name, at in SLIDERS.items()]
    blocks += [(name, f"multipath_{name}", parameters) for name, parameters in BLOCKS.items()]
    states = {"coordinate": [8, 8], "rotation": 0, "state": "enabled"}
    return {
        "options": {"parameters": {"id": "sliders", "generate_options": "qt_gui"}, "states": states},
        "blocks": [
            {"name": name, "id": kind, "parameters": parameters, "states": states}
            for name, kind, parameters in blocks
        ],
        "connections": [connection.split() for connection in CONNECTIONS.split(",")],
        "metadata": {"file_format": 1},
    }


def test_no_slider_ends_the_flowgraph_or_leaves_a_block_stuck(screen, tmp_path):
    options = {"cwd": tmp_path, "env": os.environ | {"DISPLAY": screen, "HOME": str(tmp_path)}}
    (tmp_path / "sliders.grc").write_text(yaml.safe_dump(flowgraph()))
    run("grcc", "sliders.grc", **options)
    done = run(sys.executable, "-c", DRIVE, json.dumps([move[:2] for move in MOVES]), **options)
    assert ": fault" not in done.stderr
    printed = zip(done.stderr.split("moved\n")[1:], done.stdout.splitlines(), MOVES, strict=True)
    for warnings, settings, (name, value, warned, expected) in printed:
        refusals = {line.partition(":")[0] for line in warnings.splitlines() if "the old value stays" in line}
        assert refusals == warned, (name, value)
        assert expected.items() <= json.loads(settings).items(), (name, value)
