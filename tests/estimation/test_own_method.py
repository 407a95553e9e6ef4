"""A user's own estimator, through estimate_paths."""

from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import multipath
from gnuradio.multipath import Calibration, InputError, OfdmGrid, estimate_paths

GRID, TRUTH = OfdmGrid(), ([150e-9, 20e-9], [400.0, -100.0], [0.5j, 1])
X = np.ones((64, 52), complex)
Y = GRID.channel(*TRUTH, 64) + 0.01 * np.random.default_rng(0).normal(size=(64, 52, 2)) @ [1, 1j]


def giving(returned):
    def mine(Y, X, grid, delay_range, doppler_range):
        return returned

    return mine


def test_the_project_does_the_rest():
    calls = []

    def mine(*arguments):
        calls.append(arguments[2:])
        arguments[0][:] = 0  # which must not reach the residual
        return TRUTH

    result = estimate_paths(Y, X, method=mine)
    assert calls == [(GRID, (-50e-9, 250e-9), (-600, 600))]
    assert (list(result.delay), list(result.gain)) == ([20e-9, 150e-9], [1, 0.5j])
    assert np.isnan([result.delay_std, result.doppler_std]).all() and result.clock_ppm is None
    assert result.noise_variance == pytest.approx(2e-4, rel=0.1)
    assert np.abs(result.channel - GRID.channel(*TRUTH, 64)).max() < 1e-6


NAMED = dict(zip(("delay", "doppler", "gain", "delay_std"), (*TRUTH, [2e-9, 1e-9]), strict=True))


@pytest.mark.parametrize(
    "returned",
    [(*TRUTH, [2e-9, 1e-9]), (*TRUTH, [2e-9, 1e-9], {"rounds": 3}), NAMED, SimpleNamespace(**NAMED)],
)
def test_it_may_return_more(returned):
    result = estimate_paths(Y, X, method=giving(returned))
    assert list(result.delay_std) == [1e-9, 2e-9] and np.isnan(result.doppler_std).all()


@pytest.mark.parametrize("limit", [{"max_paths": 1}, {"dynamic_range_db": 3}, {"paths": 1}])
def test_what_the_settings_do_not_list_is_scatter(limit):
    result = estimate_paths(Y, X, method=giving(TRUTH), **limit)
    assert (list(result.gain), list(result.scatter.gain)) == ([1], [0.5j])
    assert result.scatter_db < 0 and result.residual < 1e-3


@pytest.mark.parametrize("nothing", [([], [], []), ([0.0], [0.0], [0])])
def test_it_may_find_nothing(nothing):
    assert len(estimate_paths(Y, X, method=giving(nothing)).delay) == 0


def test_a_calibration_reaches_it_in_x():
    response, seen = np.linspace(0.8, 1.2, 52), []

    def mine(Y, X, *_):
        seen.append(X[0])
        return TRUTH

    result = estimate_paths(Y * response, X, method=mine, calibration=Calibration(GRID, response))
    assert np.allclose(seen, response) and result.residual < 1e-3


@pytest.mark.parametrize(
    ("returned", "cause"),
    [
        (None, "three arrays .* not None"),
        (TRUTH[:2], "not a tuple of 2"),
        ("abc", "not a str"),
        (([0, 1e-7], [0], [1]), "2 delays, 1 Doppler shifts and 1 gains"),
        (([np.nan], [0], [1]), "NaN or infinity as a delay"),
        (([150], [0], [1]), "delays are in seconds"),
        (([1j], [0], [1]), "delay as real numbers"),
        (([0], ["a"], [1]), "doppler as real numbers"),
        (([0], [0], [[1, 2], [3]]), "gain as numbers"),
        (([0], [0], [1e200]), "gain that is beyond"),
        (np.zeros((3, 5000)).tolist(), "5000 paths"),
        ((*TRUTH, [-1, 1]), "negative delay_std"),
    ],
)
def test_nonsense_is_refused_by_name(returned, cause):
    with pytest.raises(InputError, match=f"method '.*mine' .*{cause}"):
        estimate_paths(Y, X, method=giving(returned))


@pytest.mark.parametrize("error", [ZeroDivisionError, SystemExit])
def test_an_exception_is_told_with_its_place(error):
    def mine(*_):
        raise error("no luck")

    with pytest.raises(
        InputError, match=rf"mine' raised {error.__name__}: no luck \(test_own_method.py, line"
    ):
        estimate_paths(Y, X, method=mine)


def test_a_name_is_looked_up_in_the_working_folder_or_as_a_file(tmp_path, monkeypatch):
    """The file has the name of a module that is already imported."""
    (tmp_path / "signal.py").write_text(f"number = 3\ndef mine(*_):\n    return {TRUTH}")
    (tmp_path / "broken.py").write_text("def mine(:")
    monkeypatch.chdir(tmp_path)
    for name in ("signal:mine", f"{tmp_path}/signal.py:mine"):
        assert len(estimate_paths(Y, X, method=name).delay) == 2
    for name, cause in {
        "signal:other": "signal has no 'other'",
        "signal:number": "is no function",
        "broken:mine": "SyntaxError",
        "absent:mine": "No module named 'absent'",
        "absent.py:mine": "no file absent.py",
        "mine": "MODULE:NAME",
    }.items():
        with pytest.raises(InputError, match=cause):
            estimate_paths(Y, X, method=name)


def test_what_it_cannot_do_is_refused():
    with pytest.raises(InputError, match="mine' is for one antenna"):
        estimate_paths([Y, Y], X, method=giving(TRUTH))
    with pytest.raises(InputError, match="mine' assumes perfect radios"):
        estimate_paths(Y, X, method=giving(TRUTH), radio_errors=True)


@pytest.mark.parametrize("name", ["self_calibrate", "radio_errors", "live", "psdu", "arrays"])
def test_text_is_no_switch(name):
    with pytest.raises(InputError, match=f"{name} must be True or False, not 'false'"):
        multipath.multipath_estimator(**{name: "false"})
