"""How well the records describe the project's street, or the drives in the ray files that are named."""

import argparse
import sys
from dataclasses import replace
from itertools import product
from pathlib import Path

from common import in_parallel, print_table  # isort: skip

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

import numpy as np
from filters import butterworth, chebyshev_with_tilt, mismatch
from gnuradio.multipath.benchmark.street_score import Score, score
from gnuradio.multipath.simulation import Radios, Scene, ray_frames, scene_frames
from street_score import score_through_filter

PPM = 4  # of the carrier and the clock, for ray files; the street's vehicles have their own
CASES = [(100, 25), (220, 25), (300, 25), (1500, 25), (4095, 25), (300, 15), (1500, 15)]  # bytes, SNR in dB


def measure(drive: str, length: int, snr_db: float, seed: int) -> Score:
    if drive != "street":
        radios = Radios(snr_db, cfo_hz=5900 * PPM, clock_ppm=PPM)
        return score(ray_frames(drive, radios, length=length, seed=seed))
    scene = Scene.load(drive)
    vehicles = tuple(replace(vehicle, length=length) for vehicle in scene.vehicles)
    return score(scene_frames(replace(scene, vehicles=vehicles), Radios(snr_db), seed=seed))


FILTERS = {
    "none": None,
    "Butterworth": butterworth,
    "Chebyshev with tilt": chebyshev_with_tilt,
    "ripple and droop": mismatch,
}


def measure_filtered(drive: str, name: str, learns: bool, seed: int) -> tuple[Score, list]:
    if drive != "street":
        return score_through_filter(ray_frames(drive, length=300, seed=seed), FILTERS[name], learns)
    scene = Scene.load(drive)
    vehicles = tuple(replace(vehicle, length=300, frames_per_second=15) for vehicle in scene.vehicles)
    return score_through_filter(
        scene_frames(replace(scene, vehicles=vehicles), Radios(), seed=seed), FILTERS[name], learns
    )


def self_calibration(drives: list[str], runs: int) -> None:
    rows, seeds = [], range(100, 100 + runs)
    results = in_parallel(measure_filtered, product(drives, FILTERS, (False, True), seeds))
    for name, learns in product(FILTERS, (False, True)):
        mine = [result for key, result in results.items() if key[1:3] == (name, learns)]
        total, errors = (
            sum((found for found, _ in mine), Score()),
            [each for _, part in mine for each in part],
        )
        rows.append(
            [
                name,
                "yes" if learns else "no",
                "{:.1f}, {:.1f}".format(*np.percentile(total.errors_db, [50, 90])),
                f"{total.invented / max(total.listed, 1):.1%}",
                f"{total.found} of {total.distinct}",
                "{:.0f}, {:.0f}".format(*np.max(errors, axis=0)) if errors else "",
            ]
        )
    print_table(
        [
            "Filter",
            "Self-calibrated",
            "Channel error (dB): median, worst tenth",
            "Invented",
            "Distinct rays found",
            "Worst response (dB): true error, stated",
        ],
        rows,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("drives", nargs="*", default=["street"], help="ray files, as for `simulate --rays`")
    parser.add_argument("--runs", type=int, default=2, help="of each drive (default: %(default)s)")
    arguments = parser.parse_args()
    cases = [
        (drive, *case, 100 + run)
        for case in CASES
        for drive in arguments.drives
        for run in range(arguments.runs)
    ]
    scores, rows = in_parallel(measure, cases), []
    for case in CASES:
        total = sum((found for key, found in scores.items() if key[1:3] == case), Score())
        rows.append(
            [
                *case,
                "{:.1f}, {:.1f}".format(*np.percentile(total.errors_db, [50, 90])),
                f"{total.listed / len(total.errors_db):.1f}",
                f"{total.invented / max(total.listed, 1):.1%}",
                f"{total.found} of {total.distinct}",
                "{:.0%}, {:.0%}".format(*total.honesty()[0]),
                "{:.2f}, {:.2f}".format(*total.honesty()[1]),
            ]
        )
    print_table(
        [
            "Bytes",
            "SNR (dB)",
            "Channel error (dB): median, worst tenth",
            "Paths a frame",
            "Invented",
            "Distinct rays found",
            "95% intervals hold: delay, Doppler",
            "Median error over deviation",
        ],
        rows,
    )
    self_calibration(arguments.drives, arguments.runs)


if __name__ == "__main__":
    main()
