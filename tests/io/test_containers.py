"""What each kind of file gives: its samples, its metadata, and a word on whatever is inferred or damaged."""

import gzip
import json
import struct
import tarfile
import zlib

import containers as forms
import h5py
import numpy as np
import pytest
import sigmf
import zstandard
from gnuradio.multipath import InputError, phy
from gnuradio.multipath.io.recordings import Span, compression, open_recording, read_blocks
from gnuradio.multipath.phy.mac import transmitter_of

SAMPLES = np.random.default_rng(0).uniform(-4, 4, 2000).view(complex)
STORED = SAMPLES / 5  # as containers.py scales them
UTC_NS = 1_700_000_000_250_000_000  # 2023-11-14 22:13:20.25


def samples_of(recording, span=None):
    return np.concatenate([samples for _, samples in read_blocks(recording, span)])


def assert_holds(recording, expected=STORED):
    np.testing.assert_allclose(samples_of(recording), expected, atol=5e-5)


def said(recording):
    return "\n".join(recording.notes)


def edited(path, change):
    path.write_bytes(change(path.read_bytes()))
    return path


def test_the_group_bit_of_a_control_frame_is_no_part_of_its_sender():
    rts = phy.with_fcs(b"\xb4\0\0\0" + bytes(6) + bytes.fromhex("a7bbccddee01"))
    assert transmitter_of(rts) == "a6:bb:cc:dd:ee:01"


@pytest.mark.parametrize(
    "save",
    [
        lambda d, x: forms.compressed(forms.save_raw(d / "a.cf32", x, "f4"), "gz"),
        lambda d, x: forms.compressed(forms.save_gr_metadata(d / "a.dat", x / 5, False), "zst"),
        lambda d, x: forms.compressed(forms.save_sigmf(d / "a", x).with_suffix(".sigmf-data"), "zst"),
        lambda d, x: forms.save_text(d / "a.csv", x),
        lambda d, x: forms.save_mat(d / "a.mat", rx=x / 5),
        lambda d, x: forms.save_mat73(d / "a.mat", rx=x / 5),
    ],
)
def test_a_span_late_in_a_decoded_file_has_the_right_samples(tmp_path, save):
    samples = np.random.default_rng(1).uniform(-4, 4, 400_000).view(complex)
    recording = open_recording(save(tmp_path, samples))
    span = Span.of(recording, 0.019, 0.001)
    first = int(next(read_blocks(recording, span))[0].sample)
    assert 100_000 < first < 190_000
    np.testing.assert_allclose(samples_of(recording, span), samples[first:] / 5, atol=5e-5)


# Headers that disagree with the file


@pytest.mark.parametrize("size", [0, 4, 2000, 3996, 4004, 2**31, 2**32 - 1])
def test_a_wrong_size_in_a_wav_header(tmp_path, size):
    recording = open_recording(forms.save_wav_with(tmp_path / "a.wav", SAMPLES, size=size))
    assert_holds(recording)
    assert f"gives {size} bytes of samples, but it holds 4000" in said(recording)


def test_chunks_after_a_wavs_samples_are_not_samples(tmp_path):
    after = forms.chunk(b"LIST", b"odd") + forms.auxi(2_412_000_000)
    recording = open_recording(forms.save_wav_with(tmp_path / "a.wav", SAMPLES, after=after))
    assert_holds(recording)
    assert "warning" not in said(recording) and recording.segments[0].frequency == 2.412e9


@pytest.mark.parametrize("change", [-800, 800])
@pytest.mark.parametrize(
    "save",
    [
        lambda d, x: forms.save_npy(d / "a.npy", x),
        lambda d, x: forms.save_gr_metadata(d / "a.dat", x, False),
        lambda d, x: forms.save_gr_metadata(d / "a.dat", x, True),
    ],
)
def test_a_file_that_is_longer_or_shorter_than_its_header_says(tmp_path, save, change):
    samples = STORED.astype(np.complex64)
    path = edited(
        save(tmp_path, samples[:900]), lambda raw: (raw + samples[900:].tobytes())[: len(raw) + change]
    )
    recording = open_recording(path)
    assert_holds(recording, samples[: 900 + change // 8])
    assert f"gives 7200 bytes of samples, but it holds {7200 + change}" in said(recording)


def test_arrays_saved_one_after_the_other(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        np.save(file, STORED[:300])
        np.save(file, STORED[300:])
    assert_holds(open_recording(tmp_path / "a.npy"))


def test_captures_past_the_end_of_the_samples(tmp_path):
    captures = [{"core:sample_start": start} for start in (0, 500, 5000)]
    recording = open_recording(forms.save_sigmf(tmp_path / "a", SAMPLES, captures=captures))
    assert_holds(recording)
    assert "end before the last 1 of its captures" in said(recording)


def test_an_archive_that_is_cut_or_damaged(tmp_path):
    meta = forms.save_sigmf(tmp_path / "a", SAMPLES)
    contents = {"meta": meta.read_bytes(), "data": meta.with_suffix(".sigmf-data").read_bytes()}
    members = {f"{name}.sigmf-{kind}": raw for name in "ab" for kind, raw in contents.items()}
    whole = forms.save_tar(tmp_path / "x.sigmf", members).read_bytes()
    cut = open_recording(edited(tmp_path / "x.sigmf", lambda _: whole[: 1536 + 4000]))
    assert_holds(cut, STORED[:500])
    assert "cut short" in said(cut)
    spoilt = open_recording(edited(tmp_path / "x.sigmf", lambda _: whole.replace(b"b.sigmf-m", b"c.sigmf-m")))
    assert_holds(spoilt)
    assert "damaged at byte 9728" in said(spoilt)


# Compression


@pytest.mark.parametrize("suffix", ["gz", "zst", "xz"])
def test_joined_and_cut_streams(tmp_path, suffix):
    path = forms.compressed(forms.save_raw(tmp_path / "a.cf32", SAMPLES, "f4"), suffix)
    assert_holds(open_recording(edited(path, lambda raw: 3 * raw)), np.tile(STORED, 3))
    recording = open_recording(edited(path, lambda raw: raw[:-1000]))
    assert 2000 <= recording.samples < 3000 and "is cut short" in said(recording)
    assert_holds(recording, np.tile(STORED, 3)[: recording.samples])


@pytest.mark.parametrize("suffix", ["gz", "xz", "zip"])
def test_archives_that_the_sigmf_library_compresses(tmp_path, suffix):
    sigmf.fromfile(forms.save_sigmf(tmp_path / "a", SAMPLES)).archive(path := tmp_path / f"b.sigmf.{suffix}")
    if suffix == "zip":
        with pytest.raises(InputError, match="zip file; unpack it first"):
            open_recording(path)
    else:
        assert_holds(open_recording(path))


def inflating_hdf5_chunk(path):
    with h5py.File(forms.save_mat73(path, rx=SAMPLES), "r+") as file:
        file["rx"].id.write_direct_chunk((0, 0), zlib.compress(bytes(2**22)))


def sparse_hdf5(path):
    with h5py.File(forms.save_mat73(path), "r+") as file:
        file.create_dataset("rx", (2, 2**40), "f4", chunks=(1, 1024))


def external_hdf5(path):
    with h5py.File(forms.save_mat73(path), "r+") as file:
        file.create_dataset("rx", (2, 500), "f4", external=[(str(path.with_name("other")), 0, 4000)])


def huge_tar_header(path):
    entry = tarfile.TarInfo("a")
    entry.type, entry.size = tarfile.XHDTYPE, 2**32
    path.write_bytes(entry.tobuf(tarfile.USTAR_FORMAT) + bytes(2048))


def huge_mat_variable(path):
    packed = zlib.compress(struct.pack("<II", 14, 2**32 - 8) + bytes(999))
    path.write_bytes(forms.save_mat(path).read_bytes() + struct.pack("<II", 15, len(packed)) + packed)


@pytest.mark.parametrize(
    ("name", "write", "cause"),
    [
        ("a.cf32.gz", lambda p: p.write_bytes(gzip.compress(bytes(2**22)) * 64), "500 times its size"),
        (
            "a.cf32.zst",
            lambda p: p.write_bytes(zstandard.compress(bytes(2**22)) * 9999),
            "500 times its size",
        ),
        ("a.cf32.gz", lambda p: p.write_bytes(gzip.compress(gzip.compress(bytes(99)))), "compressed twice"),
        ("a.mat", huge_mat_variable, "500 times its size"),
        ("a.mat", sparse_hdf5, "500 times its size"),
        ("a.mat", inflating_hdf5_chunk, "not of the size that it says"),
        ("a.mat", external_hdf5, "in another file"),
        ("a.sigmf", huge_tar_header, "header is too large"),
        (
            "a.iq.tar",
            lambda p: forms.save_iq_tar(p, SAMPLES, prologue='<!DOCTYPE a [<!ENTITY b "c">]>'),
            "DOCTYPE",
        ),
        ("a.iq.tar", lambda p: forms.save_iq_tar(p, SAMPLES, Comment=" " * 2**22), "limit of 4 MiB"),
        ("a.csv", lambda p: p.write_text("1,2\n" * 9 + "1," * 2**19), "line of over"),
    ],
)
def test_files_that_would_take_any_time_or_memory_are_refused(tmp_path, monkeypatch, name, write, cause):
    monkeypatch.setattr(compression, "_ALWAYS_ALLOWED", 2**24)
    write(tmp_path / name)
    with pytest.raises(InputError, match=cause):
        open_recording(tmp_path / name)


# Times, frequencies and rates


@pytest.mark.parametrize(
    ("name", "rate", "frequency", "seconds"),
    [
        ("gqrx_20231114_221320_5890000000_12500000_fc.raw", 12.5e6, 5.89e9, 1_700_000_000),
        ("baseband_5890000000Hz_23-13-20_14-11-2023.wav", 10e6, 5.89e9, None),
        ("SDRSharp_20231114_221320Z_2412000000Hz_IQ.wav", 10e6, 2.412e9, 1_700_000_000),
        ("HDSDR_20231114_221320Z_2412000kHz_RF.wav", 10e6, 2.412e9, 1_700_000_000),
        ("air_10MHz_20231114_221320.wav", 10e6, None, None),
    ],
)
def test_names_that_recorders_give(tmp_path, name, rate, frequency, seconds):
    path = (forms.save_wav if name.endswith("wav") else forms.save_raw)(tmp_path / name, SAMPLES, "f4")
    for recording in (open_recording(path), open_recording(forms.compressed(path, "gz"))):
        (segment,) = recording.segments
        assert (str(recording.format), recording.sample_rate, segment.frequency) == ("cf32", rate, frequency)
        assert segment.utc_ns == (seconds and seconds * 10**9)
        assert ("inferred from its name" in said(recording)) == bool(frequency)


def test_flags_override_a_name_and_are_not_called_inferred(tmp_path):
    path = forms.save_raw(tmp_path / "gqrx_20231114_221320_5890000000_12500000_fc.raw", SAMPLES, "i2")
    recording = open_recording(path, "ci16", 10e6, center_freq=1e9)
    assert_holds(recording)
    assert recording.segments[0].frequency == 1e9
    assert said(recording).endswith("gqrx writes it: a start at 2023-11-14 22:13:20 UTC")


CONSOLE = (
    '<?xml version="1.0"?><SDR-XML-Root><Definition RadioCenterFreq="5900000000" UTCSeconds="1700000000"/>'
)


@pytest.mark.parametrize(
    ("name", "chunk", "frequency", "utc_ns"),
    [
        ("a", forms.auxi(2_412_000_000), 2.412e9, UTC_NS),
        ("a", forms.auxi(5_900_000_000), 5.9e9, UTC_NS),
        ("a", forms.auxi(0, [0] * 8), None, None),
        ("a", forms.chunk(b"auxi", b"?"), None, None),
        ("a", forms.chunk(b"auxi", f"{CONSOLE}\0".encode("utf-16-le")), 5.9e9, 1_700_000_000 * 10**9),
        ("a_2023-11-14T21_13_20_250", forms.auxi(5_900_000_000), 5.9e9, UTC_NS - 3600 * 10**9),
    ],
)
def test_auxi(tmp_path, name, chunk, frequency, utc_ns):
    (segment,) = open_recording(forms.save_wav_with(tmp_path / f"{name}.wav", SAMPLES, chunk)).segments
    assert (segment.frequency, segment.utc_ns) == (frequency, utc_ns)


@pytest.mark.parametrize(("bits", "unit"), [(16, 10**9), (24, 10**6)])
def test_sdriq(tmp_path, bits, unit):
    recording = open_recording(forms.save_sdriq(tmp_path / "a.sdriq", SAMPLES, bits, UTC_NS // unit))
    assert_holds(recording)
    assert (recording.segments[0].frequency, recording.segments[0].utc_ns) == (5.9e9, UTC_NS // unit * unit)


@pytest.mark.parametrize(
    ("data_type", "changes", "volts"),
    [
        ("int16", {}, 1),
        ("int32", {}, 1),
        ("float64", {"Format": "polar"}, 1),
        ("float32", {"ScalingFactor": 3}, 3),
    ],
)
def test_iq_tar_gives_volts(tmp_path, data_type, changes, volts):
    recording = open_recording(forms.save_iq_tar(tmp_path / "a.iq.tar", SAMPLES, data_type, **changes))
    assert_holds(recording, volts * STORED)
    assert (recording.segments[0].frequency, recording.segments[0].utc_ns, recording.notes) == (
        5.9e9,
        None,
        (),
    )


def test_iq_tar_with_wrong_parameters(tmp_path):
    recording = open_recording(forms.save_iq_tar(tmp_path / "a.iq.tar", SAMPLES, Samples=10))
    assert recording.samples == 1000 and "gives 80 bytes" in said(recording)
    for name, value in {
        "Format": "real",
        "DataType": "int4",
        "Clock": "fast",
        "DataFilename": "gone",
    }.items():
        with pytest.raises(InputError, match=value):
            open_recording(forms.save_iq_tar(tmp_path / "a.iq.tar", SAMPLES, **{name: value}))


# MATLAB

MATLAB = pytest.mark.parametrize("save", [forms.save_mat, forms.save_mat73])


@MATLAB
@pytest.mark.parametrize(
    "variables",
    [
        {"rx": STORED, "H": STORED[:52], "xy": np.ones((2000, 2))},
        {"rx": STORED.astype(np.complex64)[None]},
        {"capture": {"radio": {"gain": 3.0}, "waveform": STORED}},
        {"iq": forms.components(SAMPLES, "i2").reshape(-1, 2)},
        {"iq": np.array([STORED.real, STORED.imag])},
        {"I": STORED.real, "Q": STORED.imag},
    ],
)
def test_the_samples_are_found_among_the_variables(tmp_path, save, variables):
    assert_holds(open_recording(save(tmp_path / "a.mat", **variables)))


@MATLAB
def test_variables_give_the_rate_and_the_frequency(tmp_path, save):
    path = save(tmp_path / "a.mat", Y=STORED, XDelta=1 / 12.8e6, setup={"centerFrequency": 5.9e9}, fc=5.9)
    recording = open_recording(path)
    assert (recording.sample_rate, recording.segments[0].frequency) == (12.8e6, 5.9e9)
    assert "its variable XDelta: 12.8 MS/s" in said(recording)
    assert open_recording(path, sample_rate=20e6).sample_rate == 20e6


@MATLAB
def test_an_ambiguous_workspace_is_refused_until_one_is_selected(tmp_path, save):
    path = save(tmp_path / "a.mat", rx=np.round(STORED * 2**15), tx=STORED)
    with pytest.raises(InputError, match=r"\(rx, tx\); --select one"):
        open_recording(path)
    assert_holds(open_recording(path, select="tx"))
    assert_holds(open_recording(path, "ci16", select="rx"))
    with pytest.raises(InputError, match="a.mat: its numbers do not fit the format ci16"):
        samples_of(open_recording(path, "ci16", select="tx"))
    with pytest.raises(InputError, match=r"no samples among its numeric variables \(x\)"):
        open_recording(save(path, x=STORED.real))


def test_a_cut_mat_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="cut short"):
        open_recording(edited(forms.save_mat(tmp_path / "a.mat", rx=STORED), lambda raw: raw[:-99]))


# Text


def text_file(path, line, header="", encoding="utf-8"):
    lines = [line.format(i=x.real, q=x.imag, n=n, t=n / 12.5e6) for n, x in enumerate(STORED)]
    path.write_bytes((header + "".join(lines)).encode(encoding))
    return path


@pytest.mark.parametrize(
    ("line", "header", "encoding"),
    [
        ("{i},{q}\n", "", "utf-8"),
        ("{i:.6e};{q:.6e};;\r\n", "Drive 7;;;\r\n;;;\r\nI [µV];Q [µV];;\r\n", "cp1252"),
        ("{i}\t{q}\r\n", "real\timag\r\n", "utf-16"),
        ("  {i: f}   {q: f}\r", "# a comment\r1000\r", "utf-8-sig"),
        ('"{i}","{q}"\n\n', '"a","b"\n', "utf-8"),
        ("{n},{i},{q}\n", "", "utf-8"),
        ("{n},{q},{i},7\n", "index,Q,I,gain\n", "utf-8"),
        ("{i}{q:+}i\n", "", "utf-8"),
        ("{i} + {q}i\n", "", "utf-8"),
        (" ({i}{q:+}j)\n", "", "utf-8"),
    ],
)
def test_text_as_people_save_it(tmp_path, line, header, encoding):
    recording = open_recording(text_file(tmp_path / "a.dat", line, header, encoding))
    assert_holds(recording)
    assert recording.rate_is_assumed and "read as text" in said(recording)


@pytest.mark.parametrize("delimiter", [";", "\t", " "])
def test_decimal_commas(tmp_path, delimiter):
    path = text_file(tmp_path / "a.csv", f"{{i}}{delimiter}{{q}}\n")
    assert_holds(open_recording(edited(path, lambda raw: raw.replace(b".", b","))))


@pytest.mark.parametrize(
    ("line", "header"), [("{t:.9g},{i},{q}\n", "t,I,Q\n"), ("{i};{q}\n", "Ch1_Clock[Hz];1,25E+007;\n")]
)
def test_text_that_gives_its_rate(tmp_path, line, header):
    assert open_recording(text_file(tmp_path / "a.csv", line, header)).sample_rate == 12.5e6


def test_a_damaged_first_line_is_not_dropped_silently(tmp_path):
    (tmp_path / "a.csv").write_text("n/a,5\n1,2\n3,4\n")
    assert "['n/a', '5'] is taken for a header" in said(open_recording(tmp_path / "a.csv"))


def test_whole_numbers_have_the_full_scale_of_the_format(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("64, -32\n1, 2\n3")
    assert samples_of(open_recording(path))[0] == (64 - 32j) / 2**15
    assert samples_of(open_recording(path, "ci8"))[0] == (64 - 32j) / 2**7
    assert "last line is cut short" in said(open_recording(path))
    with pytest.raises(InputError, match="do not fit --format cu8"):
        open_recording(path, "cu8")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("I,Q\n" + "1,2\n" * 70_000 + "1,x\n1,2\n", "line 70002 is not 2 numbers.*1,x"),
        ("1,2\n3,4\n5,6,7\n8,9\n", "line 3 is not 2 numbers"),
        ("1,2,3,4\n1,2,3,4\n5,6,,\n", "line 3 .* unequal length"),
        ("0.5\n0.25\n", "one sample a line"),
        ("5,1,2\n3,1,2\n4,1,2\n", "which of its 3 columns"),
        ("".join(f"{n},0.5\n" for n in range(999)), "which of its 2 columns"),
        ("time,I\n0,5\n1,3\n", "which of its 2 columns"),
        ("1.234;567\n-12;2.048\n" * 9, "thousands"),
    ],
    ids=range(8),
)
def test_text_that_cannot_be_read_for_sure_is_refused(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        open_recording(tmp_path / "a.csv")


# SigMF collections


def test_a_collection_lists_recordings_in_either_of_its_forms(tmp_path):
    files = [forms.save_sigmf(tmp_path / name, sign * SAMPLES) for name, sign in (("b", 1), ("a.1.x", -1))]
    path = forms.save_collection(tmp_path / "c.sigmf-collection", files)
    assert_holds(open_recording(path, select="a.1"), -STORED)
    path.write_text(json.dumps({"collection": {"core:streams": [["b", "hash"], ["gone", "hash"]]}}))
    assert_holds(open_recording(path, select="b"))
    for select, cause in (
        (None, r"several recordings \(b, gone\)"),
        ("gone", "gone.sigmf-meta"),
        ("c", "b, gone"),
    ):
        with pytest.raises(InputError, match=cause):
            open_recording(path, select=select)
