"""Keeps a release's interface, and small files written by it, for test_promises.py.

    ./run python tests/promises/keep_release.py [NAME]

Run it once at each release, and commit the new folder under releases/. It is named after the version, unless
a name is given. Never change an older one.
"""

import json
import os
import sys
from pathlib import Path

import yaml

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import interface
from gnuradio import multipath
from gnuradio.multipath.cli.main import main

FORMATS = ("jsonl", "csv", "npz", "mat", "pcap", "sigmf-meta")
SCENE = {
    "format": 1,
    "comment": "It uses every key.",
    "duration_s": 0.2,
    "center_freq_hz": 5.89e9,
    "bandwidth_hz": 10e6,
    "snr_db": 28,
    "receiver": {"position_m": [0, 0, 1.5], "velocity_mps": [20, 0]},
    "vehicles": [
        {
            "address": "02:00:00:00:00:07",
            "position_m": [80, 4],
            "velocity_mps": [-15, 0],
            "length": 100,
            "mcs": 4,
            "frames_per_second": 15,
            "clock_ppm": 4,
            "blocked_s": [[0.14, 0.16]],
        }
    ],
    "reflectors": [{"name": "lorry", "position_m": [150, -8], "velocity_mps": [10, 0], "loss_db": 2}],
}
# Each adds the keys that its format brought.
SCENE_2 = SCENE | {
    "format": 2,
    "duration_s": 2.0,
    "origin_deg": [48.1, 11.5],
    "start_utc": "2024-05-17T09:30:00Z",
    "vehicles": [SCENE["vehicles"][0] | {"length": 200, "frames_per_second": 9, "message": "cam"}],
    "reflectors": [{"name": "post", "position_m": [130, -28], "loss_db": 3, "count": 2, "step_m": [35, 0]}],
    "walls": [{"name": "house", "corners_m": [[0, 60], [120, 60]], "loss_db": 5, "scattering": 0.2}],
    "bounces": 2,
    "scatter_spacing_m": 40,
}
SCENE_3 = SCENE_2 | {
    "format": 3,
    "path_loss_exponent": 2,
    "receiver": SCENE["receiver"] | {"antenna_axis": [0, 1]},
}
# name: (block id, the parameters that differ from the defaults)
BLOCKS = {
    "source": ("recording_source", {"file": "recording.sigmf-meta"}),
    "sync": ("frame_sync", {}),
    "demodulator": ("ofdm_demodulator", {}),
    "decoder": ("frame_decoder", {}),
    "reencoder": ("symbol_reencoder", {}),
    "estimator": ("estimator", {"calibration": "calibration.json", "max_paths": "5"}),
    "tracker": ("path_tracker", {}),
    "stages_sink": ("file_sink", {"file": "stages.jsonl"}),
    "sender": ("transmitter", {"frames": "3"}),
    "air": ("channel", {"model": "urban-nlos", "snr_db": "30"}),
    "chain": ("sounder", {"delay_range": "(-200, 900)"}),
    "chain_sink": ("file_sink", {"file": "chain.jsonl"}),
}
CONNECTIONS = """source 0 sync 0, sync 0 demodulator 0, demodulator 0 decoder 0, decoder 0 reencoder 0,
    reencoder 0 estimator 0, reencoder 1 estimator 1, estimator paths tracker paths,
    tracker paths stages_sink paths, sender 0 air 0, air 0 chain 0, chain paths chain_sink paths"""


def flowgraph(grc_folder):
    """It has every parameter spelt out, as GRC saves them."""
    blocks = []
    for index, (name, (kind, changes)) in enumerate(BLOCKS.items()):
        description = yaml.safe_load((grc_folder / f"multipath_{kind}.block.yml").read_text())
        defaults = {each["id"]: each.get("default", "") for each in description.get("parameters", ())}
        states = {
            "coordinate": [8 + 260 * (index % 4), 120 + 200 * (index // 4)],
            "rotation": 0,
            "state": "enabled",
        }
        blocks.append(
            {"name": name, "id": description["id"], "parameters": defaults | changes, "states": states}
        )
    return {
        "options": {
            "parameters": {"id": "flowgraph", "generate_options": "no_gui", "run_options": "run"},
            "states": {"coordinate": [8, 8], "rotation": 0, "state": "enabled"},
        },
        "blocks": blocks,
        "connections": [connection.split() for connection in CONNECTIONS.split(",")],
        "metadata": {"file_format": 1},
    }


def run(command):
    if main(command.split()):
        sys.exit(f"gr_multipath {command} failed")


def keep_a_drive():
    """Results with angles, positions and a learnt response, and the files that are made from such a drive."""
    Path("scene-2.json").write_text(json.dumps(SCENE_2, indent=1) + "\n")
    Path("scene-3.json").write_text(json.dumps(SCENE_3, indent=1) + "\n")
    run("simulate --splitter --antennas 2 --antenna-phase 0 40 --frames 20 --snr 40 --droop 2 -o made")
    run("calibrate made --antenna-spacing 0.0254 -o calibration-antennas.json")
    run("simulate --scene street --droop 2 -o made")
    run("calibrate made --self -o calibration-self.json")
    run("simulate --scene scene-3.json --antennas 2 --droop 2 -o made")
    flags = "--antenna-spacing 0.0254 --positions --gps made.gps.csv --self-calibrate"
    run(f"replay made {flags} -o drive.jsonl -o drive.csv -o drive.npz")
    run("model drive.jsonl -o model.json")
    for file in Path().glob("made.*"):
        file.unlink()


def keep(folder, grc_folder):
    folder.mkdir(parents=True)
    os.chdir(folder)  # so that the files name each other without a folder
    Path("scene.json").write_text(json.dumps(SCENE, indent=1) + "\n")
    run("simulate --scene scene.json --format ci8 --droop 2 -o recording")
    run("simulate --model awgn --frames 20 --snr 40 --droop 2 -o cable")
    run("calibrate cable -o calibration.json")
    for file in (*Path().glob("cable.*"), Path("recording.truth.jsonl")):
        file.unlink()
    outputs = " ".join(f"-o results.{extension}" for extension in FORMATS)
    run(f"replay recording.sigmf-meta --calibration calibration.json --psdu --arrays {outputs}")
    Path("flowgraph.grc").write_text(yaml.safe_dump(flowgraph(grc_folder), sort_keys=False))
    keep_a_drive()

    sections = interface.describe(grc_folder)
    sections |= {file.stem: interface.scene_geometry(file) for file in sorted(Path().glob("scene*.json"))}
    parts = (
        f' "{section}": {{\n'
        + ",\n".join(f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items())
        + "\n }"
        for section, entries in sections.items()
    )
    Path("interface.json").write_text("{\n" + ",\n".join(parts) + "\n}\n")


if __name__ == "__main__":
    name = sys.argv[1] if len(sys.argv) > 1 else multipath.__version__
    folder = Path(__file__).resolve().with_name("releases") / name
    if folder.exists():
        sys.exit(f"release {name} is already kept; raise the version first")
    keep(folder, Path(os.environ["GRC_BLOCKS_PATH"].split(":")[0]))
