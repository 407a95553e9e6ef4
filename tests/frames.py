"""Frames as arrays, written out by hand."""

import numpy as np
from gnuradio.multipath import OfdmGrid, estimate_paths, phy
from gnuradio.multipath.calibration.learner import Learner
from gnuradio.multipath.calibration.responses import Responses
from gnuradio.multipath.estimation.describe import add_fit
from gnuradio.multipath.estimation.joint import JointEstimator, job_for
from gnuradio.multipath.estimation.settings import FitSettings
from gnuradio.multipath.fitting.fitter import Fitter, Input, Symbols
from gnuradio.multipath.records import new_record

K = np.r_[-26:0, 1:27]


def noise(rng, shape, variance):
    return np.sqrt(variance / 2) * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape))


def qpsk(rng, shape):
    return np.exp(0.5j * np.pi * rng.integers(0, 4, shape))


def qam(rng, shape):
    return (rng.choice([-3, -1, 1, 3], shape) + 1j * rng.choice([-3, -1, 1, 3], shape)) / np.sqrt(10)


def by_hand(paths, symbols, k=K, T=6.4e-6, Td=8e-6):
    rows = np.arange(symbols)[:, None]
    return sum(
        g * np.exp(2j * np.pi * nu * rows * Td) * np.exp(-2j * np.pi * k * tau / T) for tau, nu, g in paths
    )


def fit(waves, variance=3e-3, symbols=100, seed=0, shape=1, **options):
    """Estimates a QPSK frame through these (delay, doppler, gain), with `shape` as a further factor on H."""
    rng = np.random.default_rng(seed)
    X = qpsk(rng, (symbols, 52))
    Y = X * by_hand(waves, symbols) * shape + noise(rng, X.shape, variance)
    return estimate_paths(
        Y, X, **{"delay_range": (-800e-9, 2000e-9), "doppler_range": (-3000, 3000)} | options
    )


def symbols_of(samples, **header):
    """Of the one frame in these samples."""
    (frame,) = phy.receive(samples)
    return Symbols(frame.header | header, frame.Y, frame.X)


def self_calibrated(frames):
    """The records that `replay` would make of these Symbols, and what it would learn."""

    def records(learnt):
        fitter = Fitter(Input(OfdmGrid(), learnt=learnt), FitSettings(self_calibrate=learnt is not None))
        return [each.record for part in [*fitter.fit(frames), *fitter.finish()] for each in part]

    learner = Learner(OfdmGrid())
    for record, frame in zip(records(None), frames, strict=True):
        learner.add(record, len(frame.X))
    learnt = learner.finish()
    return records(learnt), learnt


def measure(samples, **settings):
    """The records of the frames that decode, without a flowgraph."""
    estimator, records = JointEstimator(OfdmGrid(), FitSettings(**settings)), []
    responses = Responses(OfdmGrid(), settings.get("calibration"))
    for frame in phy.receive(samples):
        if frame.X is not None:
            records.append(new_record(frame.header))
            job = responses.apply(job_for(frame.Y, frame.X, frame.header), frame.header).job
            add_fit(records[-1], estimator.fit([job])[0], 52 / 64)
    return records
