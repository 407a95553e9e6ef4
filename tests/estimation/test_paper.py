import numpy as np
import pytest
from gnuradio.multipath import (
    InputError,
    OfdmGrid,
    PaperOptions,
    ambiguity,
    approximate_ambiguity,
    cramer_rao_bound,
    estimate_paths,
    single_path_bound,
)
from gnuradio.multipath.simulation.experiment import draw_trial


def paper(Y, X, paths=None, **options):
    return estimate_paths(Y, X, paths, "paper", paper=PaperOptions(**options))


def worst_error(trial, **options):
    return np.abs(paper(trial.Y, trial.X, 3, **options).delay - trial.delay).max()


def test_refinement_removes_the_error_floor():
    rng = np.random.default_rng(0)
    trials = [draw_trial(512, 60, rng) for _ in range(4)]
    assert max(worst_error(trial, refinements=0) for trial in trials) > 1e-9
    assert max(worst_error(trial, refinements=6) for trial in trials) < 0.1e-9


@pytest.mark.parametrize(
    "options",
    [
        {"cheap_update": True},
        {"zero_forcing": True},
        {"refinement_tolerance": 1e-3},
        {"M": 6, "N": 8, "beta": 0.75, "bisections": 14},
    ],
)
def test_variants_on_qam(options):
    rng = np.random.default_rng(1)
    X = rng.choice([-3, -1, 1, 3], (400, 52)) + 1j * rng.choice([-3, -1, 1, 3], (400, 52))
    result = paper(
        X * OfdmGrid().channel([3e-8, 2e-7], [400, -250], [1, 0.2j], 400),
        X,
        2,
        **{"refinements": 5} | options,
    )
    np.testing.assert_allclose([result.delay * 1e9, result.doppler], [[30, 200], [400, -250]], atol=0.1)
    np.testing.assert_allclose(result.gain, [1, 0.2j], atol=1e-3)


def test_bisection_stops_at_its_tolerances():
    Y = OfdmGrid().channel([123.456e-9], [77.7], [1], 200)
    coarse = paper(Y, np.ones_like(Y), 1, delay_tolerance=5e-9, doppler_tolerance=20)
    assert 0.01 < abs(coarse.delay[0] * 1e9 - 123.456) < 2.5
    assert abs(paper(Y, np.ones_like(Y), 1).delay[0] * 1e9 - 123.456) < 0.01


def test_stopping_rules():
    trial = draw_trial(512, 30, np.random.default_rng(2))
    assert [len(paper(trial.Y, trial.X, gain_threshold=g, refinements=3).gain) for g in (0, 0.2, 0.5)] == [
        3,
        2,
        1,
    ]
    only_noise = trial.Y - OfdmGrid().channel(trial.delay, trial.doppler, trial.gain, 512)
    assert len(paper(only_noise, trial.X).gain) == 0


def test_options_are_checked():
    with pytest.raises(InputError, match="beta"):
        PaperOptions(M=4, beta=2)
    with pytest.raises(InputError, match="perfect radios"):
        estimate_paths(np.ones((4, 52)), np.ones((4, 52)), method="paper", radio_errors=True)


def test_exact_ambiguity_is_the_integral():
    grid, steps = OfdmGrid((-3, -1, 2), 1.0, 1.25), 4000
    X = np.random.default_rng(0).standard_normal((3, 6)).view(complex)
    t = (np.arange(3 * steps) + 0.5) * 1.25 / steps

    def x(times):
        row = np.floor(times / 1.25).astype(int)
        tones = np.exp(2j * np.pi * np.outer(times - 1.25 * row - 0.25, grid.subcarriers))
        return np.where((row >= 0) & (row < 3), np.sum(X[row % 3] * tones, axis=1), 0)

    delays, dopplers = [-1.5, -0.1, 0, 0.2, 1.25, 2.0], [-0.7, 0, 0.15]
    integrals = [
        [np.mean(x(t) * x(t - tau).conj() * np.exp(2j * np.pi * nu * t)) for tau in delays] for nu in dopplers
    ]
    np.testing.assert_allclose(
        ambiguity(X, delays, dopplers, grid), np.array(integrals) * 3 / np.sum(abs(X) ** 2), atol=1e-4
    )


def test_approximate_ambiguity_is_a_product_of_sincs_and_near_the_exact_one():
    grid, delays, dopplers = OfdmGrid(range(-26, 27)), np.linspace(-2e-7, 2e-7, 9), np.linspace(-2e3, 2e3, 7)
    X = np.exp(0.5j * np.pi * np.random.default_rng(0).integers(0, 4, (90, 53)))
    approximate = np.abs(approximate_ambiguity(X, delays, dopplers, grid))
    np.testing.assert_allclose(
        approximate, np.abs(np.outer(np.sinc(dopplers * 720e-6), np.sinc(delays * 53 / 6.4e-6))), atol=2e-3
    )
    np.testing.assert_allclose(approximate, np.abs(ambiguity(X, delays, dopplers, grid)), atol=0.04)


def test_single_path_bound_has_the_closed_form():
    share = 6 * 0.5 / (4 * np.pi**2 * 0.01 * 53 * 128)
    expected = 6.4e-6 * np.sqrt(share / (53**2 - 1)), np.sqrt(share / (128**2 - 1)) / 8e-6
    assert single_path_bound(0.1j, 128, 0.5, OfdmGrid(range(-26, 27))) == pytest.approx(expected)


def test_bound_matches_a_numerical_fisher_matrix():
    grid, X = OfdmGrid(), np.random.default_rng(0).random((30, 52))
    point = np.array([20, 90, 100, -300, 1, 0.2, 0.3, -0.4])

    def model(p):
        return (X * grid.channel(p[:2] * 1e-9, p[2:4], p[4:6] + 1j * p[6:], 30)).ravel()

    jacobian = np.array([(model(point + step) - model(point - step)) / 2e-3 for step in 1e-3 * np.eye(8)])
    covariance = np.linalg.inv(2 / 0.1 * (jacobian.conj() @ jacobian.T).real)
    bound = cramer_rao_bound([20e-9, 90e-9], [100, -300], [1 + 0.3j, 0.2 - 0.4j], X, 0.1)
    np.testing.assert_allclose(
        [*bound.delay_std * 1e9, *bound.doppler_std], np.sqrt(np.diag(covariance))[:4], rtol=1e-4
    )
    assert bound.relative_doppler_std == pytest.approx(
        [0, np.sqrt(covariance[2, 2] + covariance[3, 3] - 2 * covariance[2, 3])], rel=1e-4
    )
    assert cramer_rao_bound(0, 0, 1, 1, 0.1).doppler_std[0] == np.inf
