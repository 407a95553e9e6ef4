"""A link whose channel does not change, so that its filter cannot be told from near echoes."""

import json

import numpy as np
import pytest
from chains import has_paths
from commands import gr_multipath, lines_of
from filters import butterworth, chebyshev_with_tilt
from frames import K, by_hand, fit, noise, qpsk, self_calibrated
from gnuradio.multipath import OfdmGrid
from gnuradio.multipath.estimation.joint import Job, JointEstimator
from gnuradio.multipath.estimation.settings import FitSettings
from gnuradio.multipath.fitting.fitter import Symbols


def droop(hz):
    """An interpolator's and a decimator's, which lose 10 dB at the band's edge as a USRP N210 does."""
    return np.sinc(hz / 9.5e6) ** 4


def link(taps, response, count=12, rows=54, seed=0):
    """The frames, and each one's channel from its first path."""
    rng, frames = np.random.default_rng(seed), []
    waves = [(ns * 1e-9, hz, 10 ** (db / 20) * np.exp(2j * np.pi * rng.random())) for ns, hz, db in taps]
    for _ in range(count):
        H = by_hand(waves, rows) * by_hand([(rng.uniform(0, 1e-7), 0, 1)], 1) * response(K / 6.4e-6)
        H, X = H / np.sqrt(np.mean(np.abs(H) ** 2)), qpsk(rng, H.shape)
        frames.append((Symbols({}, X * H + noise(rng, H.shape, 3e-3), X), H))
    return zip(*frames, strict=True)


@pytest.mark.parametrize("response", [droop, butterworth, chebyshev_with_tilt])
@pytest.mark.parametrize("seed", range(3))
def test_every_frame_lists_the_far_echoes_and_keeps_the_rest_as_scatter(response, seed):
    far = [(0, 0, 0), (600 + 30 * seed, 0, -8), (1300, 0, -16)]
    frames, channels = link([*far, (110 + 40 * seed, 0, -12)], response, seed=seed)
    records, learnt = self_calibrated(frames)
    assert "does not change" in learnt[None, None].reason
    assert all(has_paths(record, far, ns=12, hz=60, db=2) and not record["calibrated"] for record in records)
    for record, H in zip(records, channels, strict=True):
        first = record["first_delay_ns"], record["cfo_hz"]
        whole = [
            ((each["delay_ns"] + first[0]) * 1e-9, each["doppler_hz"] + first[1], complex(*each["gain"]))
            for each in record["paths"] + record["scatter"]
        ]
        # The oscillators' phase and clock, which the record leaves out, take a little of the noise.
        assert np.mean(np.abs(by_hand(whole, 54) - H) ** 2) < 1e-3


def test_the_doppler_deviations_of_a_still_link_are_honest():
    ratios = []
    for seed in range(5):
        records, _ = self_calibrated(next(link([(0, 0, 0), (150, 0, -12), (700, 0, -10)], droop, seed=seed)))
        ratios += [
            abs(each["doppler_hz"]) / each["doppler_std_hz"] for one in records for each in one["paths"][1:]
        ]
    assert len(ratios) == 60 and np.mean(np.less(ratios, 1.96)) >= 0.9 and np.median(ratios) > 0.4


@pytest.mark.parametrize(
    ("echo", "response_error", "is_listed"),
    [
        ((200, 0, -12), 1, False),
        ((400, 0, -25), 1, False),
        ((400, 0, -12), 1, True),  # too strong for so far away
        ((200, 600, -12), 1, True),  # no filter changes the Doppler
        ((200, 0, -12), 1e-3, True),
        ((200, 0, -27), 1e-3, False),
        ((200, 0, -27), 0, True),
    ],
)
def test_an_echo_is_listed_unless_the_error_of_the_response_could_make_it(echo, response_error, is_listed):
    ((_, Y, X),), _ = link([(0, 0, 0), echo], np.ones_like, count=1, rows=100)
    (found,) = JointEstimator(OfdmGrid(), FitSettings()).fit([Job(Y, X, response_error=response_error)])
    assert (len(found.paths), len(found.scatter)) == (1 + is_listed, 1 - is_listed)


@pytest.mark.parametrize("seed", range(4))
def test_a_given_number_of_paths_allows_for_what_they_leave_unexplained(seed):
    """An uncalibrated filter moves four paths by many times the bound."""
    rng, ratios = np.random.default_rng(seed), []
    for _ in range(12):
        delays = np.cumsum(rng.uniform(250e-9, 400e-9, 4))
        waves = zip(delays, [0] * 4, [1, 0.7, 0.6, 0.5] * np.exp(2j * np.pi * rng.random(4)), strict=True)
        found = fit(list(waves), shape=droop(K / 6.4e-6) ** 0.5, paths=4)
        ratios += list(np.abs(found.delay - delays) / found.delay_std)
    assert np.mean(np.less(ratios, 1.96)) >= 0.9 and np.median(ratios) > 0.3


@pytest.mark.parametrize("name", ["cable_6mbps", "cable_48mbps", "cable_mixed_11n"])
def test_a_real_cable_is_one_path_with_no_flag(name, recordings, tmp_path):
    rate = json.loads((recordings / "expected.json").read_text())[f"real/{name}.ci16"]["bandwidth"]
    said = gr_multipath(
        "replay", recordings / f"real/{name}.ci16", "--bandwidth", rate, "-o", tmp_path / "r.jsonl"
    )
    records = [record for record in lines_of(tmp_path / "r.jsonl") if record["fcs_ok"]]
    assert {len(record["paths"]) for record in records} == {1} and all(each["scatter"] for each in records)
    assert "count as scatter. To settle them, move the sender" in said.stdout
