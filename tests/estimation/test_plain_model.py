"""Holds the kernel's likelihood, gradient and deviations to the same model in plain NumPy."""

from dataclasses import asdict, replace

import numpy as np
import plain_model as plain
import pytest
from frames import noise, qam, qpsk
from gnuradio.multipath import OfdmGrid, RadioErrors
from gnuradio.multipath.estimation.joint import Job, JointEstimator
from gnuradio.multipath.estimation.settings import FitSettings
from gnuradio.multipath.kernels import kernels
from plain_model import TO_DELAY, TO_DOPPLER, K, Model, Prior

FASTEST = 3000 * TO_DOPPLER
SPARSE = Prior(least_variance=1e-5, diffuse_variance=1e-3)
ROUGH = replace(SPARSE, phase_step=0.02**2, level_step=0.002**2, clock_variance=1e-8)


MODES = np.array([0.05 * K / 26, 0.03j * (K / 26) ** 2])


def pilots(rng, shape):
    return qam(rng, shape) * (rng.random(shape) < 0.4)


def frame(rows, symbols, antennas, prior, variance=1e-2):
    """A model of three components, and a frame of unit power that it made."""
    rng = np.random.default_rng(rows)
    walks = [np.cumsum(rng.normal(0, np.sqrt(step), rows)) for step in (prior.phase_step, prior.level_step)]
    model = Model(
        np.array([20e-9, 110e-9, 900e-9]) * TO_DELAY,
        np.array([-100.0, 700, -1500]) * TO_DOPPLER,
        np.array([[0.8], [0.5], [0.1]]) * np.exp(2j * np.pi * rng.random((3, antennas))),
        np.array([False, False, True]),
        np.sqrt(prior.clock_variance),
        *(walk - walk[rows // 2] for walk in walks),
        MODES if prior.clock_variance else MODES[:0],
        np.array([0.5, -1.0] if prior.clock_variance else []),
    )
    X = symbols(rng, (rows, 52))
    X /= np.sqrt(np.mean(np.abs(X[X != 0]) ** 2))
    Y = X * model.channel() + noise(rng, (antennas, rows, 52), variance)
    scale = np.sqrt(np.mean(np.abs(Y[:, X != 0]) ** 2))
    return replace(model, gains=model.gains / scale), Y / scale, X


def examine(model, Y, X, prior):
    return kernels.examine(Job(Y, X, modes=model.modes), K, FASTEST, model.for_kernel(), asdict(prior))


def nudged(model):
    """Away from the optimum, where the gradient is not mere noise."""
    return replace(model, delay=model.delay + 0.002, doppler=model.doppler - 1e-4, gains=model.gains * 1.03)


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize(
    ("rows", "symbols", "prior", "nodes"),
    [
        (54, qpsk, SPARSE, 10),
        (54, qpsk, replace(SPARSE, floor=0.1, clock_variance=1e-8), 10),
        (60, qam, SPARSE, 11),
        (600, qpsk, Prior(), 72),
        (9, qam, ROUGH, 9),
        (9, qpsk, ROUGH, 9),
        (30, pilots, ROUGH, 30),
    ],
)
def test_likelihood_and_gradient(rows, symbols, prior, nodes, antennas):
    truth, Y, X = frame(rows, symbols, antennas, prior)
    model = nudged(truth)
    found = examine(model, Y, X, prior)
    assert found["nodes"] == nodes
    assert found["squared_error"] == pytest.approx(plain.squared_error(model, Y, X), rel=1e-5)
    assert found["cost"] == pytest.approx(plain.cost(model, Y, X, prior), rel=1e-5, abs=0.05)

    # The kernel holds the noise fixed within a step, as the cost does at its floor.
    held, count = replace(prior, floor=found["noise"] * (1 + 1e-9)), len(found["gradient"])
    walks = 2 * rows if prior.phase_step else 0
    vector = model.vector()
    gradient = np.array(
        [
            (
                plain.cost(model.at(vector + nudge), Y, X, held)
                - plain.cost(model.at(vector - nudge), Y, X, held)
            )
            / 2e-7
            for nudge in 1e-7 * np.eye(len(vector))[: count + walks]
        ]
    )
    if walks:
        matrix = plain.curvature(model, X, found["noise"], prior)
        gradient = gradient[:count] - matrix[:count, count:] @ np.linalg.solve(
            matrix[count:, count:], gradient[count:]
        )
    gradient[0] *= prior.clock_variance > 0
    np.testing.assert_allclose(found["gradient"], gradient, rtol=3e-3, atol=0.2)


@pytest.mark.parametrize("antennas", [1, 2, 4])
@pytest.mark.parametrize("components", [1, 2, 3, 4, 5, 8, 11])  # whole groups of lanes, and parts of one
@pytest.mark.parametrize(("rows", "clock_variance"), [(54, 0), (21, 1e-8)])
def test_covariance(rows, clock_variance, components, antennas):
    rng, prior = np.random.default_rng(components), replace(SPARSE, clock_variance=clock_variance)
    truth = Model(
        (100e-9 + 150e-9 * np.arange(components)) * TO_DELAY,
        rng.uniform(-1500, 1500, components) * TO_DOPPLER,
        noise(rng, (components, antennas), 1 / components),
        np.arange(components) == 1,
        np.sqrt(clock_variance),
        *np.zeros((2, rows)),
        MODES[:0],
        np.zeros(0),
    )
    X = qpsk(rng, (rows, 52))
    Y = X * truth.channel() + noise(rng, (antennas, rows, 52), 1e-2)
    scale = np.sqrt(np.mean(np.abs(Y) ** 2))
    model = nudged(replace(truth, gains=truth.gains / scale))
    found = examine(model, Y / scale, X, prior)

    count = len(found["gradient"])
    covariance = plain.inverse(plain.curvature(model, X, found["noise"], prior))[1:count, 1:count]
    deviations = np.sqrt(np.diag(covariance))
    error = np.reshape(found["covariance"], (count, count))[1:, 1:] - covariance
    assert np.abs(error / np.outer(deviations, deviations)).max() < 1e-3


@pytest.mark.parametrize("tilt_db", [1.5, 30])
def test_a_tilted_response_gives_the_optimum_and_its_deviations(tilt_db):
    truth, _, X = frame(54, qpsk, 1, Prior())
    truth, response = (
        replace(truth, delay=np.array([20e-9, 60e-9, 900e-9]) * TO_DELAY),
        10 ** (tilt_db * K / 1040),
    )
    response /= np.sqrt(np.mean(response**2))
    Y = X * response * truth.channel()[0] + noise(np.random.default_rng(0), X.shape, 1e-6)
    estimator = JointEstimator(OfdmGrid(), FitSettings(paths=3, radio_errors=False))
    (fit,), (exact,) = (
        estimator.fit([job])
        for job in (Job(Y, X, response=response), Job(Y, X, response=response, modes=0 * MODES))
    )
    for name in ("delay", "doppler"):
        values, deviations = (
            [np.array([path[key] for path in each.paths]) for each in (fit, exact)]
            for key in (name, f"{name}_std")
        )
        assert np.all(np.abs(values[0] - values[1]) < 0.2 * deviations[1])
        np.testing.assert_allclose(*deviations, rtol=5e-4)


@pytest.mark.parametrize(("tilt_db", "tolerance"), [(2, 0.05), (12, 0.001)])
def test_mirrored_weights_cost_little_accuracy(tilt_db, tolerance):
    """They serve where the number of paths is not given, unless the tilt is too large."""
    truth, _, X = frame(54, qpsk, 1, Prior())
    response = 10 ** (tilt_db * K / 1040)
    Y = X * response * truth.channel()[0] + noise(np.random.default_rng(0), X.shape, 1e-4)
    found, exact = (
        JointEstimator(OfdmGrid(), FitSettings(paths=paths, radio_errors=False))
        .fit([Job(Y, X, response=response)])[0]
        .paths
        for paths in (None, 3)
    )
    for path, other in zip(found, exact, strict=True):
        assert path["delay"] == pytest.approx(other["delay"], abs=0.5 * other["delay_std"])
        assert path["delay_std"] == pytest.approx(other["delay_std"], rel=tolerance)


@pytest.mark.parametrize("antennas", [1, 3])
@pytest.mark.parametrize(
    ("rows", "symbols", "errors", "tolerance"),
    [
        (54, qpsk, False, 0.005),
        (30, pilots, False, 0.005),
        (60, qam, False, 0.03),  # on the nodes, QAM's weights are averaged
        (9, qam, RadioErrors(), 0.02),
        (120, qpsk, RadioErrors(), 0.2),  # the phase's steps are measured, to about a third in variance
    ],
)
def test_deviations(rows, symbols, errors, tolerance, antennas):
    usual = Prior(phase_step=0.02**2, level_step=0.002**2, clock_variance=(30e-6 * 2 * np.pi * 1.25) ** 2)
    prior = usual if errors else Prior()
    truth, Y, X = frame(rows, symbols, antennas, prior, 1e-4)
    settings = FitSettings(paths=3, radio_errors=errors)
    (fit,) = JointEstimator(OfdmGrid(), settings).fit([Job(Y, X, modes=truth.modes)])
    delay, doppler = (np.array([path[name] for path in fit.paths]) for name in ("delay", "doppler"))
    gains = np.array([path.get("gains", [path["gain"]]) for path in fit.paths])
    to_middle = np.exp(1j * doppler * TO_DOPPLER * (rows - 1) / 2)[:, None]
    model = replace(truth, delay=delay * TO_DELAY, doppler=doppler * TO_DOPPLER, gains=gains * to_middle)

    covariance = plain.inverse(plain.curvature(model, X, fit.unexplained, prior))
    for offset, name, unit in ((1, "delay", TO_DELAY), (2, "doppler", TO_DOPPLER)):
        index = offset + len(model.coefficients) + np.arange(3) * (2 + 2 * antennas)
        own, with_first = np.diag(covariance)[index], covariance[index[0], index]
        for key, variance in ((f"{name}_std", own), (f"relative_{name}_std", own + own[0] - 2 * with_first)):
            found = [path[key] * unit for path in fit.paths]
            np.testing.assert_allclose(found, np.sqrt(np.abs(variance)), rtol=tolerance, atol=1e-12)
