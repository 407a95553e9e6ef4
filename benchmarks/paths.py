"""How often the whole chain reports the true paths through rough radios, and what a frame can resolve."""

import sys
from pathlib import Path

from common import arguments_of, in_parallel, print_table  # isort: skip

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

import numpy as np
from chains import has_paths, sound, values
from gnuradio.multipath import OfdmGrid, cramer_rao_bound, phy
from gnuradio.multipath.calibration.cable import learn_calibration
from gnuradio.multipath.estimation.joint import job_for
from gnuradio.multipath.simulation import MODELS, Radios, simulate
from gnuradio.multipath.simulation.scene import HIGHWAY
from tracking import CONVOY, follow_scene, follow_street

V2V = [name for name in MODELS if name != "awgn"]
TAPS = MODELS | {
    "an echo at 12 ns, 600 Hz, -6 dB": [(0, 0, 0), (12, 600, -6)],
    "an echo at 0 ns, 600 Hz, -10 dB": [(0, 0, 0), (0, 600, -10)],
}


def rough(ppm: float, snr_db: float = 25) -> Radios:
    return Radios(snr_db, cfo_hz=5900 * ppm, clock_ppm=ppm, linewidth_hz=5, dc=0.2, droop_db=10)


def measure(model: str, length: int, mcs: int, hz: float, frames: int) -> list[str]:
    cabled = phy.receive(simulate("awgn", 20, rough(0, 35), seed=0)[0])
    calibration = learn_calibration(
        [job_for(frame.Y, frame.X, frame.header) for frame in cabled], OfdmGrid()
    ).calibration
    records = []
    for seed, ppm in enumerate((-40, 40)):
        samples, _ = simulate(TAPS[model], frames // 2, rough(ppm), length=length, mcs=mcs, seed=100 + seed)
        records += sound(samples, calibration=calibration)
    errors = [values(record) - TAPS[model] for record in records if len(record["paths"]) == len(TAPS[model])]
    share = sum(has_paths(record, TAPS[model], hz=hz) for record in records) / frames
    return [
        f"{share:.1%}",
        "{:.2f} ns, {:.1f} Hz, {:.2f} dB".format(*np.sqrt(np.mean(np.square(errors), axis=0)).max(axis=0)),
    ]


def resolution(length: int) -> list[object]:
    """For an echo at -10 dB and an SNR of 25 dB, from the bound, at the echo's worst phase."""
    rows, noise = phy.frame_rows(2, length), 10**-2.5 * 52 / 64 * 1.1

    def deviations(delay: float, doppler: float) -> np.ndarray:
        bounds = [
            cramer_rao_bound([0, delay], [0, doppler], [1, 0.316 * np.exp(1j * phase)], rows, noise)
            for phase in np.arange(8) * np.pi / 8
        ]
        return np.max(
            [[bound.relative_delay_std[1], bound.relative_doppler_std[1]] for bound in bounds], axis=0
        )

    delay = next(ns for ns in range(2, 200) if 5 * deviations(ns * 1e-9, 0)[0] < ns * 1e-9)
    doppler = next(hz for hz in range(10, 9000, 10) if 5 * deviations(1e-15, hz)[1] < hz)
    apart = deviations(500e-9, 500)
    return [
        length,
        rows,
        f"{1 / (rows * 8e-6):.0f} Hz",
        f"{apart[0] * 1e9:.2f} ns, {apart[1]:.1f} Hz",
        f"{delay} ns",
        f"{doppler} Hz",
    ]


def main() -> None:
    frames = arguments_of(__doc__, frames=400).frames
    cases = [(model, 1500, 2, 20, frames) for model in TAPS if model != "awgn"]
    cases += [(model, 300, 2, 50, frames) for model in V2V] + [
        (model, 4095, 0, 20, frames // 4) for model in V2V
    ]
    print_table(
        ["Channel", "Bytes", "MCS", "Exactly the true paths", "RMS error of the worst path"],
        ([*case[:3], *cells] for case, cells in in_parallel(measure, cases).items()),
    )
    print_table(
        ["Bytes", "Symbols", "Doppler cell", "Deviation of a distant echo", "Least delay", "Least Doppler"],
        map(resolution, (100, 400, 1500)),
    )

    scores = in_parallel(
        follow_scene, [(scene, 25, seed) for scene in (CONVOY, HIGHWAY) for seed in range(100, 110)]
    )
    rows = []
    for scene in (CONVOY, HIGHWAY):
        kept, single, smoothed = np.array([score for case, score in scores.items() if case[0] == scene]).T
        rows.append(
            [
                scene.name,
                f"{kept.mean():.1%}",
                *(f"{np.sqrt(np.mean(errors**2)):.1f} Hz" for errors in (single, smoothed)),
            ]
        )
    print_table(["Scene", "Detections that keep their track", "Doppler error of one frame", "Smoothed"], rows)

    streets = in_parallel(follow_street, [(25, seed) for seed in range(100, 110)]).values()
    counts = ("strong", "listed", "followed", "hops", "breaks")
    errors = [
        np.mean([getattr(each, f"{kind}_error") for each in streets], axis=0)
        for kind in ("single", "smoothed")
    ]
    print_table(
        ["Strong echoes", "Listed", "Followed", "Hops", "Breaks", "Error of one frame", "Smoothed"],
        [
            [
                *(sum(getattr(each, name) for each in streets) for name in counts),
                *("{:.1f} ns, {:.0f} Hz".format(*error) for error in errors),
            ]
        ],
    )


if __name__ == "__main__":
    main()
