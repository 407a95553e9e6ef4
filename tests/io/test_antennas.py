import containers as forms
import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio.multipath import InputError, recording_source
from gnuradio.multipath.batch import playback
from gnuradio.multipath.io.recordings import Span, open_recording, read_blocks

LINE = np.random.default_rng(0).uniform(-4, 4, (20_000, 6)).view(complex)  # three antennas


def collection(folder, columns, *captures, **info):
    """captures and info are those of the last recording."""
    files = [forms.save_sigmf(folder / f"rx{9 - index}", column) for index, column in enumerate(columns)]
    forms.save_sigmf(files[-1], columns[-1], captures=captures or [{"core:sample_start": 0}], **info)
    return forms.save_collection(folder / "a.sigmf-collection", files)


def archived(path):
    files = sorted(path.parent.iterdir())
    return forms.save_tar(path.with_name("a.sigmf"), {each.name: each.read_bytes() for each in files})


FORMS = {
    "sigmf": lambda d, x: forms.save_sigmf(d / "a", x, "ci16_le", num_channels=x.shape[1]),
    "collection": lambda d, x: collection(d, x.T),
    "archived collection": lambda d, x: forms.compressed(archived(collection(d, x.T)), "zst"),
    "npy": lambda d, x: forms.save_npy(d / "a.npy", x / 5),
    "npy rows": lambda d, x: forms.save_npy(d / "a.npy", x.T.copy() / 5),
    "npy fortran": lambda d, x: forms.save_npy(d / "a.npy", np.asfortranarray(x / 5)),
    "npy transposed": lambda d, x: forms.save_npy(d / "a.npy", x.T / 5),
    "gr metadata": lambda d, x: forms.save_gr_metadata(d / "a.dat", x / 5, False),
    "mat": lambda d, x: forms.save_mat(d / "a.mat", rx=x / 5),
    "mat rows": lambda d, x: forms.save_mat(d / "a.mat", rx=x.T / 5),
    "mat I and Q": lambda d, x: forms.save_mat(d / "a.mat", I=x.real / 5, Q=x.imag / 5),
    "mat 7.3": lambda d, x: forms.save_mat73(d / "a.mat", rx=x / 5),
    "mat 7.3 rows": lambda d, x: forms.save_mat73(d / "a.mat", rx=x.T / 5),
    "iq-tar": lambda d, x: forms.save_iq_tar(d / "a.iq.tar", x),
    "text": lambda d, x: forms.save_text(d / "a.csv", x),
}


def samples_of(recording):
    return np.concatenate([samples for _, samples in read_blocks(recording)])


def sinks_behind(source, ports):
    graph, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in range(ports)]
    for port, sink in enumerate(sinks):
        graph.connect((source, port), sink)
    graph.run()
    return sinks


@pytest.mark.parametrize("form", FORMS)
def test_all_channels_come_in_their_order(tmp_path, form):
    path = FORMS[form](tmp_path, LINE)
    recording = open_recording(path, all_channels=True)
    assert recording.antennas == 3 and not any("warning" in note for note in recording.notes)
    np.testing.assert_allclose(samples_of(recording), LINE / 5, atol=5e-5)
    one = open_recording(path, **{"select": "rx8"} if "collection" in form else {"channel_index": 1})
    assert one.antennas == 1
    np.testing.assert_allclose(samples_of(one), LINE[:, 1] / 5, atol=5e-5)


@pytest.mark.parametrize("options", [{}, {"sample_rate": 25e6, "offset": -3.3e6, "swap_iq": True}])
def test_each_port_equals_its_channel_played_alone(tmp_path, options):
    captures = [{"core:sample_start": 0}, {"core:sample_start": 9001, "core:global_index": 10_000}]
    path = forms.save_sigmf(tmp_path / "a", LINE, captures=captures, num_channels=3)
    for port, sink in enumerate(sinks_behind(recording_source(path, antennas=3, **options), 3)):
        (alone,) = sinks_behind(recording_source(path, channel_index=port, **options), 1)
        assert sink.data() == alone.data() and len(sink.data()) >= 8000
        tags, expected = ([(tag.offset, str(tag.key)) for tag in each.tags()] for each in (sink, alone))
        assert expected and tags == ([] if port else expected)


def test_play_joins_each_port_to_the_same_port_of_the_sounder(tmp_path, monkeypatch):
    sinks = [blocks.vector_sink_c() for _ in range(3)]

    class listener(gr.hier_block2):
        def __init__(self, antennas):
            super().__init__("listener", gr.io_signature(antennas, antennas, 8), gr.io_signature(0, 0, 0))
            self.inner = real_sounder()
            self.sync, self.self_calibrations = self.inner.sync, self.inner.self_calibrations
            self.message_port_register_hier_out("paths")
            self.connect(self, self.inner)
            self.msg_connect(self.inner, "paths", self, "paths")
            for port, sink in enumerate(sinks):
                self.connect((self, port), sink)

    real_sounder = playback.sounder
    monkeypatch.setattr(playback, "sounder", listener)
    playback.play(open_recording(FORMS["npy"](tmp_path, LINE), all_channels=True), Span(), {}, print)
    np.testing.assert_allclose(np.transpose([sink.data() for sink in sinks]), LINE / 5, atol=1e-6)


def cut(path):
    path.write_bytes(path.read_bytes()[:-160])
    return path


def stamped_apart(folder, seconds):
    files = [
        forms.save_sigmf(folder / name, LINE[:, 0], captures=[{"core:datetime": f"2024-01-01T00:00:{at}Z"}])
        for name, at in (("a", "00"), ("b", seconds))
    ]
    return forms.save_collection(folder / "a.sigmf-collection", files)


@pytest.mark.parametrize(
    ("save", "cause"),
    [
        (lambda d: forms.save_raw(d / "a.cf32", LINE, "f4"), "only one channel"),
        (lambda d: FORMS["npy"](d, np.hstack([LINE, LINE])), "6 channels, but a line has at most 4"),
        (lambda d: collection(d, np.ones((5, 9))), "5 channels"),
        (
            lambda d: collection(d, [np.ones(9), np.ones(8)]),
            "unequal length: rx9 has 9 samples, and rx8 has 8",
        ),
        (lambda d: cut(FORMS["npy rows"](d, LINE)), "unequal length"),
        (lambda d: forms.save_npy(d / "a.npy", np.array([LINE[0], LINE[0, 1:]], object)), "equal length"),
        (lambda d: collection(d, np.ones((2, 9)), sample_rate=20e6), "different sample rates"),
        (lambda d: collection(d, np.ones((2, 9)), {"core:frequency": 1e9}), "different frequencies"),
        (lambda d: collection(d, np.ones((2, 9)), {}, {"core:sample_start": 4}), "different captures"),
        (lambda d: stamped_apart(d, "30"), "not simultaneous"),
    ],
)
def test_what_is_no_line_of_antennas_is_refused(tmp_path, save, cause):
    with pytest.raises(InputError, match=cause):
        open_recording(save(tmp_path), all_channels=True)


def test_a_small_difference_between_the_stamps_gets_a_warning(tmp_path):
    assert "0.001 s apart" in open_recording(stamped_apart(tmp_path, "00.001"), all_channels=True).notes[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"antennas": 2}, "gives 3 antenna"),
        ({"antennas": 5}, "1 to 4"),
        ({"antennas": 3, "channel_index": 1}, "index"),
    ],
)
def test_the_source_refuses_settings_that_do_not_fit(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        recording_source(FORMS["npy"](tmp_path, LINE), **options)
