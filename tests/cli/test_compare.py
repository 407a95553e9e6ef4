"""`compare`, and the example of a user's estimator."""

import re

import numpy as np
import pytest
from commands import ROOT, gr_multipath
from frames import by_hand, noise, qam
from gnuradio.multipath import OfdmGrid, estimate_paths

ESPRIT = f"{ROOT}/examples/esprit.py:esprit"
PATHS = [(0, 100, 1), (180e-9, -900, 0.4j), (700e-9, 100, -0.2)]
RANGES = {"delay_range": (-800e-9, 2000e-9), "doppler_range": (-3000, 3000)}


@pytest.mark.parametrize("k", [OfdmGrid.subcarriers, range(30, -10, -1)])
@pytest.mark.parametrize("holes", [0, 0.05])
def test_the_example_finds_paths_and_their_number(k, holes):
    rng = np.random.default_rng(0)
    X = qam(rng, (100, len(k))) * (rng.random((100, len(k))) >= holes)
    Y = X * by_hand(PATHS, 100, np.array(k)) + noise(rng, X.shape, 1e-2)
    found = estimate_paths(Y, X, method=ESPRIT, grid=OfdmGrid(k), **RANGES)
    delay, doppler, gain = zip(*PATHS, strict=True)
    assert found.delay == pytest.approx(delay, abs=3e-9) and found.doppler == pytest.approx(doppler, abs=30)
    assert found.gain == pytest.approx(gain, abs=0.03)


@pytest.mark.parametrize("variance", [0, 1])
def test_the_example_finds_nothing_in_noise(variance):
    Y = noise(np.random.default_rng(0), (100, 52), variance)
    assert len(estimate_paths(Y, np.ones(Y.shape), method=ESPRIT, **RANGES).delay) == 0


def test_methods_are_scored_beside_ours(tmp_path):
    (tmp_path / "mine.py").write_text("def blind(*_):\n    return [], [], []")
    done = gr_multipath("compare", "--method", ESPRIT, "--method", "mine:blind", "--trials", 4, cwd=tmp_path)

    def rows(name):
        return [row.split() for row in re.findall(rf"^  {re.escape(name)} (.*)", done.stdout, re.MULTILINE)]

    for name, error_db in (("joint", -35), (ESPRIT, -15)):
        *_, (snr, missed, delay, doppler), street = rows(name)
        assert (snr, missed) == ("40", "0%") and 0.3 < float(delay) < 4 and 0.3 < float(doppler) < 4
        assert float(street[0]) < error_db
    assert rows("mine:blind")[0] == ["20", "100%", "-", "-"] and rows("mine:blind")[3][0] == "0.0"
    assert done.stderr == ""


@pytest.mark.parametrize(
    ("flags", "said"),
    [(["--method", "mine:bad"], "'mine:bad' raised ZeroDivisionError"), (["--trials", 0], "--trials must")],
)
def test_what_cannot_be_scored_gives_one_line(tmp_path, flags, said):
    (tmp_path / "mine.py").write_text("def bad(*_):\n    1 / 0")
    (line,) = gr_multipath("compare", "--trials", 1, *flags, cwd=tmp_path, status=2).stderr.splitlines()
    assert said in line
