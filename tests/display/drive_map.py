"""Shows records on a delay-Doppler map, and prints its delay axis and its colours after each step, as JSON.

The argument is a JSON object with the block's `settings`, the `steps`, and the `points` to look at. A step
has a `record` to show in so many `frames`, or a `zoom` with the mouse, or a `click` on the check box.
"""

import itertools
import json
import sys

from gnuradio import multipath

job = json.loads(sys.argv[1])
block = multipath.delay_doppler_map(**job["settings"])
widget, times, shown = block.qwidget(), itertools.count(), []
view = widget.plot.getViewBox()
widget.resize(800, 600)
widget.show()
for step in job["steps"]:
    for _ in range(step.get("frames", 0)):
        block.recent.add(step["record"] | {"time_s": next(times)})
        block.redraw()
    if "zoom" in step:
        view.setXRange(*step["zoom"], padding=0)
        view.sigRangeChangedManually.emit([True, False])
    if "click" in step:
        widget.widen.click()
    block.redraw()
    picture, tints = widget.canvas.grab().toImage(), []
    for point in job["points"]:
        position = view.viewRect().topLeft()
        position.setX(point[0])
        position.setY(point[1])
        colour = picture.pixelColor(widget.canvas.mapFromScene(view.mapViewToScene(position)))
        tints.append(colour.red() - colour.blue() if view.viewRect().contains(position) else None)
    shown.append({"delays": view.viewRange()[0], "tints": tints})
print(json.dumps(shown))
