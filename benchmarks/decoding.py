"""Frame loss against SNR on the channel models, beside a decoder that is told the true channel, and
what further antennas gain, and how well the cause of a loss is named."""

import math
import sys
from itertools import product
from pathlib import Path

from common import arguments_of, in_parallel, print_table  # isort: skip

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

import numpy as np
from gnuradio.multipath import OfdmGrid, phy
from gnuradio.multipath.kernels import kernels
from gnuradio.multipath.phy.failures import CAUSES
from gnuradio.multipath.phy.synchronizer import demodulate
from gnuradio.multipath.simulation import MODELS, Antennas, Radios, simulate
from gnuradio.multipath.simulation.interpolation import REACH
from gnuradio.multipath.simulation.radio import receive
from gnuradio.multipath.simulation.traffic import Burst, model_traffic
from losses import MAKERS, verdicts
from matplotlib.figure import Figure

V2V = [name for name in MODELS if name != "awgn"]
SNRS = {2: [*range(1, 9), 10, 12], 4: [*range(6, 15), 16, 18]}
AWGN_SNRS = {0: -2, 2: 1, 4: 6, 7: 15.5}  # where each sweep starts
ANTENNAS = (1, 2, 4)
LEAD = 4


def decode_bits(equalised: np.ndarray, precision: np.ndarray, mcs: int, count: int) -> np.ndarray:
    """The scrambled bits, by a demapper and deinterleaver of this script's own."""
    axis_bits, axes = (1, 1, 1, 1, 2, 2, 3, 3)[mcs], 1 if mcs < 2 else 2
    data = np.s_[3:, np.delete(np.arange(52), [5, 19, 32, 46])]
    steps = np.arange(2**axis_bits)
    levels = 2.0 * steps + 1 - len(steps)
    parts = np.stack([equalised[data].real, equalised[data].imag][:axes], axis=-1)
    costs = (parts[..., None] - levels / np.sqrt(axes * np.mean(levels**2))) ** 2 * precision[data][
        ..., None, None
    ]
    ones = [(steps ^ steps >> 1) >> bit & 1 == 1 for bit in reversed(range(axis_bits))]
    soft = np.stack([costs[..., ~one].min(-1) - costs[..., one].min(-1) for one in ones], axis=-1)

    size = 48 * axes * axis_bits
    first = size // 16 * (np.arange(size) % 16) + np.arange(size) // 16
    second = axis_bits * (first // axis_bits) + (first + size - 16 * first // size) % axis_bits
    pattern = [1, 1, 1, 0] if mcs == 6 else [1, 1, 1, 0, 0, 1] if mcs % 2 else [1]
    sent = np.resize(pattern, 2 * count) == 1
    code = np.zeros(2 * count, np.int16)
    code[sent] = np.clip(np.rint(8 * soft.reshape(-1, size)[:, second].ravel()[: sent.sum()]), -255, 255)
    return kernels.viterbi(code)


def told_the_channel(samples: np.ndarray, burst: Burst, snr_db: float) -> bool:
    """Whether the frame decodes with true timing, no carrier offset, and the true channel."""
    rows = phy.frame_rows(burst.mcs, len(burst.psdu))
    starts = REACH + 176 + 80 * np.arange(rows)
    windows = np.roll(samples[starts[:, None] + np.arange(64) - LEAD], -LEAD, axis=1)
    windows[0] = np.roll(windows[0], -16)
    grid, H = OfdmGrid(), 0
    for path in burst.paths:
        doppler = np.atleast_1d(path.doppler)
        gain = path.gain * np.exp(2j * np.pi * doppler * (starts[0] + 32 - LEAD) / 10e6)
        H = H + grid.channel(np.full(len(doppler), path.delay), doppler, gain, rows)
    Y, X, count = demodulate(windows), phy.encode(burst.psdu, burst.mcs, burst.seed), 22 + 8 * len(burst.psdu)
    received = decode_bits(Y / H, np.abs(H) ** 2 * 10 ** (snr_db / 10), burst.mcs, count)
    return np.array_equal(received, decode_bits(X, np.full(X.shape, 100), burst.mcs, count))


def loss(model: str, fading: bool, mcs: int, snr_db: float, length: int, frames: int) -> tuple[float, float]:
    """Of the receiver, and of the decoder that is told the channel."""
    rng, radios, good = np.random.default_rng(0), Radios(snr_db), np.zeros(2)
    for burst in model_traffic(model, frames, rng, length=length, mcs=mcs, fading=fading):
        samples = receive(np.pad(burst.samples(10e6, rng), (300, 0)), radios, rng)
        offset = samples * np.exp(2j * np.pi * rng.uniform(-0.024, 0.024) * np.arange(len(samples))).astype(
            np.complex64
        )
        good += [
            any(frame.header["psdu"] == burst.psdu for frame in phy.receive(offset)),
            told_the_channel(samples[300:], burst, snr_db),
        ]
    return tuple(1 - good / frames)


def loss_with(antennas: int, mcs: int, snr_db: float, frames: int) -> float:
    """Of 400-byte frames in AWGN, each from an angle of its own. The SNR is that of one antenna."""
    rng, good = np.random.default_rng(0), 0
    for _ in range(frames):
        line = Antennas(antennas) if antennas > 1 else None
        radios = Radios(snr_db, cfo_hz=rng.uniform(-240e3, 240e3), antennas=line)
        samples, (burst,) = simulate(
            "awgn", 1, radios, mcs=mcs, seed=int(rng.integers(2**32)), angles_deg=[rng.uniform(-90, 90)]
        )
        good += any(frame.header["psdu"] == burst.psdu for frame in phy.receive(samples))
    return 1 - good / frames


def at_ten_percent(snrs: np.ndarray, losses: list[float]) -> float:
    """The SNR at which this falling curve passes 10%."""
    return float(np.interp(-math.log(0.1), -np.log(np.array(losses) + 1e-4), snrs))


def antenna_table(frames: int) -> None:
    sweeps = {
        (antennas, mcs): start + 0.5 - 10 * math.log10(antennas) + np.arange(8) / 2
        for mcs, start in AWGN_SNRS.items()
        for antennas in ANTENNAS
    }
    results = in_parallel(loss_with, [(*case, snr, frames) for case in sweeps for snr in sweeps[case]])
    needed = {
        case: at_ten_percent(snrs, [results[(*case, snr, frames)] for snr in snrs])
        for case, snrs in sweeps.items()
    }
    print_table(
        [
            "MCS",
            "SNR for 10% loss, AWGN, 400 bytes",
            *(f"Gain of {count} antennas" for count in ANTENNAS[1:]),
        ],
        (
            [
                mcs,
                f"{needed[1, mcs]:.1f} dB",
                *(f"{needed[1, mcs] - needed[count, mcs]:.1f} dB" for count in ANTENNAS[1:]),
            ]
            for mcs in AWGN_SNRS
        ),
    )


def confusion_table(frames: int) -> None:
    said = in_parallel(verdicts, [(make, frames, 1) for make in MAKERS])
    rows = ([make.__name__, *(own[cause] or "" for cause in CAUSES)] for (make, *_), own in said.items())
    print_table(["Made to fail by", *CAUSES], rows)


def main() -> None:
    arguments = arguments_of(__doc__, frames=200)
    confusion_table(frames := arguments.frames)
    cases = [
        (model, fading, mcs, snr, 1500, frames)
        for model, fading, mcs in product(V2V, (False, True), SNRS)
        for snr in SNRS[mcs]
    ]
    results = in_parallel(
        loss, cases + [("highway-nlos", False, *point, 1500, frames) for point in ((2, 20), (4, 30))]
    )
    figure = Figure((13, 5.6), layout="constrained")
    plots = figure.subplots(2, len(V2V), sharex=True, sharey=True)
    for (column, model), fading, (mcs, colour) in product(
        enumerate(V2V), (False, True), zip(SNRS, ("#0072B2", "#D55E00"), strict=True)
    ):
        axes = plots[int(fading), column]
        ours, told = 100 * np.array([results[model, fading, mcs, snr, 1500, frames] for snr in SNRS[mcs]]).T
        axes.plot(SNRS[mcs], ours, color=colour, marker=".", label=f"MCS {mcs}")
        axes.plot(SNRS[mcs], told, "--", color=colour, linewidth=1, label="told the channel")
        axes.set_title(f"{model}, {'fading' if fading else 'tone'}")
        axes.grid(alpha=0.3)
    figure.supxlabel("SNR (dB)")
    figure.supylabel("1500-byte frames lost (%)")
    plots[0, 0].legend(fontsize="x-small")
    figure.savefig(arguments.figures / "loss.png", dpi=90)
    print_table(
        ["highway-nlos, 1500 bytes", "Lost"],
        (
            [f"MCS {mcs}, {snr} dB", f"{results['highway-nlos', False, mcs, snr, 1500, frames][0]:.1%}"]
            for mcs, snr in ((2, 20), (4, 30))
        ),
    )

    sweeps = {mcs: start + np.arange(9) / 2 for mcs, start in AWGN_SNRS.items()}
    results = in_parallel(
        loss, [("awgn", False, mcs, snr, 400, 4 * frames) for mcs in sweeps for snr in sweeps[mcs]]
    )
    rows = []
    for mcs, snrs in sweeps.items():
        curves = zip(*(results["awgn", False, mcs, snr, 400, 4 * frames] for snr in snrs), strict=True)
        rows.append([mcs, *(f"{at_ten_percent(snrs, list(curve)):.1f} dB" for curve in curves)])
    print_table(["MCS", "SNR for 10% loss, AWGN, 400 bytes", "Told the channel"], rows)
    antenna_table(4 * frames)


if __name__ == "__main__":
    main()
