import os
from pathlib import Path

import numpy as np
import pytest
from commands import run
from scipy.signal import resample


@pytest.fixture(scope="session")
def driver(tmp_path_factory):
    """The environment in which Soapy finds the test driver."""
    folder = tmp_path_factory.mktemp("soapy")
    source = Path(__file__).with_name("file_radio.cc")
    run(
        "g++",
        "-std=c++17",
        "-O1",
        "-Wall",
        "-Werror",
        "-shared",
        "-fPIC",
        source,
        "-lSoapySDR",
        "-o",
        folder / "file_radio.so",
    )
    return os.environ | {"SOAPY_SDR_PLUGIN_PATH": str(folder)}


@pytest.fixture
def air(simulated, tmp_path):
    """Writes the simulated frames as a radio at this rate would get them, and gives the device arguments."""

    def write(rate=10e6, level=0.12, silence=0):
        samples = np.pad(simulated[1], (0, -len(simulated[1]) % 2400 + silence))
        samples = level * resample(samples, round(len(samples) * rate / 10e6))
        samples.astype(np.complex64).tofile(tmp_path / "air.cf32")
        return f"driver=file,file={tmp_path / 'air.cf32'},log={tmp_path / 'settings.json'}"

    return write
