"""Scores a street that is heard through a radio's filter."""

import numpy as np
from filters import distance_db, through
from frames import measure, noise
from gnuradio.multipath import Calibration, OfdmGrid, phy
from gnuradio.multipath.benchmark.street_score import Score, judge
from gnuradio.multipath.calibration.learner import Learner


def score_through_filter(frames, response, learns):
    """Takes noiseless frames, and sends them through a filter at 25 dB. With `learns`, each sender is
    self-calibrated. Also returns each learnt response's true and stated error in dB."""
    rng, heard, learner = np.random.default_rng(0), [], Learner(OfdmGrid())
    for frame in frames:
        samples = through(frame.samples, response)
        samples = samples + noise(rng, len(samples), 10**-2.5 * np.mean(np.abs(samples) ** 2))
        heard.append((samples, frame.truth))
        for record in measure(samples) if learns else ():
            learner.add(record, phy.frame_rows(record["mcs"], record["length"]))
    learnt = {
        key[0]: outcome for key, outcome in learner.finish().items() if isinstance(outcome, Calibration)
    }
    scores = (
        judge(next(iter(measure(samples, calibration=learnt.get(truth["transmitter"]))), None), truth)
        for samples, truth in heard
    )
    return sum(scores, Score()), [
        (distance_db(each.response, response), each.uncertainty_db) for each in learnt.values()
    ]
