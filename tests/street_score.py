"""Scores a street that is heard through a radio's filter."""

import numpy as np
from filters import distance_db, through
from frames import measure, noise, self_calibrated, symbols_of
from gnuradio.multipath import Calibration
from gnuradio.multipath.benchmark.street_score import Score, judge


def score_through_filter(frames, response, learns, rename=0):
    """Takes noiseless frames, and sends them through a filter at 25 dB. With `rename`, a sender takes a new
    address after so many frames. Also returns each learnt response's true and stated error in dB."""
    rng, heard, truths = np.random.default_rng(0), [], []
    for frame in frames:
        samples = through(frame.samples, response)
        heard.append(samples + noise(rng, len(samples), 10**-2.5 * np.mean(np.abs(samples) ** 2)))
        truths.append(frame.truth)
    if not learns:
        return sum(map(judge, (next(iter(measure(each)), None) for each in heard), truths), Score()), []
    addresses = [truth["transmitter"] for truth in truths]
    if rename:
        addresses = [
            f"{name[:-5]}{addresses[:n].count(name) // rename:02x}{name[-3:]}"
            for n, name in enumerate(addresses)
        ]
    records, learnt = self_calibrated(
        [symbols_of(each, transmitter=name) for each, name in zip(heard, addresses, strict=True)]
    )
    return sum(map(judge, records, truths), Score()), [
        (distance_db(each.response, response), each.uncertainty_db)
        for each in learnt.values()
        if isinstance(each, Calibration)
    ]
