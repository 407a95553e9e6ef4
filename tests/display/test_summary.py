import numpy as np
import pytest
from commands import gr_multipath
from gnuradio.multipath.analysis.summary.run import Summary
from gnuradio.multipath.radios.level_meter import LevelMeter
from gnuradio.multipath.simulation import MODELS, Radios, simulate

FITTED = {"snr_db": 20, "cfo_hz": 0, "clock_ppm": 0, "residual_db": -21}


def text_of(*records):
    summary = Summary()
    summary.add([FITTED | {"skipped": False, "calibrated": True} | record for record in records])
    return summary.text()


def test_the_share_of_the_sender_and_of_its_best_frame(record_with):
    text = text_of(record_with(), record_with((500, 0, -9), scatter_db=-10))
    assert text.splitlines()[3].endswith(" -13.0")
    assert "Scatter holds -10.0 dB of the power. Paths and scatter leave -21.0 dB unexplained" in text
    clear = text_of(record_with())
    assert clear.splitlines()[3].endswith(" none") and "There is no scatter" in clear


def test_only_fitted_frames_count_as_unexplained(record_with):
    empty = record_with(paths=[])
    assert "No paths" not in text_of(record_with(), empty | {"skipped": True}, empty | {"fcs_ok": False})
    text = text_of(record_with(), empty, empty)
    assert "No paths in 2 frames" in text and "Check also that the calibration" in text


def test_a_search_that_misses_the_channel_gets_advice_and_decoding_alone_does_not(simulated):
    missed = gr_multipath("replay", simulated[0], "--delay-range", 3000, 4000).stdout
    assert "No paths in 12 frames" in missed and "--delay-range" in missed
    decoded = gr_multipath("replay", simulated[0], "--decode-only").stdout
    assert "12 with a good FCS" in decoded and "No paths" not in decoded


def test_the_advice_names_self_calibration_unless_it_is_on(simulated):
    assert "`--self-calibrate` learns" in gr_multipath("replay", simulated[0], "--no-self-calibrate").stdout
    said = gr_multipath("replay", simulated[0], "--duration", 0.003).stdout  # too few frames to learn from
    assert "Not calibrated" in said and "`--self-calibrate` learns" not in said


def test_a_cyclic_shift_is_told(tmp_path):
    twinned = [(ns + shift, hz, db) for ns, hz, db in MODELS["urban-nlos"][:3] for shift in (0, 800)]
    simulate(twinned, 12, Radios(snr_db=30), length=1000, seed=0)[0].tofile(tmp_path / "twins.cf32")
    said = " ".join(gr_multipath("replay", tmp_path / "twins.cf32").stdout.split())
    assert "cyclic shift of about 800 ns, so each path has a twin" in said


@pytest.mark.parametrize(
    ("step", "power_dbfs", "said"),
    [
        (None, 0, None),
        (None, -90, None),
        (2**-7, -20, None),
        (2**-15, -60, None),
        (2**-15, -5, "clipping: 1 of the frames were above -8 dBFS"),
        (2**-7, -35, "too low: the strongest frame had -35 dBFS, and this receiver needs at least -26"),
    ],
)
def test_frames_are_judged_by_the_converter_if_it_is_known(record_with, step, power_dbfs, said):
    summary = Summary()
    summary.levels.step = step
    summary.add([FITTED | {"skipped": False} | record_with(power_dbfs=power_dbfs)])
    assert said in summary.text() if said else "dBFS" not in summary.text()


@pytest.mark.parametrize(
    ("samples", "said"),
    [
        ([0, 0], "every sample was zero"),
        ([1e-3, 1e-5j], "the strongest signal had -69 dBFS, and this receiver needs at least -50"),
        ([0.1, -1j], "25% of the values were at full scale"),
    ],
)
def test_without_frames_a_radios_samples_are_judged(samples, said):
    summary, meter = Summary(), LevelMeter()
    meter.add(np.array(samples, np.complex64))
    summary.levels.add_reading(meter.read())
    assert said in " ".join(summary.text().split()) and meter.read().values == 0
