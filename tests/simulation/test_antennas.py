import json
from dataclasses import replace

import numpy as np
import pytest
from commands import gr_multipath, lines_of
from gnuradio import blocks, gr, multipath
from gnuradio.multipath import InputError
from gnuradio.multipath.cli.main import main
from gnuradio.multipath.simulation import (
    Antennas,
    Branch,
    Radios,
    Rays,
    Scene,
    apply_radios,
    ray_frames,
    scene_frames,
    simulate,
)

WAVELENGTH = 299_792_458 / 5.9e9


def ratios(samples):
    """Each antenna's gain over the first's."""
    return samples @ samples[0].conj() / np.vdot(samples[0], samples[0])


def test_the_sign_and_the_spacing():
    # Half a wavelength and 30 degrees put each antenna a quarter of a cycle ahead of the one before.
    radios = Radios(cfo_hz=3e4, clock_ppm=9, linewidth_hz=300, antennas=Antennas(4, WAVELENGTH / 2))
    samples, (burst,) = simulate("awgn", 1, radios, angles_deg=[30], seed=0)
    assert np.abs(samples - np.outer([1, 1j, -1, -1j], samples[0])).max() < 1e-5
    (path,) = burst.truth(10e6)["paths"]
    assert path["angle_deg"] == 30
    assert np.array(path["gains"]) @ [1, 1j] / complex(*path["gain"]) == pytest.approx([1, 1j, -1, -1j])

    behind = Rays([0], [0], [1], angle_deg=[-150])
    (frame,) = ray_frames([behind], Radios(antennas=Antennas(2, WAVELENGTH / 4)), seed=0)
    assert ratios(frame.samples)[1] == pytest.approx(np.exp(-0.25j * np.pi), abs=1e-5)
    assert frame.truth["paths"][0]["angle_deg"] == -30


@pytest.mark.parametrize("fading", [False, True])
def test_the_first_antenna_gets_what_a_single_one_would(fading):
    one, _ = simulate("urban-nlos", 2, Radios(droop_db=2), fading=fading, seed=1)
    two, bursts = simulate("urban-nlos", 2, Radios(droop_db=2, antennas=Antennas()), fading=fading, seed=1)
    assert np.abs(two[0] - one).max() < 1e-5
    angles = [path["angle_deg"] for path in bursts[0].truth(10e6)["paths"]]
    assert angles == ([0, None, None, None] if fading else [0, 30, -20, 50])


def test_each_antenna_has_its_own_noise_dc_and_image():
    line = Antennas(3, branches=[Branch(), Branch(noise_db=6), Branch(gain_db=-20, dc=0.5)])
    samples = apply_radios(np.zeros(50_000), Radios(10, dc=0.1, antennas=line), rng=0)
    dc = samples.mean(axis=1)
    assert np.abs(dc) == pytest.approx([0.1, 0.1, 0.5], abs=0.01) and abs(dc[0] - dc[1]) > 0.1
    assert samples.var(axis=1) == pytest.approx([0.1, 0.4, 0.001], rel=0.03)
    assert np.abs(np.corrcoef(samples) - np.eye(3)).max() < 0.02

    tone = np.exp(0.5j * np.pi * np.arange(4000))
    images = apply_radios(tone, Radios(iq_gain_db=0.5, antennas=Antennas()))[:, :4000] @ tone / 4000
    assert np.abs(images) == pytest.approx([0.029] * 2, abs=0.002) and abs(images[0] - images[1]) > 0.03


def test_a_splitter_shows_each_chains_response(tmp_path):
    flags = ["--antenna-gain", "0", "-3", "--antenna-phase", "-20", "50", "--antenna-droop", "0", "4"]
    gr_multipath("simulate", "--splitter", "--frames=4", "--snr=80", *flags, cwd=tmp_path)
    assert json.loads((tmp_path / "simulated.sigmf-meta").read_text())["global"]["core:num_channels"] == 2
    first, second = np.fft.fft(np.fromfile(tmp_path / "simulated.sigmf-data", np.complex64).reshape(-1, 2).T)
    centre, edge = (second[index] / first[index] for index in (20, round(len(first) * 26 / 64)))
    assert np.degrees(np.angle(centre)) == pytest.approx(70, abs=0.5)
    assert 20 * np.log10(abs(edge / centre)) == pytest.approx(-4, abs=0.1)
    assert -3 < 20 * np.log10(abs(centre)) < -1
    assert [truth["paths"][0]["angle_deg"] for truth in lines_of(tmp_path / "simulated.truth.jsonl")] == [
        0
    ] * 4


def scene_in(folder, version=3, **receiver):
    content = {
        "format": version,
        "duration_s": 0.1,
        "center_freq_hz": 2.4e9,
        "receiver": {"position_m": [0, 0]} | receiver,
        "vehicles": [{"position_m": [80, 0]}],
        "reflectors": [{"name": "mast", "position_m": [30, -30]}],
    }
    walls = (
        {"walls": [{"name": "w", "corners_m": [[0, 30], [80, 30]], "scattering": 0}]} if version > 1 else {}
    )
    (folder / "scene.json").write_text(json.dumps(content | walls))
    return Scene.load(folder / "scene.json")


@pytest.mark.parametrize(
    ("receiver", "angles"),
    [
        ({}, [0, -45, 36.87]),
        ({"velocity_mps": [-10, 0]}, [0, 45, -36.87]),
        ({"velocity_mps": [0, 10]}, [-90, -45, -53.13]),
        ({"velocity_mps": [0, 10], "antenna_axis": [2, 0]}, [90, 45, 53.13]),
        ({"version": 1}, [0, -45]),
    ],
)
def test_a_scenes_angles(tmp_path, receiver, angles):
    scene = scene_in(tmp_path, **receiver)
    assert scene.rays(scene.vehicles[0], 0).angle_deg == pytest.approx(angles, abs=0.01)


def test_a_second_antenna_in_the_street_hears_what_a_moved_receiver_would():
    street = replace(Scene.load("street"), antenna_axis=np.array([0.6, 0.8, 0]))
    moved = replace(street.receiver, position=street.receiver.position + 0.01 * street.antenna_axis)
    here, there = (each.rays(each.vehicles[0], 1.0) for each in (street, replace(street, receiver=moved)))
    assert here.labels == there.labels and here.diffuse.any()
    assert np.abs(Antennas(2, 0.01).gains(here)[1] / there.gain - 1).max() < 0.01


def test_a_scene_sets_the_wavelength(tmp_path):
    frame = next(scene_frames(scene_in(tmp_path), Radios(antennas=Antennas(2, 0.05)), seed=0))
    mast = next(path for path in frame.truth["paths"] if path["label"] == "mast")
    first, second = np.array(mast["gains"]) @ [1, 1j]
    assert np.angle(second / first) == pytest.approx(-2 * np.pi * 0.05 * np.sqrt(0.5) / 0.12491, abs=1e-3)


def test_the_axis_is_checked(tmp_path):
    with pytest.raises(InputError, match='needs "format": 3'):
        scene_in(tmp_path, 2, antenna_axis=[0, 1])
    with pytest.raises(InputError, match="must not be zero"):
        scene_in(tmp_path, antenna_axis=[0, 0])


def test_a_ray_file_gives_the_angle(tmp_path):
    (tmp_path / "rays.csv").write_text("snapshot,delay_ns,doppler_hz,gain,Angle (deg)\n0,5,0,1,-30\n")
    (frame,) = ray_frames(tmp_path / "rays.csv", Radios(antennas=Antennas()), seed=0)
    assert ratios(frame.samples)[1] == pytest.approx(-1j, abs=1e-5)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--antennas 5", "from 1 to 4"),
        ("--antennas 1 --splitter", "at least two"),
        ("--antenna-spacing 0", "antenna spacing"),
        ("--antennas 2 --center-freq 0", "centre frequency"),
        ("--angle 10 20 30 40", "--angle needs several"),
        ("--antennas 2 --angle 10", "paths: 4, angles: 1"),
        ("--antennas 2 --scene --angle 10", "only with --model"),
        ("--antennas 3 --antenna-gain 0 1", "each of the 3 antennas"),
        ("--antennas 2 --rays rays.csv", "has no angle_deg"),
    ],
)
def test_bad_flags_name_their_fault(tmp_path, monkeypatch, capsys, flags, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rays.csv").write_text("snapshot,delay_ns,doppler_hz,gain\n0,5,0,1\n")
    assert main(["simulate", *flags.split()]) == 2
    assert cause in capsys.readouterr().err and not list(tmp_path.glob("simulated*"))


def test_the_channel_block_has_an_output_for_each_antenna():
    sent = simulate("awgn", 8, seed=0)[0]
    branches = [Branch(), Branch(), Branch(filter_taps=(0, 2))]
    channel = multipath.channel("awgn", antennas=3, angles_deg=[30], branches=branches, snr_db=40, cfo_hz=1e4)
    graph, sinks = gr.top_block(), [blocks.vector_sink_c() for _ in branches]
    graph.connect(blocks.vector_source_c(sent), channel)
    for port, sink in enumerate(sinks):
        graph.connect((channel, port), sink)
    graph.run()
    first, second, third = (np.array(sink.data()) for sink in sinks)
    assert len(first) == len(third) > len(sent) - 32
    assert np.var(second - 1j * first) == pytest.approx(2e-4, rel=0.05)
    assert np.var(third[1:] + 2 * first[:-1]) == pytest.approx(5e-4, rel=0.05)
