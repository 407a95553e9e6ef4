"""The cause, the sender and the channel of a frame with a wrong FCS."""

import numpy as np
import pytest
from drives import gaussian
from gnuradio.multipath import Calibration, OfdmGrid, phy
from gnuradio.multipath.estimation.settings import FitSettings
from gnuradio.multipath.phy.decoder import Decoder
from gnuradio.multipath.phy.senders import RecentSenders
from gnuradio.multipath.phy.synchronizer import Synchronizer
from gnuradio.multipath.simulation import Radios, Tap, simulate
from losses import MAKERS, headers_of, heard, verdicts


@pytest.mark.parametrize("make", MAKERS)
def test_the_cause_is_named(make):
    said = verdicts(make, 16)
    assert said[make.__name__] >= 12 and said[make.__name__] + said["unknown"] >= 14


def test_a_sender_that_stops_is_no_collision():
    rng = np.random.default_rng(0)
    for _ in range(8):
        samples = np.pad(phy.transmit(phy.data_frame(rng.bytes(50)), 0), 600)
        samples[-600 - rng.integers(70, 900) :] = 0
        assert headers_of(heard(rng, samples, 30))[0]["failure"] == "cut"


def test_data_that_is_only_noise_gives_no_channel():
    rng = np.random.default_rng(0)
    for mcs in (2, 4, 7):
        samples = phy.transmit(bytes(200), mcs)
        samples[400:] = gaussian(rng, len(samples) - 400)
        assert "stand_in" not in headers_of(heard(rng, np.pad(samples, 600), 25))[0]


def test_a_signal_field_that_does_not_fit_its_frame_gives_no_channel():
    rng = np.random.default_rng(0)
    samples, other = (phy.transmit(rng.bytes(200), mcs) for mcs in (2, 4))
    samples[320:400] = 0.4 * samples[320:400] + 0.6 * other[320:400]
    (header,) = headers_of(heard(rng, np.pad(samples, 600), 30))
    assert (header["mcs"], header["failure"]) == (4, "unknown") and "stand_in" not in header


def guesses(address, heard_before, snr_db, later_s=0.1):
    rng, senders, said = np.random.default_rng(0), RecentSenders(), []
    for each in heard_before:
        senders.follow({"transmitter": each, "fcs_ok": True, "time_s": 0.0})
    while len(said) < 30:
        samples = phy.transmit(phy.data_frame(rng.bytes(150), address), 2, int(rng.integers(1, 128)))
        lost = [each for each in headers_of(heard(rng, np.pad(samples, 600), snr_db)) if not each["fcs_ok"]]
        said += [senders.follow(each | {"time_s": later_s})["probable_transmitter"] for each in lost]
    return said


NEAR = [f"02:00:00:00:00:{number:02x}" for number in range(1, 9)]


@pytest.mark.parametrize("address", [NEAR[2], "a4:5e:60:c1:9b:07"])
def test_a_sender_that_was_heard_is_recognised(address):
    said = guesses(address, [*NEAR, address], 1)
    assert set(said) <= {address, None} and said.count(address) >= 24


def test_a_stranger_or_a_sender_of_long_ago_is_not():
    assert set(guesses("a4:5e:60:c1:9b:07", NEAR, 0)) == set(guesses(NEAR[0], NEAR, 1, 60)) == {None}
    assert guesses("02:00:00:00:01:01", NEAR, 1).count(None) >= 28


def won(samples, **settings):
    synchronizer = Synchronizer(demodulates=True)
    frames = synchronizer.push([samples]) + synchronizer.flush()
    Decoder(settings=FitSettings(**settings)).decode(frames)
    assert all(header["fcs_ok"] for header, _ in frames if "recovered" in header)
    return sum(header["fcs_ok"] for header, _ in frames)


@pytest.mark.parametrize("mcs", [2, 4, 7])
def test_retries_search_the_range_that_the_user_gave(mcs):
    taps = [Tap(0, 0, 0), Tap(400, 5000, -6)]
    samples, _ = simulate(taps, 10, Radios(30), mcs=mcs, length=1000, seed=0)
    assert won(samples, doppler_range=(-8000, 8000)) == 10


def test_retries_use_the_calibration():
    taps = (1, *np.zeros(9), 0.5j)
    response = np.fft.fft(taps, 64)[list(OfdmGrid().subcarriers)]
    samples, _ = simulate("highway-nlos", 20, Radios(24, filter_taps=taps), mcs=6, length=2000, seed=0)
    narrow = {"delay_range": (-400e-9, 800e-9)}
    assert won(samples, calibration=Calibration(OfdmGrid(), response), **narrow) >= won(samples, **narrow) + 5
