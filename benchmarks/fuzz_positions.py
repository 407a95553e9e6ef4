"""Feeds damaged messages and GPS logs to their readers for a bounded time, and then times whole records.

A case is known by its seed. It fails on a position that is out of range, on any exception but a log's
InputError, and on taking more than a tenth of a second of CPU time.
"""

import sys
import tempfile
import time
import traceback
from pathlib import Path

from common import arguments_of, print_table  # isort: skip

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

import numpy as np
from gnuradio.multipath.positions import Locator
from position_samples import LOGS, UTC, forms, fuzz_log, fuzz_message

_TIMED_RECORDS = 20000


def microseconds(psdu: bytes, gps: Path | None) -> str:
    locator, record = Locator(True, gps), {"psdu": psdu, "fcs_ok": True, "utc": UTC + 0.1}
    started = time.process_time()
    for _ in range(_TIMED_RECORDS):
        locator.locate(record)
    return f"{(time.process_time() - started) / _TIMED_RECORDS * 1e6:.0f}"


def main() -> int:
    arguments = arguments_of(__doc__, seconds=120, first_seed=0)
    named, failures, rows = forms(), 0, []
    frames = list(named.values())
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "log"
        for name, case, given in (("messages", fuzz_message, frames), ("logs", fuzz_log, log)):
            seed, deadline, read = arguments.first_seed, time.monotonic() + arguments.seconds / 2, 0
            while time.monotonic() < deadline and failures < 10:
                started = time.process_time()
                try:
                    read += case(np.random.default_rng(seed), given)
                    assert time.process_time() - started < 0.1, "too slow"
                except Exception:
                    failures += 1
                    print(f"{name}, seed {seed}:\n{traceback.format_exc(-2)}", flush=True)
                seed += 1
            rows.append((name, seed - arguments.first_seed, read))
        print_table(("Damaged", "Cases", "Still gave a position"), rows)
        log.write_text(LOGS["csv"])
        timed = {name: named[name] for name in ("cam signed", "bsm signed")} | {"another kind": bytes(300)}
        print_table(
            ("Frame", "CPU time in µs", "With a GPS log"),
            [(name, microseconds(psdu, None), microseconds(psdu, log)) for name, psdu in timed.items()],
        )
    print(f"{failures} failures")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
