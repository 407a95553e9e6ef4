"""Rays from a user's ray tracer."""

import numpy as np
import pytest
from commands import gr_multipath, lines_of
from gnuradio.multipath import InputError
from gnuradio.multipath.simulation import ray_frames, read_rays

PLAIN = """snapshot,time_s,delay_ns,doppler_hz,gain,diffuse
0,2,300.5,10,1,0
0,2,700.5,-290,-0.5j,1
1,2.1,0,5,1,0
"""
HEADER = "snapshot,delay_ns,doppler_hz,gain\n"
ARRAYS = {
    "snapshot": np.array([1, 0, 0], np.int16),
    "delay_ns": np.array([0, 300.5, 700.5], np.float32),
    "doppler_hz": [5, 10, -290],
    "gain": [1, 1, -0.5j],
    "diffuse": [False, False, True],
    "time_s": [2, 2.1],
    "sender_m": np.zeros((2, 3)),
}


def check_example(path):
    first, second = read_rays(path)
    assert (first.time, second.time, len(second.rays)) == (2, 2.1, 1)
    np.testing.assert_allclose(first.rays.delay, [300.5e-9, 700.5e-9])
    np.testing.assert_allclose(first.rays.gain, [1, -0.5j], atol=1e-5)
    assert (first.rays.doppler.tolist(), first.rays.diffuse.tolist()) == ([10, -290], [False, True])


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode(),
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.replace(",", ";").replace(".", ",").encode(),
        ("My rays\n\n" + PLAIN.replace("\n", ",,\n") + ",,,,\n").encode(),
        PLAIN.replace("-0.5j", "0 - 0.5i").replace("-290", "\N{MINUS SIGN}290").encode(),
        b"Time (s),Delay (ns),Doppler (Hz),Power (dB),Phase (deg),Diffuse,Azimuth\n"
        b"2.1,0,5,0,0,FALSE,1\n2,300.5,10,0,0,FALSE,2\n2,700.5,-290,-6.0206,-90,TRUE,3\n",
        b"# time_s,delay_ns,doppler_hz,gain_re,gain_im,diffuse\n"
        b"2,300.5,10,1,0,\n2,700.5,-290,0,-.5,1\n2.1,0,5,1,0,",
    ],
    ids=["plain", "bom", "utf-16", "decimal comma", "title", "signs", "power and phase", "savetxt"],
)
def test_csv_as_tools_save_it(tmp_path, content):
    (tmp_path / "rays.csv").write_bytes(content)
    check_example(tmp_path / "rays.csv")


@pytest.mark.parametrize("times", [[2, 2.1], [2.1, 2, 2]], ids=["for each snapshot", "for each ray"])
def test_npz(tmp_path, times):
    np.savez(tmp_path / "rays.npz", **ARRAYS | {"time_s": times})
    check_example(tmp_path / "rays.npz")


def test_rays_without_power_are_left_out(tmp_path):
    (tmp_path / "rays.csv").write_text(HEADER + "0,-1e9,0,0\n0,50,0,3e-200\n1,-1e9,0,0\n2,0,0,1\n")
    first, last = ray_frames(tmp_path / "rays.csv", length=100, seed=0)
    assert (first.rays.delay.tolist(), first.rays.power.tolist()) == ([0], [1])
    # A frame of 100 bytes has 1840 samples, and the lost one keeps its place.
    assert last.truth["time_s"] - first.truth["time_s"] == pytest.approx(2 * (1840 + 580) / 10e6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no header line"),
        (HEADER, "holds no rays"),
        ("snapshot,delay_ns,gain\n0,0,1", "no column doppler_hz"),
        ("delay_ns,doppler_hz,gain\n0,0,1", "snapshot or time_s"),
        ("snapshot,delay_ns,doppler_hz,power_db\n0,0,0,1", "power_db and phase_deg"),
        ("snapshot,delay_ns,doppler_hz,gain,phase_deg\n0,0,0,1,5", "real gain"),
        ("snapshot,delay_ns,doppler_hz,gain,gain\n0,0,0,1,1", "gain twice"),
        (PLAIN.replace("time_s", "time_ms"), "'time_ms' is unknown; give it as time_s"),
        (PLAIN.replace("diffuse", "difuse"), "give it as diffuse"),
        (HEADER + "0,0,0,1\n\n0,x,0,1", "line 4: delay_ns must be a number, .* not 'x'"),
        (HEADER + "0,0,0,nan", "line 2: gain must be finite"),
        (HEADER + "0,0,1e9,1", "line 2: doppler_hz must be from"),
        (HEADER + "0.5,0,0,1", "line 2: snapshot must be a whole"),
        (HEADER + "0,0,0", "line 2 has 3 cells"),
        (HEADER + '0,0,0,"1', "line 2 is not valid CSV"),
        (HEADER + '0,"1,200",0,1', "line 2: the comma .* decimals or thousands"),
        (HEADER + '0,"1.200,5",0,1', "line 2: .* no thousands separators"),
        (HEADER + "0,3e-7,0,1", "looks like seconds"),
        (HEADER + "0,0,0,0", "gains are zero"),
        (HEADER + "0,0,0,1\n1,0,0,1\n1,1e6,0,1", "snapshot at line 3 span"),
        (PLAIN.replace("0,2,700", "0,3,700"), "line 3: time_s is 3.0, but line 2"),
        (PLAIN.replace("2.1", "2.0001"), "snapshot at line 4 .* times must rise"),
    ],
)
def test_broken_csv_names_its_fault(tmp_path, text, cause):
    (tmp_path / "rays.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        list(ray_frames(tmp_path / "rays.csv"))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"gain": [1, 1]}, "gain has 2 values, but delay_ns has 3"),
        ({"gain": np.ones((3, 2))}, r"gain must be a vector .* \(3, 2\)"),
        ({"gain": np.array([1, None, 1])}, "not a readable .npz"),
        ({"snapshot": [1, 1, 2]}, "index 2: snapshot 2 has no time"),
    ],
)
def test_a_broken_npz_names_its_fault(tmp_path, changes, cause):
    np.savez(tmp_path / "rays.npz", **ARRAYS | changes)
    with pytest.raises(InputError, match=cause):
        read_rays(tmp_path / "rays.npz")


def test_the_command_sends_frames_through_the_rays(tmp_path):
    (tmp_path / "rays.csv").write_text(PLAIN.replace("j,1", "j,0"))
    gr_multipath("simulate", "--rays", "rays.csv", "--snr", 35, "--cfo", 2e4, cwd=tmp_path)
    gr_multipath("replay", "simulated", "-o", "out.jsonl", cwd=tmp_path)
    records, truths = lines_of(tmp_path / "out.jsonl"), lines_of(tmp_path / "simulated.truth.jsonl")
    assert [record["time_s"] for record in records] == pytest.approx([58e-6, 0.100058], abs=2e-7)
    assert (tmp_path / "simulated.sigmf-data").stat().st_size < 200_000
    for first, echo in (records[0]["paths"], truths[0]["paths"]):
        assert (echo["delay_ns"], echo["doppler_hz"] / 10) == pytest.approx((400, -30), abs=1)
        # The Doppler acts for 20.8 us, and the carrier offset is delayed by 400 ns.
        expected = -0.5j * np.exp(-2j * np.pi * (300 * 20.8e-6 + 2e4 * 400e-9))
        assert complex(*echo["gain"]) / complex(*first["gain"]) == pytest.approx(expected, abs=0.008)

    (tmp_path / "rays.csv").write_text(PLAIN.replace("2.1", "1"))
    assert "line 4" in gr_multipath("simulate", "--rays", "rays.csv", status=2, cwd=tmp_path).stderr
    assert lines_of(tmp_path / "simulated.truth.jsonl") == truths
