"""Runs a compiled example in its window, and prints what its map shows after each step, as JSON.

Arguments: the module's name, and a JSON list of steps. A step has the sliders to `set`, and the markers to
wait for as `expect`, or a count as `wait_for_frames`. `plot` names another display than the map. It fails
if the window is too small for its displays.
"""

import importlib
import json
import sys
import time

import numpy as np
from PyQt5 import QtWidgets

application = QtWidgets.QApplication([])
sys.path.insert(0, ".")
module = importlib.import_module(sys.argv[1])
graph = getattr(module, sys.argv[1])()
module.snippets_main_after_init(graph)
graph.show()
graph.start()
shown = []
for step in json.loads(sys.argv[2]):
    for name, value in step.get("set", {}).items():
        getattr(graph, f"set_{name}")(value)
    deadline = time.monotonic() + 30
    while time.monotonic() < deadline:
        application.processEvents()
        time.sleep(0.01)
        markers = np.transpose(getattr(graph, step.get("plot", "plane")).widget.markers.getData())
        if "expect" not in step:
            if graph.status.frames >= step["wait_for_frames"] and len(markers):
                break
        elif markers.shape == np.shape(step["expect"]) and np.all(np.abs(markers - step["expect"]) < [5, 30]):
            break
    shown.append(markers.tolist())
graph.stop()
graph.wait()
scroll = graph.top_scroll
if scroll.horizontalScrollBar().isVisible() or scroll.verticalScrollBar().isVisible():
    sys.exit(f"the window has scroll bars: its displays need {graph.top_widget.minimumSizeHint()}")
print(json.dumps(shown))
