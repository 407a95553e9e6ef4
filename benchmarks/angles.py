"""The error of the angles of three steady paths, against its Cramer-Rao bound."""

import sys
from pathlib import Path

from common import arguments_of, in_parallel, print_table  # isort: skip

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

import numpy as np
from plane_waves import PATHS, bound_deg, estimate, frame


def measure(antennas: int, trials: int) -> list[str]:
    found = [estimate(*frame(antennas=antennas, seed=1000 + n), radio_errors=True) for n in range(trials)]
    whole = [each for each in found if len(each.delay) == len(PATHS) and np.isfinite(each.angle_deg).all()]
    errors = np.array([each.angle_deg for each in whole]) - [path[3] for path in PATHS]
    rms = np.sqrt(np.mean(errors**2, axis=0))
    held = np.mean(np.abs(errors) < 1.96 * np.array([each.angle_std_deg for each in whole]), axis=0)
    return [
        f"{len(whole) / trials:.1%}",
        f"{rms.max():.3f}°",
        f"{np.max(rms / bound_deg(PATHS, antennas)):.2f}",
        f"{held.min():.1%} to {held.max():.1%}",
    ]


def main() -> None:
    trials = arguments_of(__doc__, trials=2000).trials
    results = in_parallel(measure, [(antennas, trials) for antennas in (2, 3, 4)])
    print_table(
        [
            "Antennas",
            "Three paths with angles",
            "Worst RMS error",
            "Worst RMS over bound",
            "95% intervals hold",
        ],
        ([case[0], *cells] for case, cells in results.items()),
    )


if __name__ == "__main__":
    main()
