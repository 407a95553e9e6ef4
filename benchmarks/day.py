"""Times `statistics` and `report` on a day of results, against what json.loads takes for the same lines."""

import argparse
import json
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from common import cost_of, print_table  # isort: skip

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

import numpy as np
from drives import measured
from gnuradio.multipath.simulation import Radios, Scene

FRAMES_OF_A_CAR, CARS_AT_ONCE, UTC = 100, 4, 1715904000.0
COMMANDS = ("statistics", "statistics --pool", "report", "report --pool")


def passes(scene_name: str) -> list[dict]:
    """The records of one car, as the receiver gives them."""
    scene = Scene.load(scene_name)
    scene = replace(scene, vehicles=scene.vehicles[-1:])
    return measured(list(scene.bursts(Radios(), np.random.default_rng(0))), 25)


def write_day(path: Path, records: list[dict], count: int) -> None:
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        for index in range(count):
            step, lane = divmod(index, CARS_AT_ONCE)
            group, frame = divmod(step, FRAMES_OF_A_CAR)
            car, seconds = group * CARS_AT_ONCE + lane, round(group * 34.5 + frame / 10 + lane / 100, 6)
            distance = float(np.hypot(3 * frame - 150, 8))
            fields = {
                "format": 1,
                "time_s": seconds,
                "utc": UTC + seconds,
                "transmitter": f"02:00:00:00:{car >> 8:02x}:{car & 255:02x}",
                "sequence": (car + frame) % 4096,
                "distance_m": distance,
                "power_dbfs": round(car % 7 - 20 * np.log10(distance) + 3 * rng.normal(), 2),
                "snr_db": round(65 - 20 * np.log10(distance), 2),
            }
            file.write(json.dumps(records[frame % len(records)] | fields) + "\n")


def parsing_seconds(path: Path) -> float:
    began = time.process_time()
    with path.open() as file:
        for line in file:
            json.loads(line)
    return time.process_time() - began


def cost(command: str, path: Path) -> tuple[float, float, float]:
    """The processor's seconds, and the megabytes of memory and of output."""
    output = path.with_suffix(".html" if "report" in command else ".csv")
    return *cost_of(*command.split(), path, "-o", output), output.stat().st_size / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, nargs="+", default=[10**5, 10**6])
    parser.add_argument("--scene", default="street", help="highway has shorter records")
    arguments, rows = parser.parse_args(), []
    records = passes(arguments.scene)
    with tempfile.TemporaryDirectory() as folder:
        for count in arguments.records:
            write_day(path := Path(folder, "day.jsonl"), records, count)
            parsing = parsing_seconds(path)
            for command in COMMANDS:
                seconds, memory, size = cost(command, path)
                rows.append(
                    [
                        count,
                        command,
                        f"{seconds:.0f}",
                        f"{seconds / parsing:.1f}",
                        f"{memory:.0f}",
                        f"{size:.1f}",
                    ]
                )
    print_table(["Records", "Command", "Seconds", "Times json.loads", "Memory (MB)", "Output (MB)"], rows)


if __name__ == "__main__":
    main()
