"""Times `map` on a drive of an hour along 30 km and on a tenth of it, against the `replay` that feeds it."""

import json
import sys
import tempfile
from pathlib import Path

from common import cost_of, print_table  # isort: skip

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

import numpy as np
from gnuradio.multipath import read_results
from gnuradio.multipath.positions.geodesy import metres_per_degree
from gnuradio.multipath.simulation.scene_file import BUILT_IN

SECONDS, METRES = 60, 500  # of the stretch that is simulated, and then repeated


def avenue() -> dict:
    """One car follows another between houses that stand at odd angles."""
    rng, velocity = np.random.default_rng(0), [METRES / SECONDS, 0]
    walls = [
        {"corners_m": [[east + step, side * rng.uniform(35, 50)] for step in (0, 45)], "loss_db": 6}
        for east in range(-50, METRES + 50, 50)
        for side in (1, -1)
    ]
    return json.loads(BUILT_IN["square"].read_text()) | {
        "duration_s": SECONDS,
        "receiver": {"position_m": [0, 0], "velocity_mps": velocity},
        "vehicles": [{"position_m": [30, 3], "velocity_mps": velocity, "message": "cam"}],
        "walls": walls,
        "reflectors": [],
    }


def write_drive(path: Path, records: list[dict], stretches: int) -> None:
    step_deg = METRES / metres_per_degree(records[0]["receiver_position"]["latitude_deg"])[0]
    with path.open("w") as file:
        for stretch in range(stretches):
            for record in records:
                moved = {name: record[name] + stretch * SECONDS for name in ("time_s", "utc")}
                for name in ("sender_position", "receiver_position"):
                    east = record[name]["longitude_deg"] + stretch * step_deg
                    moved[name] = record[name] | {"longitude_deg": east}
                file.write(json.dumps(record | moved) + "\n")


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "scene.json").write_text(json.dumps(avenue()))
        cost_of("simulate", "--scene", folder / "scene.json", "-o", folder / "drive")
        flags = ("--positions", "--gps", folder / "drive.gps.csv", "-o", folder / "stretch.jsonl")
        replay = cost_of("replay", folder / "drive.sigmf-meta", *flags)[0] - cost_of("--help")[0]
        records = [each for each in read_results(folder / "stretch.jsonl") if each.get("distance_m")]
        for stretches in (6, 60):
            write_drive(folder / "all.jsonl", records, stretches)
            seconds, memory = cost_of("map", folder / "all.jsonl", "-o", folder / "map.geojson")
            share = seconds / (replay * stretches)
            rows.append([stretches * METRES // 1000, f"{seconds:.0f}", f"{share:.2f}", f"{memory:.0f}"])
    print_table(["Kilometres", "Seconds", "Times replay", "Memory (MB)"], rows)


if __name__ == "__main__":
    main()
