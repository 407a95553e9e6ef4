"""Rendering many rays, and the truth that describes them."""

import numpy as np
import pytest
from gnuradio.multipath import InputError, phy
from gnuradio.multipath.estimation.grid import OfdmGrid
from gnuradio.multipath.simulation import (
    Radios,
    Rays,
    align,
    apply_rays,
    distinct_paths,
    ray_frames,
    simulate,
)


def random_rays(count, longest, doppler, seed=0):
    rng = np.random.default_rng(seed)
    gain = rng.normal(size=count) + 1j * rng.normal(size=count)
    return Rays(rng.uniform(0, longest, count), rng.uniform(-doppler, doppler, count), gain).normalised()


def error_db(values, reference):
    return 20 * np.log10(np.linalg.norm(values - reference) / np.linalg.norm(reference))


def truth_of(rays, radios=None, **options):
    return next(ray_frames([rays], radios, seed=0, **options)).truth


@pytest.mark.parametrize(
    ("count", "longest", "doppler", "length", "rate"),
    [
        (300, 4e-6, 1500, 300, 10e6),
        (40, 3e-6, 3000, 1500, 5e6),
        (20, 4e-4, 1e6, 40, 10e6),
        (1, 0, 0, 40, 2e7),
    ],
)
def test_rendering_matches_the_exact_sum(count, longest, doppler, length, rate):
    rays = random_rays(count, longest, doppler)
    frame = phy.transmit(np.random.default_rng(1).bytes(length), 2)
    out = apply_rays(frame, rays, rate)
    assert len(out) == len(frame) + np.ceil(rays.delay.max() * rate)
    size = 2 ** int(np.log2(len(out)) + 2)
    spectrum, hertz, seconds = np.fft.fft(frame, size), np.fft.fftfreq(size, 1 / rate), np.arange(size) / rate
    exact = sum(
        ray.gain
        * np.exp(2j * np.pi * ray.doppler * seconds)
        * np.fft.ifft(spectrum * np.exp(-2j * np.pi * hertz * ray.delay))
        for ray in rays
    )
    assert error_db(out + 1e-12, exact[: len(out)]) < -55


def test_truth_splits_paths_from_scatter():
    rays = Rays([100e-9, 0, 400e-9], [50, -100, 250], [2, 1, 1j], [False, True, False], ["a", "b", "c"])
    truth = truth_of(rays)
    listed = [[path[name] for name in ("delay_ns", "doppler_hz", "power_db")] for path in truth["paths"]]
    np.testing.assert_allclose(listed, [[0, 0, 0], [300, 200, -6.0206]])
    assert [path["label"] for path in truth["paths"]] == ["a", "c"]
    (scatter,) = truth["scatter"]
    assert (scatter["delay_ns"], scatter["doppler_hz"], truth["cfo_hz"]) == (-100, -150, 50)
    assert complex(*scatter["gain"]) == pytest.approx(np.exp(-2j * np.pi * 100 * 20.8e-6) / 6**0.5)
    assert truth["scatter_db"] == pytest.approx(10 * np.log10(1 / 6), abs=1e-4)
    # The shares are 4/6, 1/6 and 1/6.
    assert truth["delay_spread_ns"] == pytest.approx((200_000 / 6 - (800 / 6) ** 2) ** 0.5, abs=1e-3)
    assert truth["doppler_spread_hz"] == pytest.approx((82_500 / 6 - (350 / 6) ** 2) ** 0.5, abs=1e-3)


def test_truth_without_one_of_the_two_kinds():
    truth = simulate("highway-nlos", fading=True, seed=0)[1][0].truth(10e6)
    assert (len(truth["paths"]), truth["scatter"], truth["scatter_db"]) == (4, [], None)
    truth = truth_of(Rays([0, 1e-7], [0, 0], [1, 1], [True, True]))
    assert (truth["paths"], len(truth["scatter"]), truth["scatter_db"]) == ([], 2, 0)


def test_truth_gives_the_channel_that_the_samples_show():
    rays, cfo = random_rays(100, 0.6e-6, 1500), 100e3
    samples, true_rays, truth = next(ray_frames([rays], Radios(cfo_hz=cfo), length=300, seed=0))
    # The mixer starts 14 samples ahead of the frame, and each window starts 5 samples early.
    start, rows, grid = truth["start_sample"], phy.frame_rows(2, 300), OfdmGrid()
    samples = samples * np.exp(-2j * np.pi * cfo * (np.arange(len(samples)) - start + 14) / 10e6)
    windows = np.roll(samples[start + 171 + 80 * np.arange(rows)[:, None] + np.arange(64)], -5, axis=1)
    Y = np.fft.fft(windows)[:, list(grid.subcarriers)] * 52**0.5 / 64
    delay, doppler, gain = np.transpose(
        [[p["delay_ns"] * 1e-9, p["doppler_hz"], complex(*p["gain"])] for p in truth["paths"]]
    )
    H = grid.channel(delay.real, doppler.real + truth["cfo_hz"] - cfo, gain, rows)
    sent = [phy.encode(truth["psdu"], 2, seed) for seed in range(1, 128)]  # The scrambler's seed is unknown.
    # H leaves out the leakage between subcarriers, which is (pi doppler T)^2 / 3, or -35 dB at 1500 Hz.
    assert min(error_db(Y[1:], (X * H)[1:]) for X in sent) < -35
    later = true_rays.after(20.8e-6)
    np.testing.assert_allclose(grid.channel(later.delay, later.doppler, later.gain, rows), H, atol=1e-4)


def test_alignment_takes_out_what_radios_cannot_know():
    # The delays are 13 cells of 6400/52 ns apart, so the two paths are all but orthogonal.
    truth = truth_of(Rays([0, 1600e-9], [0, 300], [1, 0.1]))
    parts = [
        {"delay_ns": p["delay_ns"] - 77, "doppler_hz": p["doppler_hz"] + 410}
        | {"gain": [-2 * p["gain"][1], 2 * p["gain"][0]]}
        for p in truth["paths"]
    ]
    record = {"paths": parts[:1], "scatter": parts[1:]}
    whole = align(record, truth)
    assert whole.error_db < -80
    assert whole[:3] == pytest.approx((77, -410, -0.5j), abs=0.05)
    moved = whole.apply(record)["scatter"][0]
    assert (moved["delay_ns"], moved["doppler_hz"]) == pytest.approx((1600, 300), abs=0.05)
    assert align({"paths": parts[:1]}, truth).error_db == pytest.approx(-20.04, abs=0.1)


def test_distinct_paths_are_strong_and_alone():
    rays = Rays(
        np.array([0, 50, 500, 540, 1000, 1020, 1500, 2000]) * 1e-9,
        np.zeros(8),
        [1, 0.2, 0.5, 0.4, 0.3, 0.2, 0.05, 0.2],
        np.arange(8) == 5,
    )
    assert [path["delay_ns"] for path in distinct_paths(truth_of(rays))] == [0, 2000]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Rays([0, 1e-7], [0], [1, 1]), "doppler must hold one"),
        (lambda: Rays([0], [0], [np.nan]), "gain must hold one finite"),
        (lambda: Rays([0], [0], [1], labels=["a", "b"]), "2 labels"),
        (lambda: apply_rays(np.ones(9), Rays([-1e-7], [0], [1])), "from 0 to 4096 samples"),
        (lambda: truth_of(Rays([0, 120], [0, 0], [1, 1])), "delays of snapshot 0 span"),
    ],
)
def test_bad_rays_name_their_fault(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
