import hashlib
import json

import numpy as np
import pytest
from gnuradio.multipath import InputError, phy
from gnuradio.multipath.phy.mac import check_address, sequence_of, tid_of, transmitter_of, with_fcs


@pytest.mark.parametrize("mcs", range(8))
def test_reproduces_another_transmitters_samples(recordings, mcs):
    samples = np.fromfile(recordings / f"reference/mcs{mcs}.cf32", np.complex64)
    expected = json.loads((recordings / "expected.json").read_text())[f"reference/mcs{mcs}.cf32"]["frames"]
    for frame, known in zip(phy.receive(samples), expected, strict=True):
        header = frame.header
        assert hashlib.sha256(header["psdu"]).hexdigest()[:16] == known["sha256"]
        ours = phy.transmit(header["psdu"], mcs, header["seed"])
        np.testing.assert_allclose(ours, samples[known["start"] :][: len(ours)], atol=2e-6)


@pytest.mark.parametrize("name", ["annex_example", "annex_example_bad_fcs"])
def test_reproduces_the_standards_example(recordings, name):
    printed = np.fromfile(recordings / f"reference/{name}.cf32", np.complex64)
    (frame,) = phy.receive(printed, 20e6)
    assert (frame.header["seed"], frame.header["fcs_ok"]) == (0b1011101, name == "annex_example")
    ours = phy.transmit(frame.header["psdu"], 5) * (52**0.5 / 64)
    # The table has three decimals.
    np.testing.assert_allclose(ours.view(np.float32), printed.view(np.float32), atol=1e-3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((b"", 0), "length"),
        ((bytes(4096), 0), "length"),
        ((b"x", 8), "mcs"),
        ((b"x", 0, 128), "seed"),
        ((b"x", 0, 1, 1), "service"),
    ],
)
def test_refuses_impossible_frames(arguments, cause):
    with pytest.raises(InputError, match=cause):
        phy.transmit(*arguments)


def test_mac_fields():
    psdu = phy.data_frame(b"hello", "0A-1B-2C-3D-4E-5F", 1234)
    assert (phy.fcs_ok(psdu), transmitter_of(psdu), sequence_of(psdu)) == (True, "0a:1b:2c:3d:4e:5f", 1234)
    assert not phy.fcs_ok(psdu[:-1] + bytes([psdu[-1] ^ 1]))
    ack, rts = phy.with_fcs(b"\xd4" + bytes(9)), phy.with_fcs(b"\xb4" + bytes(9) + b"ABCDEF")
    assert (transmitter_of(ack), transmitter_of(rts), sequence_of(rts)) == (None, "40:42:43:44:45:46", None)
    with pytest.raises(InputError, match="not a MAC address"):
        check_address("12:34")


@pytest.mark.parametrize(
    ("control", "tid"), [(b"\x88\x00", 6), (b"\x88\x03", 3), (b"\x08\x00", None), (b"\x80\x00", None)]
)
def test_only_a_qos_data_frame_names_a_queue(control, tid):
    assert tid_of(with_fcs(control + bytes(22) + b"\x26\x00" + bytes(4) + b"\x03\x00")) == tid
