import json

import numpy as np
import pytest
from gnuradio.multipath import InputError
from gnuradio.multipath.simulation import Path, Radios, Scene, apply_paths, apply_radios, draw_paths
from gnuradio.multipath.simulation.scene import HIGHWAY

N = np.arange(20_000)
INNER = slice(100, 19_900)


def tone(cycles, n=N):
    return np.exp(2j * np.pi * cycles * n)


@pytest.mark.parametrize("cycles", [-0.4, 0.03, 0.4])
def test_fractional_delay_and_doppler(cycles):
    out = apply_paths(tone(cycles), [Path(237e-9, 800, 0.5j)])
    np.testing.assert_allclose(
        out[INNER], (0.5j * tone(cycles, N - 2.37) * tone(800 / 10e6))[INNER], atol=2e-4
    )


@pytest.mark.parametrize("ppm", [-300, 8, 40])
def test_clock_and_carrier_offset(ppm):
    out = apply_radios(tone(0.37), Radios(clock_ppm=ppm, cfo_hz=-5e4))
    np.testing.assert_allclose(out[INNER], (tone(0.37 * (1 + ppm * 1e-6)) * tone(-5e-3))[INNER], atol=5e-4)


def test_noise_dc_iq_imbalance_and_droop():
    out = apply_radios(tone(0.1), Radios(snr_db=20, dc=0.2j, iq_gain_db=1), rng=0)[:20_000]
    assert out.mean() == pytest.approx(0.2j, abs=0.005)
    assert out.imag.std() / out.real.std() == pytest.approx(10 ** (1 / 20), rel=0.005)
    assert np.var(out.real - tone(0.1).real) == pytest.approx(0.005, rel=0.05)
    centre, edge = (np.abs(apply_radios(tone(cycles), Radios(droop_db=14))[500]) for cycles in (0, 26 / 64))
    assert 20 * np.log10(centre / edge) == pytest.approx(14, abs=0.01)


def test_phase_noise_has_its_linewidth():
    phase = np.unwrap(np.angle(apply_radios(np.ones(2_000_000, complex), Radios(linewidth_hz=5), rng=0)))
    assert np.var(np.diff(phase[100:-100:1000])) == pytest.approx(2 * np.pi * 5 * 1e-4, rel=0.1)


def test_fading_taps_have_a_one_sided_jakes_spectrum():
    first, second, third, _ = draw_paths("highway-nlos", np.random.default_rng(0), fading=True)
    assert first.doppler == 0
    assert np.all((second.doppler > 0) & (second.doppler <= 689)) and np.all(third.doppler < 0)
    assert np.mean(second.doppler) == pytest.approx(689 * 2 / np.pi, rel=0.01)
    assert 10 * np.log10(np.sum(np.abs(second.gain) ** 2) / abs(first.gain) ** 2) == pytest.approx(-2)


def scene_from(tmp_path, content, encoding="utf-8"):
    (tmp_path / "scene.json").write_bytes(
        json.dumps(content, indent=1).replace("\n", "\r\n").encode(encoding)
    )
    return Scene.load(tmp_path / "scene.json")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_scene_geometry(tmp_path, encoding):
    content = {
        "format": 1,
        "duration_s": 1,
        "vehicles": [{"position_m": [100, 0], "velocity_mps": [10, 0]}],
        "reflectors": [{"position_m": [160, 0], "loss_db": 0}],
    }
    scene = scene_from(tmp_path, content, encoding)
    (direct, echo), names = scene.paths(scene.vehicles[0], 0.0)
    assert names == ["direct", "reflector 0"]
    assert (echo.delay, abs(echo.gain / direct.gain)) == pytest.approx((120 / 299_792_458, 100 / 220))
    assert (direct.doppler, echo.doppler) == pytest.approx((-196.8, 196.8), abs=0.01)
    assert len(list(scene.bursts(Radios(), np.random.default_rng(0)))) == 10


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format": 9}, "upgrade"),
        ({"duration_s": 1e9}, "duration_s must be"),
        ({"duration_s": None}, "duration_s is missing"),
        ({"vehicles": []}, "at least one vehicle"),
        ({"vehicles": [{"position_m": [1]}]}, r"vehicles\[0\] position_m"),
        ({"vehicles": [{"position_m": [1, 2], "speed": 3}]}, "key 'speed' is unknown"),
        ({"reflectors": [5]}, r"reflectors\[0\] must be"),
    ],
)
def test_broken_scenes_name_their_fault(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        scene_from(tmp_path, json.loads(HIGHWAY.read_text()) | changes)
