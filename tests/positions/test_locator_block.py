"""A simulated drive, from its samples to its distances."""

import argparse
import csv
from dataclasses import replace

import numpy as np
import pytest
import yaml
from chains import messages_in, uhd_tags
from commands import ROOT
from gnuradio import blocks, gr, multipath
from gnuradio.multipath.blocks.locator import locator
from gnuradio.multipath.cli.positions import Positions, add_position_flags
from gnuradio.multipath.positions import Locator, Position, message_frame, on_plane
from gnuradio.multipath.simulation import Radios, Scene
from gnuradio.multipath.simulation.traffic import render
from mako.template import Template
from mock_gpsd import MockGpsd, tpv
from position_samples import CAR, UTC

ORIGIN, SCENE = Position(52.1, -0.7), Scene.load("highway")
VEHICLES = {vehicle.address: vehicle for vehicle in SCENE.vehicles}
RECORD = {"psdu": message_frame("cam", CAR, UTC), "fcs_ok": True, "utc": None}


def place(mover, time):
    return on_plane(ORIGIN, *mover.at(time)[:2], mover.velocity[:2])


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    """The samples, their tags and the receiver's log. The messages' positions are up to 0.3 s old."""
    rng, radios, bursts = np.random.default_rng(1), Radios(snr_db=25), []
    for index, burst in enumerate(list(SCENE.bursts(radios, rng))[::3]):
        vehicle, time = VEHICLES[burst.psdu[10:16].hex(":")], burst.start / 10e6 - rng.uniform(0, 0.3)
        message = "cam" if vehicle is SCENE.vehicles[0] else "bsm"
        psdu = message_frame(message, place(vehicle, time), UTC + time, vehicle.address, index, length=300)
        bursts.append(replace(burst, psdu=psdu))
    pieces, tags, count, end = [], [], 0, None
    for start, samples in render(bursts, radios, 10e6, rng, skip_silence=True):
        tags += uhd_tags(count, UTC + start / 10e6) if start != end else []
        pieces.append(samples)
        count, end = count + len(samples), start + len(samples)
    log = tmp_path_factory.mktemp("drive") / "drive.csv"
    with log.open("w") as file:
        fixes = [(UTC + time, *place(SCENE.receiver, time)[:2]) for time in range(5)]
        csv.writer(file).writerows([("utc", "latitude", "longitude"), *fixes])
    return np.concatenate(pieces), tags, log


def measured(drive, block, path=None, **settings):
    graph, chain, store = gr.top_block(), multipath.sounder(**settings), blocks.message_debug()
    graph.connect(blocks.vector_source_c(drive[0], tags=drive[1]), chain)
    graph.msg_connect(chain, "paths", block, "paths")
    graph.msg_connect(block, "paths", store, "store")
    if sink := path and multipath.file_sink(path):
        graph.msg_connect(block, "paths", sink, "paths")
    graph.run()
    return messages_in(store)


@pytest.mark.parametrize("decode_only", [False, True])
def test_a_drives_distances_come_back(drive, tmp_path, decode_only):
    path = tmp_path / "out.jsonl"
    messages = measured(drive, locator(gps=drive[2]), path, psdu=True, decode_only=decode_only)
    stored = list(multipath.read_results(path))
    assert len(messages) == len(stored) == 27
    assert stored[0]["provenance"]["settings"]["gps"] == str(drive[2])
    for record in (*messages, *stored):
        distance, growth = VEHICLES[record["transmitter"]].distance(SCENE.receiver, record["utc"] - UTC)
        assert record["distance_m"] == pytest.approx(distance, abs=0.05)
        assert record["closing_speed_mps"] == pytest.approx(-growth, abs=0.05)
        assert record["receiver_position"]["speed_mps"] == pytest.approx(28, abs=0.01)
        assert tuple(record["sender_position"]) == Position._fields and "psdu" not in record


def test_the_block_follows_gpsd_and_keeps_the_psdu_on_request(drive, monkeypatch):
    # It starts as soon as the fixes have come, however long that takes.
    monkeypatch.setattr("gnuradio.multipath.positions.gpsd._PATIENCE_S", 60)
    with MockGpsd(tpv(UTC + 2) + tpv(UTC + 4)) as gpsd:
        last = measured(drive, locator(False, gpsd.name, psdu=True), psdu=True, decode_only=True)[-1]
    assert last["receiver_position"]["latitude_deg"] == 48 and len(last["psdu"]) == 300
    assert not {"sender_position", "distance_m"} & last.keys()


def test_the_block_says_once_that_it_lacks_the_psdu(drive, capfd):
    assert {record["sender_position"] for record in measured(drive, locator(), decode_only=True)} == {None}
    assert capfd.readouterr().err.count("switch on the sounder's psdu option") == 1


def test_a_sink_may_not_overwrite_the_log(drive):
    block = locator(gps=str(drive[2]))
    with pytest.raises(multipath.InputError, match="also an input"):
        multipath.file_sink(block.input_files[0])


def test_grc_makes_the_block_with_its_defaults():
    description = yaml.safe_load((ROOT / "grc" / "multipath_locator.block.yml").read_text())
    code = {each["id"]: each["default"] or "''" for each in description["parameters"]}
    make = Template(description["templates"]["make"]).render(**code)
    made = eval(make, {"multipath": multipath})
    assert made.provenance() == locator().provenance()


def test_stored_records_can_be_located_but_not_those_with_a_wrong_fcs():
    assert Locator().locate(RECORD | {"psdu": RECORD["psdu"].hex()})["sender_position"] == CAR._asdict()
    assert Locator().locate(RECORD | {"fcs_ok": False})["sender_position"] is None


def from_flags(*words, keep_psdu=False):
    parser = argparse.ArgumentParser()
    add_position_flags(parser)
    return Positions(parser.parse_args(words), keep_psdu, is_live=False)


def test_the_flags_apply_to_batches():
    assert (from_flags().apply([RECORD]), from_flags().settings, from_flags().account()) == ([RECORD], {}, "")
    assert "psdu" in from_flags("--positions", keep_psdu=True).apply([RECORD])[0]
    positions = from_flags("--positions", "--gps=-33.8577844,-70.2152967")
    first, second = positions.apply([RECORD, RECORD | {"psdu": bytes(40)}])
    assert first["distance_m"] == pytest.approx(110.92, abs=0.01) and second["distance_m"] is None
    assert "psdu" not in first and "psdu" in RECORD
    for part in ("sender's position is known in 1 of 2", "In 1 of them", "in 2 of 2", "from 111 to 111 m"):
        assert part in positions.account()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--gps", ""], "needs a file"),
        (["--gps-offset", "1"], "needs --gps"),
        (["--gps-gap", "1"], "needs --gps"),
        (["--sender-gps", "1,2", "--sender-gps", "3,4"], "write MAC=SOURCE"),
        (["--sender-gps", "car=1,2"], "MAC address"),
        (["--gps", "1,2", "--gps-gap", "nan"], "GPS gap"),
    ],
)
def test_flags_that_make_no_sense_are_refused(words, cause):
    with pytest.raises(multipath.InputError, match=cause):
        from_flags(*words)


def test_a_recording_cannot_take_its_position_from_gpsd():
    with MockGpsd() as gpsd, pytest.raises(multipath.InputError, match="the drive's log"):
        from_flags("--gps", gpsd.name)
