"""A flowgraph gives back what it took. Its buffers are SysV segments, which can be counted."""

import json
import sys
from pathlib import Path

import pytest
from commands import run, with_own_segments


@pytest.mark.parametrize(
    "script",
    [
        "into_a_stock_block",
        "without_messages",
        "decoding_only",
        "disconnected",
        "single_blocks",
        "simulated",
        "held_only_by_the_flowgraph",
        "reused",
        "sounder_in_a_users_block",
        "single_blocks_in_a_users_block",
        "outliving_a_users_block",
        "rewired",
        "replaced_while_running",
        "a_recording_stopped_early",
        "in_a_users_cycle",
    ],
)
def test_a_dropped_flowgraph_leaves_nothing(simulated, tmp_path, script):
    simulated[1].tofile(tmp_path / "in.cf32")
    program = Path(__file__).with_name("lifetimes.py")
    done = run(*with_own_segments(), sys.executable, program, script, tmp_path / "in.cf32", timeout=90)
    for left in json.loads(done.stdout.splitlines()[-1]):
        assert left == {"segments": 0, "alive": []}
    assert "fault" not in done.stderr


FAILING = """
from gnuradio import multipath
def refuse(*_):
    raise multipath.InputError("planted")
multipath.frame_sync._mark = refuse
"""
REPLAY = """
import sys
from pathlib import Path
from gnuradio.multipath.batch import measuring
from gnuradio.multipath.blocks.core.base import Block
from gnuradio.multipath.cli.main import main
play = measuring.play
def counting(*arguments):
    print("left:", len(Path("/proc/sysvipc/shm").read_text().splitlines()) - 1, len(Block.instances()))
    return play(*arguments)
measuring.play = counting
sys.exit(main())
"""


@pytest.mark.parametrize("failing", [False, True])
def test_replay_keeps_nothing_of_the_files_before(simulated, failing):
    """An error's traceback holds the blocks."""
    command = [sys.executable, "-c", FAILING * failing + REPLAY, "replay", *[simulated[0]] * 6]
    done = run(*with_own_segments(), *command, status=2 * failing)
    assert [line for line in done.stdout.splitlines() if line.startswith("left:")] == ["left: 0 0"] * 6
