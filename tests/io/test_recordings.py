import json
from contextlib import suppress
from fractions import Fraction

import containers as forms
import numpy as np
import pytest
from chains import sound, uhd_tags, values
from gnuradio.multipath import InputError, recording_source
from gnuradio.multipath.io.recordings import open_recording, read_blocks
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

RAW = {
    "cf32": "<f4",
    "CFILE": "<f4",
    "fc32": "<f4",
    "cf64": "<f8",
    "ci16": "<i2",
    "SC16": "<i2",
    "cs16": "<i2",
    "ci8": "i1",
    "cs8": "i1",
    "Cu8": "u1",
}
DATATYPES = [
    "cf32_le",
    "cf32_be",
    "cf64_le",
    "cf64_be",
    "ci32_le",
    "ci16_le",
    "ci16_be",
    "cu16_be",
    "cu32_le",
    "ci8",
    "cu8",
]
FORMS = {
    **{name: lambda d, x, name=name: forms.save_raw(d / f"a.{name}", x, RAW[name]) for name in RAW},
    **{
        f"wav {t}": lambda d, x, t=t: forms.save_wav(d / "a.WAV", x, t)
        for t in ("u1", "i2", "i4", "f4", "f8")
    },
    **{f"sigmf {t}": lambda d, x, t=t: forms.save_sigmf(d / "a", x, t) for t in DATATYPES},
    "sigmf by data": lambda d, x: forms.save_sigmf(d / "a", x).with_suffix(".sigmf-data"),
    "sigmf by base": lambda d, x: forms.save_sigmf(d / "a", x).with_suffix(""),
    "sigmf archive": lambda d, x: forms.save_archive(d / "a", x),
    "rf64": lambda d, x: forms.save_rf64_24_bit(d / "a.wav", x),
    "npy": lambda d, x: forms.save_npy(d / "a.npy", x),
    "npy double": lambda d, x: forms.save_npy(d / "a.npy", x.astype(">c16")[None]),
    "npy columns": lambda d, x: forms.save_npy(d / "a.npy", forms.components(x, "i2").reshape(-1, 2)),
    "gr inline": lambda d, x: forms.save_gr_metadata(d / "a.dat", x, False),
    "gr detached": lambda d, x: forms.save_gr_metadata(d / "a.dat", x, True),
    "gzip": lambda d, x: forms.compressed(forms.save_raw(d / "a.ci16", x, "i2"), "gz"),
    "zstd wav": lambda d, x: forms.compressed(forms.save_wav(d / "a.wav", x, "f4"), "zst"),
    "xz archive": lambda d, x: forms.compressed(forms.save_archive(d / "a", x), "xz"),
    "text": lambda d, x: forms.save_text(d / "a.csv", x),
    "mat": lambda d, x: forms.save_mat(d / "a.mat", rx=x),
    "mat plain": lambda d, x: forms.save_mat(d / "a.mat", False, rx=x),
    "mat 7.3": lambda d, x: forms.save_mat73(d / "a.mat", rx=x),
    "sdriq": lambda d, x: forms.save_sdriq(d / "a.sdriq", x),
    "iq-tar": lambda d, x: forms.save_iq_tar(d / "a.iq.tar", x),
}


@pytest.fixture(scope="module")
def reference(simulated):
    return sound(simulated[1])


def assert_same_paths(records, reference, step=1.0, ns=0.02, hz=0.3):
    assert [record["start_sample"] for record in records] == [
        round(each["start_sample"] * step) for each in reference
    ]
    for record, expected in zip(records, reference, strict=True):
        assert record["time_s"] == pytest.approx(expected["time_s"], abs=2e-9)
        assert np.all(np.abs(values(record) - values(expected)) <= [ns, hz, ns / 4])


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_paths(simulated, reference, tmp_path, form):
    records = sound(recording_source(FORMS[form](tmp_path, simulated[1])))
    eight_bits = form.endswith(("8", "u1")) and form != "wav f8"
    assert_same_paths(records, reference, **({"ns": 1, "hz": 15} if eight_bits else {}))
    assert records[0]["utc"] is None


@pytest.mark.parametrize(
    ("rate", "offset"), [(10.24e6, 0), (12.5e6, 1e6), (20e6, -5e6), (25e6, 0), (30.72e6, 10e6)]
)
def test_resampling_adds_no_path_and_no_time_shift(simulated, reference, tmp_path, rate, offset):
    samples = forms.oversample(simulated[1], rate, offset)
    if abs(offset) >= 5e6:  # the next channel is busy and louder
        samples += 3 * forms.oversample(
            np.convolve(
                np.roll(simulated[1], 999), np.sinc(np.arange(-40, 41) * 0.85) * np.hanning(81), "same"
            ),
            rate,
            offset - np.sign(offset) * 10e6,
        )
    path = forms.save_sigmf(
        tmp_path / "a",
        samples,
        sample_rate=rate,
        captures=[{"core:sample_start": 0, "core:frequency": 5.9e9 - offset}],
    )
    records = sound(recording_source(path, channel_freq=5.9e9))
    assert_same_paths(records, reference, rate / 10e6, ns=1.5, hz=20)
    assert records[0]["center_freq_hz"] == 5.9e9
    assert records[0]["power_dbfs"] == pytest.approx(reference[0]["power_dbfs"] - 13.98, abs=0.1)


def test_captures_keep_their_frequency_time_and_gaps(simulated, tmp_path):
    _, samples, bursts = simulated
    cuts = [bursts[2].start + 1000, bursts[5].start + 1000, bursts[8].start - 100]
    captures = [
        {"core:sample_start": 0, "core:frequency": 5.9e9, "core:datetime": "2024-01-01T00:00:00.5Z"},
        {"core:sample_start": cuts[0], "core:datetime": f"2024-01-01T00:00:00.5{cuts[0]:06d}Z"},
        {"core:sample_start": cuts[1], "core:global_index": cuts[1] + 10**7},
        {
            "core:sample_start": cuts[2],
            "core:frequency": 5.86e9,
            "core:datetime": f"2024-01-01T00:01:00.5{cuts[2]:06d}Z",
        },
    ]
    path = forms.save_sigmf(tmp_path / "a", samples, captures=captures)
    records = sound(recording_source(path))
    kept = bursts[:5] + bursts[6:]
    times = np.array([burst.start / 1e7 for burst in kept]) + np.repeat([0, 1, 60], [5, 2, 4])
    assert [record["start_sample"] for record in records] == [burst.start for burst in kept]
    assert [record["time_s"] for record in records] == pytest.approx(times, abs=1e-8)
    assert [record["utc"] - 1704067200.5 for record in records] == pytest.approx(times, abs=1e-6)
    assert [record["center_freq_hz"] for record in records] == [5.9e9] * 7 + [5.86e9] * 4
    assert len(sound(recording_source(path, start=0.5, duration=10))) == 2


def stamped(path, samples, stamps):
    """A recording with captures of equal length. stamps: the seconds past 09:30, or any other value."""
    captures = [
        {
            "core:sample_start": index * len(samples) // len(stamps),
            "core:datetime": f"2024-05-17T09:30:{stamp}Z" if str(stamp)[:2].isdigit() else stamp,
        }
        for index, stamp in enumerate(stamps)
    ]
    return forms.save_sigmf(path, samples, "ci8", captures)


@pytest.mark.parametrize(
    ("stamps", "milliseconds", "lost"),
    [
        (["00", "00", "00"], 1, [None, None, None]),
        (["00", "00", "01"], 60, [None, None, None]),  # the clock ticks during one run
        (["00.9", "01.0", "01.0"], 10, [None, None, None]),
        (["00", "01"], 1, [None, 0.999]),  # a run of 1 ms would hardly see a tick
        (["00", "01", "02"], 60, [None, 0.94, 0.94]),
        (["00", "00", "07", "07"], 1, [None, None, 6.998, None]),
        (["00", "00.001", "00.007"], 1, [None, None, 0.005]),
    ],
)
def test_coarse_time_stamps_break_a_run_only_where_they_must(tmp_path, stamps, milliseconds, lost):
    samples = np.zeros(len(stamps) * milliseconds * 10_000)
    segments = open_recording(stamped(tmp_path / "a", samples, stamps)).segments
    assert [segment.lost and round(segment.lost, 6) for segment in segments] == lost
    steps = np.diff([segment.utc_ns for segment in segments]) * 1e-9
    assert steps == pytest.approx([milliseconds * 1e-3 + (gap or 0) for gap in lost[1:]])


@pytest.mark.parametrize("odd", ["yesterday", "", None, 5, "61", "0001-01-01T00:00:00Z"])
def test_an_odd_datetime_costs_only_its_own_time(simulated, tmp_path, capfd, odd):
    records = sound(recording_source(stamped(tmp_path / "a", simulated[1], ["00", odd, "00"])))
    assert "warning: core:datetime must look like" in capfd.readouterr().err
    assert [record["utc"] is None for record in records] == [False] * 4 + [True] * 4 + [False] * 4
    assert records[-1]["utc"] == pytest.approx(1715938200 + records[-1]["time_s"], abs=1e-6)


def test_gnu_radio_metadata_keeps_a_radios_times(simulated, tmp_path):
    _, samples, bursts = simulated
    gap = bursts[6].start - 100
    tags = uhd_tags(0, Fraction(1_700_000_000)) + uhd_tags(gap, 1_700_000_002 + Fraction(gap, 10**7))
    records = sound(recording_source(forms.save_gr_metadata(tmp_path / "a.dat", samples, False, tags)))
    expected = [burst.start / 1e7 + 2 * (burst.start > gap) for burst in bursts]
    assert [record["utc"] - 1_700_000_000 for record in records] == pytest.approx(expected, abs=1e-6)
    assert records[-1]["center_freq_hz"] == 5.9e9


def test_channel_index_and_swapped_iq(simulated, reference, tmp_path):
    samples = simulated[1]
    path = forms.save_sigmf(
        tmp_path / "a", np.stack([0 * samples, 1j * samples.conj()], axis=1), "ci16_le", num_channels=2
    )
    assert_same_paths(sound(recording_source(path, channel_index=1, swap_iq=True)), reference)


@pytest.mark.parametrize("form", ["ci16", "wav i2", "npy", "sigmf by data", "gr inline"])
def test_a_half_written_sample_costs_only_itself(simulated, tmp_path, form):
    path = FORMS[form](tmp_path, simulated[1])
    path.write_bytes(path.read_bytes()[:-3])
    assert open_recording(path).samples == len(simulated[1]) - 1
    assert len(sound(recording_source(path))) == 12


def test_a_frame_that_the_end_cuts_is_reported(simulated, tmp_path):
    records = sound(recording_source(forms.save_raw(tmp_path / "a.cf32", simulated[1][:10_000], "f4")))
    assert [(record["fcs_ok"], record["length"]) for record in records] == [(True, 400), (False, 400)]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_metadata_saved_on_windows(simulated, tmp_path, encoding):
    path = forms.save_sigmf(tmp_path / "a", simulated[1], sample_rate=20e6)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert open_recording(path).sample_rate == 20e6


@pytest.mark.parametrize(
    ("info", "options", "cause"),
    [
        ({"datatype": "rf32_le"}, {}, "real"),
        ({"datatype": "cf16_le"}, {}, "core:datatype"),
        ({"sample_rate": "fast"}, {}, "core:sample_rate"),
        ({"sample_rate": 2e6}, {}, "below the bandwidth"),
        ({"sample_rate": 1e11}, {}, "limit"),
        ({"dataset": "gone.bin"}, {}, "gone.bin"),
        ({"captures": [{"core:sample_start": 5}, {"core:sample_start": 1}]}, {}, "order"),
        ({}, {"channel_index": 1}, "channel index"),
        ({}, {"offset": 3e6}, "does not fit"),
        ({}, {"channel_freq": 5.9e9}, "centre frequency"),
    ],
)
def test_wrong_metadata_and_settings_are_named(tmp_path, info, options, cause):
    with pytest.raises(InputError, match=cause):
        open_recording(forms.save_sigmf(tmp_path / "a", np.zeros(9), **info), **options)


def read_or_refuse(path):
    with suppress(InputError):
        recording = open_recording(path)
        assert sum(len(samples) for _, samples in read_blocks(recording)) <= recording.samples + 1


@pytest.mark.parametrize(
    "form",
    [
        "wav i2",
        "rf64",
        "npy",
        "gr inline",
        "sigmf cf32_le",
        "sigmf archive",
        "gzip",
        "zstd wav",
        "mat",
        "mat plain",
        "iq-tar",
    ],
)
def test_damaged_headers_are_read_or_refused(tmp_path, form):
    path = FORMS[form](tmp_path, np.ones(50, np.complex64))
    original = path.read_bytes()

    @given(
        st.lists(st.tuples(st.integers(0, min(len(original), 2500) - 1), st.integers(0, 255)), max_size=3),
        st.integers(0, 2 * len(original)),
    )
    @settings(max_examples=150)
    def damage(changes, size):
        content = bytearray(original)
        for position, value in changes:
            content[position] = value
        path.write_bytes(content[:size])
        read_or_refuse(path)

    damage()


ANY = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=4)
    | st.just([])
    | st.just({})
    | st.just([1])
)


@given(
    st.dictionaries(
        st.sampled_from(["datatype", "sample_rate", "num_channels", "offset", "trailing_bytes", "dataset"]),
        ANY,
        max_size=2,
    ),
    st.lists(
        st.dictionaries(
            st.sampled_from(["sample_start", "global_index", "frequency", "datetime", "header_bytes"]),
            ANY | st.integers(0, 60),
            max_size=3,
        ),
        max_size=3,
    ),
)
@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
def test_any_sigmf_values_are_read_or_refused(tmp_path, info, captures):
    path = forms.save_sigmf(
        tmp_path / "a", np.ones(50), captures=[{f"core:{k}": v for k, v in c.items()} for c in captures]
    )
    metadata = json.loads(path.read_text())
    metadata["global"] |= {f"core:{key}": value for key, value in info.items()}
    path.write_text(json.dumps(metadata))
    read_or_refuse(path)
