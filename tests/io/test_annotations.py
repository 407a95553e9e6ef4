"""SigMF annotations must lead another program to the samples, as this one read them."""

import json

import containers as forms
import numpy as np
import pytest
import sigmf
from gnuradio.multipath.io.recordings import open_recording, read_blocks
from gnuradio.multipath.io.recordings.sigmf_output import SigmfRecorder
from gnuradio.multipath.io.results import WriterOptions, open_writer

pytestmark = pytest.mark.filterwarnings("ignore")
SAMPLES = np.random.default_rng(0).uniform(-4, 4, 20_000).view(complex)


def annotate(path, target, **options):
    open_writer(target, WriterOptions(recording=open_recording(path, **options))).close()
    metadata = json.loads(target.read_text())
    sigmf.validate.validate(metadata)
    return metadata


def samples_of(path):
    return np.concatenate([samples for _, samples in read_blocks(open_recording(path))])


@pytest.mark.parametrize(
    ("save", "trailing"),
    [
        (lambda d: forms.save_raw(d / "a.ci16", SAMPLES, "i2"), None),
        (lambda d: forms.save_wav_with(d / "a.wav", SAMPLES, after=forms.chunk(b"LIST", bytes(20))), 28),
        (lambda d: forms.save_sdriq(d / "a.sdriq", SAMPLES), None),
        (lambda d: forms.save_iq_tar(d / "a.iq.tar", SAMPLES), 10_624),
    ],
)
def test_a_file_of_another_kind_is_named_as_the_dataset(tmp_path, save, trailing):
    path, target = save(tmp_path), tmp_path / "out.sigmf-meta"
    info = annotate(path, target)["global"]
    assert (info["core:dataset"], info.get("core:trailing_bytes")) == (path.name, trailing)
    for samples in (samples_of(target), sigmf.fromfile(target).read_samples()):
        np.testing.assert_allclose(samples, SAMPLES / 5, atol=5e-5)


@pytest.mark.parametrize(
    "save",
    [
        lambda d: forms.save_archive(d / "a", SAMPLES),
        lambda d: forms.save_gr_metadata(d / "a", SAMPLES, False),
    ],
)
def test_headers_between_and_around_the_samples_are_counted(tmp_path, save):
    path, target = save(tmp_path), tmp_path / "out.sigmf-meta"
    assert "core:sha512" not in annotate(path, target)["global"]
    assert np.array_equal(samples_of(target), samples_of(path))


@pytest.mark.parametrize(
    "save",
    [
        lambda d: forms.save_wav(d / "elsewhere" / "a.wav", SAMPLES, "i2"),
        lambda d: forms.save_wav(d / "09:30.wav", SAMPLES, "i2"),
        lambda d: forms.save_rf64_24_bit(d / "a.wav", SAMPLES),
        lambda d: forms.compressed(forms.save_wav(d / "a.wav", SAMPLES, "i2"), "gz"),
        lambda d: forms.save_text(d / "a.csv", SAMPLES),
        lambda d: forms.save_mat(d / "a.mat", rx=SAMPLES),
        lambda d: forms.save_iq_tar(d / "a.iq.tar", SAMPLES, Format="polar"),
        lambda d: forms.save_sigmf(d / "a", SAMPLES, trailing_bytes=80),
    ],
)
def test_samples_that_sigmf_cannot_point_at(tmp_path, save):
    (tmp_path / "elsewhere").mkdir()
    metadata = annotate(save(tmp_path), tmp_path / "out.sigmf-meta")
    assert metadata["global"]["core:metadata_only"] is True
    assert not {"core:dataset", "core:trailing_bytes", "core:header_bytes"} & {
        *metadata["global"],
        *metadata["captures"][0],
    }


def test_the_flags_correct_a_recordings_own_metadata(tmp_path):
    captures = [
        {"core:sample_start": 0, "core:frequency": 1e9, "core:datetime": "2024-01-01 01:00:00+01:00"},
        {"core:sample_start": 100, "core:datetime": "later", "core:global_index": 200},
    ]
    path = forms.save_sigmf(tmp_path / "a", SAMPLES, "ci16_le", captures, sample_rate=1e6, author="someone")
    path.write_text(path.read_text().replace("ci16_le", "cf32_le"))
    target = tmp_path / "out.sigmf-meta"
    metadata = annotate(path, target, format="ci16", sample_rate=10e6, center_freq=5.9e9)
    info = metadata["global"]
    assert (info["core:datatype"], info["core:sample_rate"], info["core:author"]) == (
        "ci16_le",
        10e6,
        "someone",
    )
    assert metadata["captures"] == [
        {"core:sample_start": 0, "core:frequency": 5.9e9, "core:datetime": "2024-01-01T00:00:00.000000000Z"},
        {"core:sample_start": 100, "core:frequency": 5.9e9, "core:global_index": 200},
    ]
    assert not {"core:dataset", "core:metadata_only"} & set(info)
    np.testing.assert_allclose(sigmf.fromfile(target).read_samples(), SAMPLES / 5, atol=5e-5)


def test_the_link_to_a_sigmf_dataset_costs_no_samples(tmp_path):
    first, second = (
        forms.save_sigmf(tmp_path / name, SAMPLES[:count]) for name, count in (("a", 10), ("b", 20))
    )
    target = tmp_path / "out.sigmf-meta"
    for path in (first, second):
        annotate(path, target)
        assert np.array_equal(samples_of(target), samples_of(path))
    recorder = SigmfRecorder(target, 10e6, "")
    recorder.write(SAMPLES[:30])
    recorder.close()
    assert annotate(first, target)["global"]["core:metadata_only"]
    assert [(tmp_path / f"{name}.sigmf-data").stat().st_size for name in ("a", "b", "out")] == [80, 160, 240]
