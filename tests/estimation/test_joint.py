from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from frames import K, by_hand, noise, qam
from gnuradio.multipath import InputError, OfdmGrid, cramer_rao_bound, estimate_paths
from gnuradio.multipath.estimation.joint import Job, JointEstimator
from gnuradio.multipath.estimation.settings import FitSettings
from gnuradio.multipath.simulation.experiment import draw_trial, match
from hypothesis import given, settings
from hypothesis import strategies as st


@pytest.mark.parametrize("method", ["joint", "paper"])
@pytest.mark.parametrize("count", [None, 2])
def test_signs_and_units(method, count):
    rng, paths = np.random.default_rng(0), [(20e-9, -300, 0.8j), (210e-9, 450, -0.3)]
    X, H = qam(rng, (300, 52)), by_hand(paths, 300)
    result = estimate_paths(X * H + noise(rng, X.shape, 1e-3), X, count, method)
    np.testing.assert_allclose(result.delay, [20e-9, 210e-9], atol=0.3e-9)
    np.testing.assert_allclose(result.doppler, [-300, 450], atol=1)
    np.testing.assert_allclose(result.gain, [0.8j, -0.3], atol=3e-3)
    np.testing.assert_allclose(result.channel, H, atol=0.01)
    assert result.noise_variance == pytest.approx(1e-3, rel=0.05)
    bound = cramer_rao_bound(*zip(*paths, strict=True), X, 1e-3)
    np.testing.assert_allclose(
        [result.delay_std, result.doppler_std], [bound.delay_std, bound.doppler_std], rtol=0.05
    )


@pytest.mark.parametrize("method", ["joint", "paper"])
def test_another_grid_with_sparse_pilots(method):
    rng, k = np.random.default_rng(1), np.random.default_rng(2).permutation(np.r_[5:140, 150:305])
    grid, paths = OfdmGrid(k, 1 / 15e3, 71.4e-6), [(0.4e-6, 70, 1), (2.5e-6, -150, 0.2j)]
    X = qam(rng, (56, len(k))) * ((np.arange(56)[:, None] * 3 + k) % 7 == 0)
    Y = X * by_hand(paths, 56, k, 1 / 15e3, 71.4e-6) + noise(rng, X.shape, 1e-4)
    result = estimate_paths(Y, X, None, method, (0, 4e-6), (-300, 300), grid=grid)
    np.testing.assert_allclose(result.delay, [0.4e-6, 2.5e-6], atol=1e-9)
    np.testing.assert_allclose(result.doppler, [70, -150], atol=0.5)
    np.testing.assert_allclose(result.gain, [1, 0.2j], atol=0.01)


@pytest.mark.parametrize(("symbols", "snr_db"), [(128, 20), (128, 50), (256, 20), (512, 30)])
def test_reaches_the_bound_with_honest_deviations(symbols, snr_db):
    rng, errors, deviations, bounds, trials = np.random.default_rng(0), [], [], [], 600
    for _ in range(trials):
        trial = draw_trial(symbols, snr_db, rng)
        result = estimate_paths(trial.Y, trial.X, 3)
        if (order := match(trial, result.delay, result.doppler)) is not None:
            bound = cramer_rao_bound(trial.delay, trial.doppler, trial.gain, symbols, trial.noise_variance)
            errors.append([result.delay[order] - trial.delay, result.doppler[order] - trial.doppler])
            deviations.append([result.delay_std[order], result.doppler_std[order]])
            bounds.append([bound.delay_std, bound.doppler_std])
    assert len(errors) >= 0.99 * trials
    # Over all six values together; benchmarks/paper.py has enough trials to judge each alone.
    assert np.mean(np.sqrt(np.mean(np.square(errors), axis=0) / np.mean(np.square(bounds), axis=0))) < 1.1
    assert 0.92 < np.mean(np.abs(errors) < 1.96 * np.array(deviations)) < 0.98


@pytest.mark.parametrize(("symbols", "snr_db"), [(512, 20), (256, 30), (128, 40), (128, 70), (512, 70)])
def test_finds_the_number_of_paths(symbols, snr_db):
    rng = np.random.default_rng(1)
    counts = [len(estimate_paths(*draw_trial(symbols, snr_db, rng)[:2]).delay) for _ in range(150)]
    assert counts.count(3) >= 0.97 * 150


@pytest.mark.parametrize(("rate", "low", "high"), [(1e-3, 0, 0.01), (0.1, 0.05, 0.13)])
def test_false_alarm_rate(rate, low, high):
    rng, X = np.random.default_rng(2), np.ones((128, 52))
    alarms = [len(estimate_paths(noise(rng, X.shape, 1), X, false_alarm=rate).delay) > 0 for _ in range(1000)]
    assert low <= np.mean(alarms) <= high


def test_dynamic_range_and_max_paths():
    H, X = by_hand([(0, 0, 1), (200e-9, 400, 0.05), (100e-9, -400, 0.005)], 512), np.ones((512, 52))
    assert [len(estimate_paths(H, X, dynamic_range_db=db).delay) for db in (20, 40, 60)] == [1, 2, 3]
    np.testing.assert_allclose(
        estimate_paths(H, X, dynamic_range_db=60, max_paths=2).doppler, [0, 400], atol=0.1
    )


@pytest.mark.parametrize("count", [None, 2, 3])
def test_never_reports_paths_that_cancel(count):
    # A path whose gain grows: two nearly equal, opposite paths would fit it best.
    Y = by_hand([(100e-9, 0, 1)], 64) * (np.linspace(-1, 3, 64)[:, None]) + noise(
        np.random.default_rng(0), (64, 52), 1e-4
    )
    result = estimate_paths(Y, np.ones_like(Y), count)
    assert len(result.gain) == (count or len(result.gain))
    assert np.sum(np.abs(result.gain) ** 2) <= 10.01 * np.mean(np.abs(Y) ** 2)


def test_short_frames_admit_that_they_cannot_measure_doppler():
    rng = np.random.default_rng(0)
    results = [
        estimate_paths(by_hand([(1e-7, 200, 1)], L) + noise(rng, (L, 52), 0.1), np.ones((L, 52)))
        for L in (1, 2)
    ]
    assert results[0].doppler_std[0] == np.inf
    assert results[1].doppler_std[0] > 600
    assert all(result.delay_std[0] < 5e-9 for result in results)


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_scale_does_not_matter(scale):
    result = estimate_paths(scale * by_hand([(1e-7, 200, 1j)], 40), np.ones((40, 52)))
    np.testing.assert_allclose([result.gain[0] / scale, result.delay[0] * 1e7], [1j, 1], atol=1e-4)


@pytest.mark.parametrize("ppm", [-40, 25])
def test_fits_a_clock_offset_without_a_hint(ppm):
    rng, rows = np.random.default_rng(0), np.arange(1200)[:, None]
    H = by_hand([(0, 0, 1), (200e-9, 300, 0.3)], 1200) * np.exp(2j * np.pi * K * ppm * 1e-6 * rows * 1.25)
    H *= np.exp(1j * np.cumsum(0.015 * rng.standard_normal(1200)))[:, None]
    X = qam(rng, H.shape)
    result = estimate_paths(
        X * H + noise(rng, H.shape, 0.01), X, None, "joint", (-400e-9, 600e-9), radio_errors=True
    )
    assert result.clock_ppm == pytest.approx(ppm, abs=0.1)
    np.testing.assert_allclose([*np.diff(result.delay) * 1e9, *np.diff(result.doppler)], [200, 300], atol=1)


def test_qam_is_fitted_with_its_true_weights():
    rng, levels, distances = np.random.default_rng(0), np.arange(-15, 16, 2), []
    for _ in range(20):
        X = (rng.choice(levels, (30, 52)) + 1j * rng.choice(levels, (30, 52))) / np.sqrt(170)
        Y = X * by_hand([(1e-7, 200, 1)], 30) + noise(rng, X.shape, 1e-2)
        fitted = X * estimate_paths(Y, X, 1).channel
        # At the least squared error, the residual is orthogonal to the model's derivative by Doppler.
        slope = 1j * (np.arange(30)[:, None] - 14.5) * fitted
        distances.append(np.vdot(slope, Y - fitted).real / np.linalg.norm(slope) / np.sqrt(1e-2 / 2))
    assert np.sqrt(np.mean(np.square(distances))) < 0.1  # standard deviations


def test_x_may_be_zero_over_half_of_the_frame():
    rng = np.random.default_rng(0)
    X = qam(rng, (100, 52)) * (np.arange(100)[:, None] < 2 * np.arange(52))
    result = estimate_paths(
        X * by_hand([(2e-8, -300, 0.8j), (2e-7, 450, 0.3)], 100) + noise(rng, X.shape, 1e-3), X
    )
    np.testing.assert_allclose(result.doppler, [-300, 450], atol=10)
    assert len(result.scatter) == 0


def test_rows_of_few_cells_are_not_taken_for_spoilt():
    Y = 1 + noise(np.random.default_rng(0), (2000, 1), 1e-2)
    result = estimate_paths(Y, np.ones_like(Y), grid=OfdmGrid([1]), radio_errors=True)
    assert result.noise_variance == pytest.approx(1e-2, rel=0.1)


def test_threads_change_nothing():
    rng = np.random.default_rng(0)
    jobs = [Job(*draw_trial(128, 30, rng)[:2]) for _ in range(12)]
    ideal = FitSettings(delay_range=(-50e-9, 250e-9), doppler_range=(-600, 600), radio_errors=False)
    one, three = (JointEstimator(OfdmGrid(), ideal, threads=threads).fit(jobs) for threads in (1, 3))
    assert [fit.paths for fit in one] == [fit.paths for fit in three]


def test_threads_may_share_an_estimator():
    rng, estimator = np.random.default_rng(0), JointEstimator(OfdmGrid(), FitSettings())
    batches = [[Job(*draw_trial(128, 30, rng)[:2])] * 3 for _ in range(12)]
    with ThreadPoolExecutor(4) as pool:
        shared = list(pool.map(estimator.fit, batches))
    assert [fits[-1].paths for fits in shared] == [estimator.fit(jobs)[0].paths for jobs in batches]


def test_the_parts_hold_every_fit_once_and_in_order():
    rng = np.random.default_rng(0)
    jobs, fits = [Job(*draw_trial(128, 30, rng)[:2]) for _ in range(40)], []
    estimator = JointEstimator(OfdmGrid(), FitSettings(), threads=2)
    estimator.begin(jobs[:9], False)
    estimator.abandon()
    for first in range(0, 40, 10):
        estimator.begin(iter(jobs[first : first + 10]), False)
        fits += estimator.collect(3)
    fits += estimator.collect(40 - len(fits))
    assert [fit.paths for fit in fits] == [fit.paths for fit in estimator.fit(jobs)]


@pytest.mark.parametrize("gap_ns", [2, 15, 18, 21, 60, 3000])
def test_even_weights_in_closed_form_give_the_deviations_of_the_sums(gap_ns):
    """A response that is all but flat takes the general way. The series ends at a gap of about 19 ns."""
    rng, grid = np.random.default_rng(0), OfdmGrid()
    X = np.ones((100, 52), np.complex64)
    Y = grid.channel([0, gap_ns * 1e-9], [0, 900], [1, 0.5], 100) + 1e-3 * rng.standard_normal((100, 52))
    estimator = JointEstimator(grid, FitSettings(paths=2, radio_errors=False))
    even, uneven = estimator.fit([Job(Y, X), Job(Y, X, response=1 + 2e-5 * (np.arange(52) % 2))])
    for name in ("delay_std", "doppler_std", "relative_delay_std"):
        assert even.paths[1][name] == pytest.approx(uneven.paths[1][name], rel=1e-3)


ONES = np.ones((10, 52))


@pytest.mark.parametrize("method", ["joint", "paper"])
@pytest.mark.parametrize(
    ("Y", "X", "options", "cause"),
    [
        (ONES.T, ONES.T, {}, r"Y must have shape \(symbols, 52\)"),
        (ONES, ONES[:9], {}, "same shape"),
        (ONES[:0], ONES[:0], {}, "shape"),
        (ONES * np.nan, ONES, {}, "Y holds NaN"),
        (ONES, ONES * np.inf, {}, "X holds NaN or infinity"),
        (ONES, 0 * ONES, {}, "X is all zero"),
        (ONES, "text", {}, "numbers"),
        (ONES, ONES, {"delay_range": (1e-7, 1e-7)}, "delay_range is empty"),
        (ONES, ONES, {"doppler_range": (5, -5)}, "doppler_range is empty"),
        (ONES, ONES, {"delay_range": (0, 200)}, "too wide"),
        (ONES, ONES, {"paths": 0}, "paths must be"),
        (ONES, ONES, {"false_alarm": 2}, "false_alarm"),
        (ONES, np.eye(10, 52), {"paths": 6}, "at least 12 cells"),
    ],
)
def test_bad_input_names_its_cause(method, Y, X, options, cause):
    with pytest.raises(InputError, match=cause):
        estimate_paths(Y, X, method=method, **options)


@given(
    st.integers(1, 40), st.integers(1, 20), st.sampled_from([None, 1, 3]), st.booleans(), st.integers(0, 9999)
)
@settings(max_examples=300)
def test_any_small_frame_gives_finite_paths(symbols, columns, count, radio, seed):
    rng = np.random.default_rng(seed)
    grid = OfdmGrid(rng.choice(np.arange(-30, 30), columns, replace=False))
    X = qam(rng, (symbols, columns)) * (rng.random((symbols, columns)) < rng.choice([0.2, 1]))
    Y = X * grid.channel([0, 9e-8], [0, 300], rng.random(2).round(), symbols) + noise(
        rng, X.shape, rng.choice([0, 1e-6, 1])
    )
    if np.count_nonzero(X) >= 2 * (count or 1):
        result = estimate_paths(Y, X, count, grid=grid, radio_errors=radio)
        assert np.isfinite([result.delay, result.doppler, result.gain]).all()
        assert np.isfinite(result.channel).all()
        assert not np.isnan([result.delay_std, result.doppler_std]).any()
