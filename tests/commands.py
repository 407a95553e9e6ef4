"""Runs gr_multipath as a user would."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
COMMAND = [sys.executable, str(ROOT / "apps" / "gr_multipath")]


def run(*command, status=0, timeout=200, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=timeout, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == status, done.stdout[-3000:] + done.stderr[-3000:]
    return done


def gr_multipath(*arguments, **options):
    return run(*COMMAND, *arguments, **options)


def lines_of(path):
    """A result file's records, without the provenance."""
    records = [json.loads(line) for line in Path(path).read_text().splitlines()]
    return [{key: value for key, value in record.items() if key != "provenance"} for record in records]


def _unshared(flag, purpose):
    for prefix in (["unshare", f"-{flag}"], ["unshare", f"-r{flag}"]):
        if subprocess.run([*prefix, "true"], capture_output=True).returncode == 0:
            return prefix
    pytest.skip(f"{purpose} under `unshare -{flag}`, which is not permitted here")


def without_network():
    """The prefix of a command that opens a radio, since that searches the network."""
    return _unshared("n", "a radio is only opened")


def with_own_segments():
    """The prefix of a command that counts SysV segments, or may leak them: the machine has only 4096."""
    return _unshared("i", "segments are only counted")
