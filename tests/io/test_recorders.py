"""What other people's recorders really write."""

import json
import tracemalloc

import containers as forms
import numpy as np
import pmt
import pytest
from chains import tag, uhd_tags
from commands import lines_of
from gnuradio.multipath import InputError
from gnuradio.multipath.cli.main import main
from gnuradio.multipath.io.recordings import open_recording
from gnuradio.multipath.io.recordings.resampler import Resampler

UTC = 1715938200


@pytest.fixture
def replay(tmp_path, capsys):
    """Gives the records, and what was said on standard error."""

    def run(*arguments):
        assert main(["replay", *map(str, arguments), "--decode-only", "-o", str(tmp_path / "out.jsonl")]) == 0
        return lines_of(tmp_path / "out.jsonl"), capsys.readouterr().err

    return run


@pytest.mark.parametrize("detached", [False, True])
@pytest.mark.parametrize("into_frame", [-200, 2500])
def test_ordinary_tags_in_a_meta_file_break_nothing(simulated, tmp_path, replay, detached, into_frame):
    _, samples, bursts = simulated
    tags = [*uhd_tags(0, UTC + 0.5), *(tag(each.start + into_frame, "burst", pmt.PMT_T) for each in bursts)]
    records, said = replay(forms.save_gr_metadata(tmp_path / "a.dat", samples, detached, tags))
    assert [record["utc"] - UTC for record in records] == pytest.approx(
        [0.5 + each.start / 1e7 for each in bursts], abs=1e-6
    )
    assert all(record["fcs_ok"] for record in records) and "warning" not in said


@pytest.mark.parametrize(("step", "warned"), [(2.0, False), (-2.0, True)])
def test_a_new_time_in_a_meta_file_still_counts_and_a_step_back_is_told(
    simulated, tmp_path, replay, step, warned
):
    _, samples, bursts = simulated
    at = bursts[6].start - 300
    tags = [*uhd_tags(0, UTC), tag(3000, "burst", pmt.PMT_T), *uhd_tags(at, UTC + step + at / 1e7)]
    records, said = replay(forms.save_gr_metadata(tmp_path / "a.dat", samples, False, tags))
    assert records[-1]["utc"] - UTC == pytest.approx(step + bursts[-1].start / 1e7, abs=1e-6)
    assert ("steps back by 2 s" in said) == warned and np.all(
        np.diff([each["time_s"] for each in records]) > 0
    )


def test_a_name_with_the_rate_before_decimation_gets_both_cures(simulated, tmp_path, replay):
    simulated[1].tofile(file := tmp_path / "gqrx_20240517_093000_5900000000_20000000_fc.raw")
    records, said = replay(file)
    assert not records and "--sample-rate 10e6" in said and "--bandwidth 20e6" in said


@pytest.mark.parametrize("name", ["rx_ch{}.dat", "rx.0{}.dat"])
def test_a_file_for_each_channel(simulated, tmp_path, replay, name):
    files = [tmp_path / name.format(channel) for channel in range(2)]
    simulated[1].tofile(files[0])
    (1j * simulated[1][:-100]).tofile(files[1])
    flags = ["--format", "cf32", "--sample-rate", 10e6, "--center-freq", 5.9e9, "--antenna-spacing", 0.0254]
    assert main(["replay", *map(str, [*files, *flags]), "-o", str(tmp_path / "both.jsonl")]) == 0
    records = lines_of(tmp_path / "both.jsonl")
    assert len(records) == 12 and records[0]["paths"][0]["angle_deg"] == pytest.approx(30, abs=0.5)
    assert len(replay(files[1], *flags[:4])[0]) == 12


def test_sdrangels_24_bits_have_their_true_level(simulated, tmp_path, replay):
    expected = replay(simulated[0])[0][0]["power_dbfs"] - 20
    file = forms.save_sigmf(tmp_path / "a", simulated[1])
    np.round(0.1 * 2**23 * simulated[1].view(np.float32)).astype("<i4").tofile(
        file.with_suffix(".sigmf-data")
    )
    metadata = json.loads(file.read_text())
    metadata["global"] |= {"core:datatype": "ci32_le", "core:recorder": "SDRangel", "sdrangel:rx_bits": 24}
    file.write_text(json.dumps(metadata))
    assert replay(file)[0][0]["power_dbfs"] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("rate", [100000123, 10000007, 20e6 * np.pi, 12.5e6])
def test_any_rate_is_resampled_exactly_and_in_short_blocks(rate):
    resampler, tone = Resampler(rate, 10e6), 3.3e6
    assert resampler.size_in < 8192 * rate / 10e6
    samples = np.exp(2j * np.pi * tone / rate * np.arange(round(rate * 2e-3))).astype(np.complex64)
    output = np.concatenate(list(resampler.run(np.array_split(samples, 7), 0)))
    assert np.abs(output - np.exp(2j * np.pi * tone / 10e6 * np.arange(len(output))))[100:-100].max() < 1e-3


@pytest.mark.parametrize("key", ["annotations", "unknown"])
def test_metadata_takes_less_memory_than_its_parsed_form(simulated, tmp_path, key):
    file = forms.save_sigmf(tmp_path / "a", simulated[1])
    file.write_text(json.dumps(json.loads(file.read_text()) | {key: [[[{}] * 20] * 20] * 2000}))
    tracemalloc.start()
    open_recording(file)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6  # Parsed whole, it takes 60 MB.


def test_too_many_captures_are_refused(simulated, tmp_path, monkeypatch):
    monkeypatch.setattr("gnuradio.multipath.io.recordings.sigmf_json.MOST_CAPTURES", 10)
    file = forms.save_sigmf(
        tmp_path / "a", simulated[1], captures=[{"core:sample_start": n} for n in range(11)]
    )
    with pytest.raises(InputError, match="limit of 10 captures"):
        open_recording(file)
