import json

import numpy as np
import pytest
from chains import has_paths, sound, values
from gnuradio.multipath import Calibration, InputError, OfdmGrid, phy
from gnuradio.multipath.calibration.cable import learn_calibration
from gnuradio.multipath.estimation.joint import job_for
from gnuradio.multipath.simulation import MODELS, Radios, simulate

V2V = [name for name in MODELS if name != "awgn"]


def rough(ppm=40, **changes):
    errors = {
        "snr_db": 25,
        "cfo_hz": 5900 * ppm,
        "clock_ppm": ppm,
        "linewidth_hz": 5,
        "dc": 0.2,
        "droop_db": 8,
    }
    return Radios(**errors | changes)


def jobs_of(samples):
    return [job_for(frame.Y, frame.X, frame.header) for frame in phy.receive(samples)]


@pytest.fixture(scope="module")
def calibration():
    learnt = learn_calibration(jobs_of(simulate("awgn", 20, rough(snr_db=35), seed=9)[0]), OfdmGrid())
    assert learnt.warnings == []
    return learnt.calibration


def test_signs_and_units_against_a_channel_written_by_hand():
    psdu = phy.data_frame(np.random.default_rng(0).bytes(1472))
    frame = np.pad(phy.transmit(psdu, 2), 200)
    t = np.arange(len(frame)) / 10e6
    # A reflector 90 m further, whose path shortens by 30 m/s: its phase is -2 pi length / wavelength.
    echo = 0.25 * np.roll(frame, 3) * np.exp(-2j * np.pi * (90 - 30 * t) / (3e8 / 5.9e9))
    (record,) = sound(0.1 * (frame + echo) * np.exp(2j * np.pi * 12e3 * t))
    np.testing.assert_allclose(values(record), [[0, 0, 0], [300, 590, -12.04]], atol=0.1)
    assert (record["start_sample"], record["time_s"]) == (200, 20e-6)
    assert record["cfo_hz"] == pytest.approx(12e3, abs=2)
    assert record["power_dbfs"] == pytest.approx(-19.74, abs=0.1)
    assert abs(complex(*record["paths"][0]["gain"])) == pytest.approx(0.1, rel=0.01)
    assert record["delay_spread_ns"] == pytest.approx(300 * 0.25 / 1.0625, abs=0.5)
    assert record["doppler_spread_hz"] == pytest.approx(590 * 0.25 / 1.0625, abs=1)


def test_a_fast_sender_has_a_positive_clock_offset():
    frame = np.pad(phy.transmit(phy.data_frame(np.random.default_rng(0).bytes(1000)), 2), 200)
    fine = np.fft.ifft(np.insert(np.fft.fft(frame), len(frame) // 2, np.zeros(63 * len(frame)))) * 64
    (record,) = sound(np.interp(np.arange(len(frame) - 2) * (1 + 30e-6) * 64, np.arange(len(fine)), fine))
    assert record["clock_ppm"] == pytest.approx(30, abs=0.3)


@pytest.mark.parametrize("model", ["rural-los", "urban-los", "highway-los"])
def test_true_paths_with_perfect_radios(model):
    records = sound(simulate(model, 20, Radios(snr_db=25), length=1500, seed=0)[0])
    assert sum(has_paths(record, model, hz=20) for record in records) >= 19


@pytest.mark.parametrize("ppm", [-40, 40])
@pytest.mark.parametrize(
    ("model", "length", "mcs", "hz", "frames"),
    [
        *((model, 1500, 2, 20, 10) for model in V2V),
        *((model, 300, 2, 50, 100) for model in V2V),
        ("highway-nlos", 4095, 0, 20, 4),
        ([(0, 0, 0), (12, 600, -6)], 1500, 2, 20, 10),
        ([(0, 0, 0), (0, -600, -10)], 1500, 2, 20, 10),
    ],
)
def test_true_paths_with_rough_radios(calibration, model, length, mcs, hz, frames, ppm):
    records = sound(
        simulate(model, frames, rough(ppm), length=length, mcs=mcs, seed=1)[0], calibration=calibration
    )
    assert sum(has_paths(record, model, hz=hz) for record in records) >= 0.9 * frames
    assert np.median([record["clock_ppm"] for record in records]) == pytest.approx(ppm, abs=0.5)
    assert np.median([record["cfo_hz"] for record in records]) == pytest.approx(5900 * ppm, abs=60)
    assert all(record["calibrated"] for record in records)


@pytest.mark.parametrize("cfo_hz", [0, 61e3, -200e3])
@pytest.mark.parametrize(
    "errors",
    [{"iq_gain_db": 1, "iq_phase_deg": 5}, {"tx_iq_gain_db": -1, "tx_iq_phase_deg": 5}, {"dc": 0.5j}],
)
def test_leakage_is_taken_out(errors, cfo_hz):
    # Left in, an image this large would hold the residual at -23 dB.
    records = sound(simulate("highway-los", 8, Radios(snr_db=33, cfo_hz=cfo_hz, **errors), seed=2)[0])
    assert all(map(has_paths, records))
    assert np.median([record["residual_db"] for record in records]) < -31.5


def test_dc_on_a_subcarrier_is_taken_out():
    # The carrier offset moves a subcarrier onto the DC, so the receiver cannot measure it in a short frame.
    records = sound(
        simulate("highway-los", 6, Radios(snr_db=33, cfo_hz=120e3, dc=0.05), length=100, seed=2)[0]
    )
    assert np.median([record["residual_db"] for record in records]) < -32


def test_large_images_are_taken_out_down_to_the_noise():
    radios = Radios(snr_db=45, iq_gain_db=2, iq_phase_deg=10, tx_iq_gain_db=1)
    records = sound(simulate("highway-los", 6, radios, seed=2)[0])
    assert np.median([record["residual_db"] for record in records]) < -44


def test_gain_drift_is_no_path():
    samples, (burst,) = simulate("awgn", 1, Radios(snr_db=35), length=1500, seed=0)
    (record,) = sound(samples * (1 + 0.04 * np.exp(-np.abs(np.arange(len(samples)) - burst.start) / 4000)))
    assert len(record["paths"]) == 1


def test_a_burst_of_interference_does_not_spoil_the_paths():
    samples, (burst,) = simulate("highway-los", 1, Radios(snr_db=30), mcs=0, seed=0)
    samples[burst.start + 3000 :][:300] += 0.4 * np.random.default_rng(0).standard_normal(600).view(complex)
    (record,) = sound(samples)
    assert has_paths(record, hz=10)
    assert record["residual_db"] < -29


def test_calibration_warns_of_frames_that_disagree_and_of_echoes():
    jobs = jobs_of(simulate("awgn", 9, rough(), seed=0)[0]) + jobs_of(
        simulate("awgn", 3, rough(droop_db=3), seed=0)[0]
    )
    learnt = learn_calibration(jobs, OfdmGrid())
    assert "3 of 12 frames disagree" in learnt.warnings[0]
    assert np.ptp(20 * np.log10(np.abs(learnt.calibration.response))) == pytest.approx(8, abs=0.2)
    echoing = jobs_of(simulate("awgn", 5, Radios(snr_db=30, filter_taps=(1, 0, 0, 0, 0, 0.3)), seed=0)[0])
    assert "echoes" in learn_calibration(echoing, OfdmGrid()).warnings[0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_calibration_file_opens_however_an_editor_saved_it(calibration, tmp_path, encoding):
    (tmp_path / "cal.json").write_bytes(calibration.to_json().replace("\n", "\r\n").encode(encoding))
    np.testing.assert_allclose(
        Calibration.load(tmp_path / "cal.json").response, calibration.response, atol=1e-6
    )


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format": 4}, "upgrade"),
        ({"format": None}, "no format version"),
        ({"kind": "scene"}, "not a calibration"),
        ({"response": [[1, 0]]}, "52 values"),
        ({"response": [[0, 0]] * 52}, "magnitudes"),
        ({"response": [[float("nan"), 0]] * 52}, "magnitudes"),
        ({"method": "guess"}, "method must be"),
        ({"transmitter": "car"}, "transmitter must be"),
        ({"cfo_hz": "high"}, "cfo_hz must be"),
        ({"response": 5}, "broken"),
        ({"symbol_time_s": 3.2e-6}, "20 MHz, not 10 MHz"),
    ],
)
def test_wrong_calibrations_are_refused(calibration, tmp_path, changes, cause):
    (tmp_path / "cal.json").write_text(json.dumps(calibration.as_dict() | changes))
    with pytest.raises(InputError, match=cause):
        Calibration.load(tmp_path / "cal.json").response_on(OfdmGrid())


def test_a_path_whose_neighbours_cancel_it_is_still_listed(calibration):
    records = sound(simulate("urban-los", 300, rough(-40), length=300, seed=100)[0], calibration=calibration)
    assert sum(len(record["paths"]) != 4 for record in records) <= 2
