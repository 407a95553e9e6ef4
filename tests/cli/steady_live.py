"""gr_multipath as on a computer that is never behind, for file_radio.cc. The arguments are the command's.

`live` reads the computer's clock to shed load, to find losses and to hold a warning. Here that clock shows
the time on the air of the newest sample, so the results do not depend on what else the computer does.
"""

import os
import re
import sys
import time
from types import SimpleNamespace

os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")  # as main() would, before GNU Radio is loaded
os.environ.setdefault("GR_CONF_LOG_LOG_LEVEL", "warn")

from gnuradio.multipath.analysis.summary import levels
from gnuradio.multipath.blocks.core import running
from gnuradio.multipath.cli import live, watch
from gnuradio.multipath.cli.main import main
from gnuradio.multipath.fitting import lateness
from gnuradio.multipath.radios import front_end
from gnuradio.multipath.radios.clock import RadioClock

DEVICE = dict(re.findall(r"(\w+)=([^,]*)", sys.argv[sys.argv.index("--soapy") + 1]))
LOSE_AT, LOSE = float(DEVICE.get("lose_at", "inf")), int(DEVICE.get("lose", 2000))  # as in file_radio.cc
BETWEEN_LOOKS = 2 * running.POLL_SECONDS  # of samples, so that an idle computer is never held up

air = SimpleNamespace(now=0.0, looked_at=0.0)  # in seconds


class FrontEnd(front_end.front_end):
    def reset(self):
        super().reset()
        self.clock = RadioClock(self._sample_rate, lambda: round(air.now * 1e9))

    def take(self, inputs):
        if air.now > air.looked_at + BETWEEN_LOOKS:
            time.sleep(0.005)
            return 0
        received = self.items_taken + min(map(len, inputs))
        air.now = (received + LOSE * (received > LOSE_AT)) / self._sample_rate
        return super().take(inputs)


class Watch(watch.Watch):
    def look(self):
        now = air.now
        super().look()
        air.looked_at = now


live.front_end, watch.Watch = FrontEnd, Watch
levels.time = SimpleNamespace(monotonic=lambda: air.now)
lateness.COARSE_LAG = lateness.MOST_LAG = float("inf")
watch.SILENCE_SECONDS = running._START_SECONDS = running._DRAIN_SECONDS = 3600
sys.exit(main())
