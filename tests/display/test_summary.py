from commands import gr_multipath
from gnuradio.multipath.cli.summary import Summary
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
    assert "`--self-calibrate` learns" in gr_multipath("replay", simulated[0]).stdout
    said = gr_multipath("replay", simulated[0], "--self-calibrate").stdout
    assert "Not calibrated" in said and "`--self-calibrate` learns" not in said


def test_a_cyclic_shift_is_told(tmp_path):
    twinned = [(ns + shift, hz, db) for ns, hz, db in MODELS["urban-nlos"][:3] for shift in (0, 800)]
    simulate(twinned, 12, Radios(snr_db=30), length=1000, seed=0)[0].tofile(tmp_path / "twins.cf32")
    said = " ".join(gr_multipath("replay", tmp_path / "twins.cf32").stdout.split())
    assert "cyclic shift of about 800 ns, so each path has a twin" in said
