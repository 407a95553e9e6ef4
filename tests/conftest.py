import os
from pathlib import Path

import pytest
from hypothesis import settings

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
