"""Feeds damaged signals to the receiver and damaged files to the readers, for a bounded time.

A case is known by its seed. It fails on any exception but InputError, on a result that is not finite, and on
taking more than ten seconds. docs/architecture.md tells how to run it under the sanitizers.
"""

import json
import sys
import tempfile
import time
import traceback
import warnings
from contextlib import suppress
from itertools import product
from pathlib import Path

from common import arguments_of  # isort: skip

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

import containers as forms
import numpy as np
from gnuradio.multipath import Calibration, InputError, OfdmGrid, map_reflectors, phy
from gnuradio.multipath.analysis.survey import Survey
from gnuradio.multipath.estimation.describe import add_fit
from gnuradio.multipath.estimation.joint import JointEstimator, job_for
from gnuradio.multipath.estimation.settings import FitSettings
from gnuradio.multipath.estimation.tracks import Tracker
from gnuradio.multipath.io.recordings import read_blocks
from gnuradio.multipath.io.recordings.opening import Reading, recordings_in
from gnuradio.multipath.kernels import kernels
from gnuradio.multipath.records import new_record
from gnuradio.multipath.simulation import MODELS, Radios, Scene, read_rays, simulate
from gnuradio.multipath.simulation.scene import HIGHWAY
from sites import records_of, scene_of

WILD_SAMPLES = [0, np.nan, np.inf, 1e-42, 1e-20, 1e14, 1e30, -3e38]
WILD_TEXT = [
    b"-1",
    b"0",
    b"1e999",
    b"NaN",
    b"null",
    b"true",
    b"[]",
    b"{}",
    b'""',
    b"9" * 30,
    b"1e-320",
    b'"\\u0000"',
]
ESTIMATOR = JointEstimator(OfdmGrid(), FitSettings(dynamic_range_db=40))


def fuzz_receiver(rng: np.random.Generator) -> None:
    radios = Radios(
        rng.choice([None, 0, 10, 30, 80]),
        rng.uniform(-4e5, 4e5) * rng.integers(2),
        rng.uniform(-150, 150) * rng.integers(2),
        dc=rng.choice([0, 0.3, 100]),
    )
    shape = {"length": int(5 * 819 ** rng.random()), "mcs": rng.integers(8), "gap": rng.choice([0, 30, 500])}
    samples, _ = simulate(
        rng.choice(list(MODELS)), 3, radios, fading=rng.random() < 0.3, seed=rng.integers(2**32), **shape
    )
    for _ in range(rng.integers(4)):
        part = samples[rng.integers(len(samples)) :][: int(3000 ** rng.random())]
        part[:] = [
            rng.choice(WILD_SAMPLES),
            part * rng.choice(WILD_SAMPLES),
            part + np.roll(samples, rng.integers(9999))[: len(part)],
            np.sign(part.real),
        ][rng.integers(4)]
    samples = samples[rng.choice([0, rng.integers(len(samples))]) :] * np.float32(
        10.0 ** rng.choice([0, rng.uniform(-25, 20)])
    )
    receiver, tracker = phy.Receiver(), Tracker()
    pieces = np.split(samples, np.sort(rng.integers(len(samples), size=4)))
    for frame in [frame for piece in pieces for frame in receiver.push(piece)] + receiver.flush():
        record = new_record(frame.header | {"time_s": frame.header["start_sample"] / 1e7})
        if frame.X is not None:
            add_fit(record, ESTIMATOR.fit([job_for(frame.Y, frame.X, frame.header)])[0], 1)
        record = tracker.follow(record)
        numbers = [
            value
            for part in (record, *record["paths"])
            for value in part.values()
            if isinstance(value, float)
        ]
        assert np.isfinite(numbers).all(), record


def read_recording(path: Path) -> None:
    for all_channels in (False, True):
        reading = Reading(None, None, 10e6, None, 0.0, None, 0, False, all_channels=all_channels)
        for open_one in recordings_in(path, reading).values():
            with suppress(InputError):
                for _ in read_blocks(open_one()):
                    pass


def read_compressed(path: Path) -> None:
    """Damage to a compressed file seldom gets past the decoder, so this compresses a damaged one."""
    read_recording(forms.compressed(path, "gz"))


def sample_files(folder: Path) -> list[tuple]:
    samples = np.ones(60, np.complex64)
    Calibration(OfdmGrid(), np.ones(52)).save(folder / "calibration.json")
    (folder / "scene.json").write_bytes(HIGHWAY.read_bytes())
    (folder / "street.json").write_bytes(HIGHWAY.with_name("street.json").read_bytes())
    (folder / "rays.csv").write_text(
        "snapshot,time_s,delay_ns,doppler_hz,gain_re,gain_im\n0,0,0,0,1,0\n1,0.1,90,50,0,0.3\n"
    )
    (folder / "results.jsonl").write_bytes(
        (kernels.to_json(simulate(seed=0)[1][0].truth(10e6) | {"psdu": None, "sequence": 1}) + b"\n") * 2
    )
    located = (json.dumps(each) + "\n" for each in records_of(scene_of(duration_s=0.5)))
    (folder / "located.jsonl").write_text("".join(located))
    captures = [
        {
            "core:sample_start": n,
            "core:global_index": 2 * n,
            "core:frequency": 1e9,
            "core:datetime": "2024-01-01T00:00:00Z",
        }
        for n in (0, 20)
    ]
    pair = np.random.default_rng(0).normal(size=(60, 4)).view(complex) / 2
    streams = [forms.save_sigmf(folder / name, samples, captures=captures) for name in ("left", "right")]
    collection = forms.save_collection(folder / "g.sigmf-collection", streams)
    members = [collection, *streams, *(path.with_suffix(".sigmf-data") for path in streams)]
    variables = {"rx": pair, "setup": {"fs": 12.5e6, "fc": 5.9e9}}
    recordings = [
        collection,
        forms.save_tar(folder / "h.sigmf", {path.name: path.read_bytes() for path in members}),
        forms.save_wav_with(folder / "i.wav", samples, forms.auxi(5_900_000_000), forms.chunk(b"LIST", b"x")),
        forms.save_npy(folder / "j.npy", np.asfortranarray(pair)),
        forms.save_sdriq(folder / "k.sdriq", samples, 24, 10**12),
        forms.save_iq_tar(folder / "l.iq.tar", pair, "int16"),
        forms.save_mat(folder / "m.mat", True, **variables),
        forms.save_mat(folder / "n.mat", False, **variables),
        forms.save_mat73(folder / "o.mat", **variables),
        forms.save_text(folder / "p.csv", pair),
        forms.save_text(folder / "q.txt", pair[:, 0], "f4", ";", "fs: 2e7\nI;Q"),
        *(
            forms.compressed(forms.save_wav(folder / "r.wav", pair[:, 0], "i2"), suffix)
            for suffix in ("gz", "zst", "xz")
        ),
        forms.save_wav(folder / "a.wav", samples, "i2"),
        forms.save_rf64_24_bit(folder / "b.wav", samples),
        forms.save_npy(folder / "c.npy", samples),
        forms.save_gr_metadata(folder / "d.dat", samples, False),
        forms.save_sigmf(
            folder / "e", samples, captures=captures, sample_rate=12.5e6, num_channels=1, offset=0
        ),
        forms.save_archive(folder / "f", samples),
    ]
    others = [
        (folder / "calibration.json", Calibration.load),
        (folder / "scene.json", Scene.load),
        (folder / "street.json", Scene.load),
        (folder / "rays.csv", read_rays),
        (folder / "results.jsonl", lambda path: Survey([path])),
        (folder / "located.jsonl", map_reflectors),
    ]
    return [
        (path, path.read_bytes(), read)
        for path, read in [*product(recordings, (read_recording, read_compressed)), *others]
    ]


def fuzz_reader(rng: np.random.Generator, files: list[tuple]) -> None:
    path, original, read = files[rng.integers(len(files))]
    content = bytearray(original)
    for _ in range(rng.integers(1, 4)):
        start = rng.integers(min(len(content), rng.choice([64, 400, 9999])) + 1)
        if rng.random() < 0.5 and (colon := content.find(b": ", start)) > 0:  # a JSON value
            end = min(
                position
                for mark in (b",", b"\n", b"}")
                if (position := (content + mark).find(mark, colon)) >= 0
            )
            content[colon + 2 : end] = WILD_TEXT[rng.integers(len(WILD_TEXT))]
        else:
            size = rng.choice([1, 2, 4, 8])
            content[start : start + size * rng.choice([0, 1, 1, 1, 999])] = [
                rng.bytes(size),
                b"\xff" * size,
                bytes(size),
            ][rng.integers(3)]
    path.write_bytes(content)
    with suppress(InputError):
        read(path)
    path.write_bytes(original)


def main() -> int:
    arguments = arguments_of(__doc__, seconds=120, first_seed=0)
    warnings.simplefilter("ignore")
    failures = 0
    with tempfile.TemporaryDirectory() as folder:
        files = sample_files(Path(folder))
        for name, case in (("receiver", fuzz_receiver), ("readers", lambda rng: fuzz_reader(rng, files))):
            seed, deadline = arguments.first_seed, time.monotonic() + arguments.seconds / 2
            while (started := time.monotonic()) < deadline and failures < 10:
                try:
                    case(np.random.default_rng(seed))
                    assert time.monotonic() - started < 10, "too slow"
                except Exception:
                    failures += 1
                    print(f"{name}, seed {seed}:\n{traceback.format_exc(-2)}", flush=True)
                seed += 1
            print(f"{name}: {seed - arguments.first_seed} cases")
    print(f"{failures} failures")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
