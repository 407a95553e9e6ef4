import os
import signal
import subprocess
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A shell starts a background job with Ctrl-C ignored, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def recordings():
    """The folder of real recordings, which is no part of the project."""
    default = Path(__file__).resolve().parents[2] / "shared" / "recordings"
    folder = Path(os.environ.get("MULTIPATH_RECORDINGS", default))
    if not folder.is_dir():
        # CI must have them; a clone that stands alone need not.
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up(f"no real recordings in {folder}; set MULTIPATH_RECORDINGS")
    return folder


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """Twelve 400-byte frames over highway-los in a raw file: (path, samples, bursts)."""
    from gnuradio.multipath.simulation import Radios, simulate

    samples, bursts = simulate("highway-los", 12, Radios(snr_db=30, cfo_hz=20e3, clock_ppm=3), seed=1)
    path = tmp_path_factory.mktemp("simulated") / "frames.cf32"
    samples.tofile(path)
    return path, samples, bursts


@pytest.fixture(scope="session")
def screen():
    """The name of a virtual X display."""
    server = subprocess.Popen(
        ["Xvfb", "-displayfd", "1", "-screen", "0", "1400x1000x24", "-nolisten", "tcp", "-noreset"],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    )
    yield f":{int(server.stdout.readline())}"
    server.terminate()
    server.wait()
