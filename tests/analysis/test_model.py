"""A drive becomes a tapped-delay-line model, which is stored and played."""

import json

import numpy as np
import pytest
from drives import gaussian, measured, record_of, write_records
from frames import measure
from gnuradio.multipath import ChannelModel, InputError, channel_statistics, distil_model
from gnuradio.multipath.cli.main import main
from gnuradio.multipath.simulation import MODELS, Radios, Rays, Scene, simulate
from gnuradio.multipath.simulation.model_fading import draw_model_paths

# A file of format 1, which every later release must read in this way.
STORED = """{
  "kind": "gr-multipath channel model", "format": 1, "frames": 500,
  "transmitter": "02:00:00:00:00:01", "center_freq_hz": 5900000000.0,
  "taps": [
    {"delay_ns": 0.0, "power_db": 0.0, "rice_factor_db": 6.0, "doppler_hz": 0.0,
     "doppler_quantiles_hz": [-400.0, 400.0]},
    {"delay_ns": 350.0, "power_db": -6.0, "rice_factor_db": -40.0, "doppler_hz": 0.0,
     "doppler_quantiles_hz": [-900.0, -700.0, -100.0]},
    {"delay_ns": 800.0, "power_db": -10.0, "rice_factor_db": 40.0, "doppler_hz": 500.0,
     "doppler_quantiles_hz": [0.0, 0.0]}
  ]
}"""


def column(model, name):
    return [getattr(tap, name) for tap in model.taps]


def drawn(model, count, rng):
    """The records that a perfect sounder would give, if it could tell all rays apart."""
    draws = (Rays.from_paths(draw_model_paths(model, rng)) for _ in range(count))
    return [
        record_of(zip(1e9 * r.delay, r.doppler, r.gain, strict=True), n / 10) for n, r in enumerate(draws)
    ]


@pytest.fixture
def stored(tmp_path):
    (tmp_path / "model.json").write_text(STORED)
    return tmp_path / "model.json"


def test_highway_nlos_from_500_frames(tmp_path, capsys):
    records = measure(simulate("highway-nlos", 500, Radios(25), fading=True, seed=0)[0])
    results = write_records(
        tmp_path / "in.jsonl", [r | {"time_s": r["start_sample"] / 10e6} for r in records]
    )
    assert main(["model", str(results), "-o", str(tmp_path / "model.json")]) == 0
    assert "Wrote 4 taps from 500 frames" in capsys.readouterr().out
    model = ChannelModel.load(tmp_path / "model.json")
    delays, dopplers, powers = np.transpose(MODELS["highway-nlos"])
    assert column(model, "delay_ns") == pytest.approx(delays, abs=5)
    assert column(model, "power_db") == pytest.approx(powers, abs=0.7)
    # A one-sided Jakes spectrum has its mean at 2 / pi of its edge, and a spread of sqrt(1/2 - 4 / pi^2).
    means, spreads = np.transpose([tap.doppler_moments() for tap in model.taps])
    assert means == pytest.approx(2 / np.pi * dopplers, abs=30)
    assert spreads == pytest.approx(0.308 * abs(dopplers), abs=30)
    assert model.taps[0].rice_factor_db > 20 and column(model, "steady_share")[1:] == [0, 0, 0]


def test_format_1_opens_whole_and_is_written_alike(stored, tmp_path):
    model = ChannelModel.load(stored)
    model.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == model.as_dict() == json.loads(STORED)
    assert column(model, "steady_share") == pytest.approx([0.8, 0, 1], abs=0.001)
    assert [tap.doppler_moments()[0] for tap in model.taps] == [0, -600, 500]


def test_a_model_that_is_played_comes_back(stored):
    model = ChannelModel.load(stored)
    records = drawn(model, 400, np.random.default_rng(0))
    for record, level in zip(records, np.geomspace(1, 0.01, 400), strict=True):
        for path in record["paths"]:
            path["gain"] = [level * part for part in path["gain"]]
    again = distil_model(records)
    assert column(again, "delay_ns") == pytest.approx([0, 350, 800], abs=3)
    assert column(again, "power_db") == pytest.approx([0, -6, -10], abs=0.6)
    assert column(again, "steady_share") == pytest.approx([0.8, 0, 1], abs=0.05)
    assert again.taps[2].doppler_hz == pytest.approx(500, abs=1)
    assert again.taps[0].dopplers_at([0.25, 0.75]) == pytest.approx([-200, 200], abs=60)
    assert again.taps[1].dopplers_at([0.25, 0.5, 0.75]) == pytest.approx([-800, -700, -400], abs=30)


def test_a_streets_model_keeps_its_spreads():
    bursts = list(Scene.load("street").bursts(Radios(), np.random.default_rng(0)))[::2]
    records = measured(bursts, 25)
    model = distil_model(records, dynamic_range_db=40)
    (street,), (played,) = (
        channel_statistics(each, 100) for each in (records, drawn(model, 600, np.random.default_rng(0)))
    )
    assert played.delay_spread_ns == pytest.approx(street.delay_spread_ns, rel=0.1)
    assert played.doppler_spread_hz == pytest.approx(street.doppler_spread_hz, rel=0.1)
    assert played.rice_factor_db == pytest.approx(street.rice_factor_db, abs=1.5)
    assert len(model.taps) == 12 and len(distil_model(records, max_taps=3, dynamic_range_db=40).taps) == 3


def test_the_busiest_sender_is_chosen(tmp_path, capsys):
    rng, other = np.random.default_rng(0), "02:00:00:00:00:02"
    records = [record_of([(0, 0, 1), (500, 0, gaussian(rng))], n / 10) for n in range(20)]
    records += [record_of([(0, 0, 1)], n / 10, transmitter=other) for n in range(12)]
    main(["model", str(write_records(tmp_path / "in.jsonl", records)), "-o", str(tmp_path / "model.json")])
    assert "2 senders have paths; using the busiest" in capsys.readouterr().err
    assert len(ChannelModel.load(tmp_path / "model.json").taps) == 2
    assert len(distil_model(iter(records), other).taps) == 1


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"format": 1', '"format": 2', "upgrade gr-multipath"),
        ("channel model", "calibration", "is not a channel model"),
        ('"delay_ns": 350.0', '"delay": 350.0', "tap 2: it has the unknown key 'delay'"),
        ('"delay_ns": 350.0,', "", "tap 2: it lacks delay_ns"),
        ("350.0", "-1", "tap 2: delay_ns must be"),
        ("-6.0", "NaN", "tap 2: power_db must be"),
        ("[-400.0, 400.0]", "[400, -400]", "rising order"),
        ("[0.0, 0.0]", "0", "tap 3: doppler_quantiles_hz must be a list"),
        ('"taps": [', '"taps": [3,', "tap 1: it must be an object"),
    ],
)
def test_a_bad_file_is_refused(stored, old, new, cause):
    stored.write_text(STORED.replace(old, new))
    with pytest.raises(InputError, match=cause):
        ChannelModel.load(stored)
