"""A long recording is learnt from a bounded sample."""

import numpy as np
import pytest
from gnuradio.multipath import phy
from gnuradio.multipath.batch.sampling import sample_of
from gnuradio.multipath.estimation.settings import FitSettings
from gnuradio.multipath.io.recordings import Span, open_recording

PERIOD = 2000  # samples


def sample(tmp_path, senders, span=None):
    """Of a recording in which these senders follow each other, as (place, sender)."""
    samples = np.zeros((len(senders), PERIOD), np.complex64)
    for place, sender in enumerate(senders):
        frame = phy.transmit(phy.data_frame(place.to_bytes(2, "big"), f"02:00:00:00:00:{sender:02x}"), 4)
        samples[place, 500:][: len(frame)] = 0.1 * frame
    samples.tofile(tmp_path / "a.cf32")
    recording = open_recording(tmp_path / "a.cf32")
    stretches = sample_of(recording, span or Span.of(recording), 0, FitSettings(), lambda: False)
    places = [int.from_bytes(frame.header["psdu"][-6:-4], "big") for frames in stretches for frame in frames]
    return places, [senders[place] for place in places]


@pytest.mark.parametrize("senders", [[1] * 150, list(range(150))])
def test_a_short_recording_is_taken_whole(tmp_path, senders):
    assert sample(tmp_path, senders)[0] == list(range(150))


def test_only_the_span_is_taken(tmp_path):
    assert sample(tmp_path, [1] * 60, Span(20 * PERIOD, 50 * PERIOD))[0] == list(range(20, 50))


def test_a_crowd_gives_several_frames_each_of_some_senders_from_all_its_parts(tmp_path):
    places, senders = sample(tmp_path, [place % 40 for place in range(2400)])
    assert len(places) == len(set(places)) == 192 and np.histogram(places, 6, (0, 2400))[0].min() == 32
    assert np.median(np.unique(senders, return_counts=True)[1]) >= 6
