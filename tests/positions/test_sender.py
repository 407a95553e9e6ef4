import numpy as np
import pytest
from commands import run
from gnuradio.multipath import InputError
from gnuradio.multipath.io.results import WriterOptions, open_writer
from gnuradio.multipath.positions import Locator, Position, message_frame, read_report, separation
from gnuradio.multipath.positions.times import its_time, utc_of
from position_samples import (
    CAR,
    GEONET,
    MULTI_HOP,
    UTC,
    WSMP,
    forms,
    frame,
    fuzz_message,
    geonet,
    packet_of,
    signed_later,
)

FORMS = forms()
# Where the fields lie in an unsigned packet, as (first bit, width).
CAM_AT, BSM_AT = 8 * 44, 8 * 10
BITS = {
    "cam": {"latitude": (CAM_AT + 76, 31), "longitude": (CAM_AT + 107, 32), "container": (CAM_AT + 199, 2)},
    "bsm": {"latitude": (BSM_AT + 58, 31), "longitude": (BSM_AT + 89, 32), "gear": (BSM_AT + 169, 3)},
}
BITS["cam"]["accuracy"], BITS["bsm"]["accuracy"] = (CAM_AT + 139, 12), (BSM_AT + 137, 8)
BITS["cam"]["extended"], BITS["bsm"]["time"] = (CAM_AT + 67, 1), (BSM_AT + 42, 16)


def changed(message, field, value):
    packet, (first, width) = packet_of(message), BITS[message][field]
    bits = f"{int.from_bytes(packet, 'big'):0{8 * len(packet)}b}"
    bits = f"{bits[:first]}{value:0{width}b}{bits[first + width :]}"
    return frame((GEONET if message == "cam" else WSMP) + int(bits, 2).to_bytes(len(packet), "big"))


def sender(psdu, utc=None):
    found = Locator().locate({"psdu": psdu, "fcs_ok": True, "utc": utc})["sender_position"]
    return found and Position(**found)


def dissected(frames, fields, folder):
    writer = open_writer(folder / "frames.pcap", WriterOptions())
    header = {"time_s": 0, "fcs_ok": True, "mcs": 2, "snr_db": 20, "center_freq_hz": 5.9e9}
    writer.write([header | {"psdu": psdu, "length": len(psdu)} for psdu in frames])
    writer.close()
    flags = [word for field in ("_ws.malformed", *fields) for word in ("-e", field)]
    lines = run("tshark", "-n", "-r", folder / "frames.pcap", "-T", "fields", *flags).stdout.splitlines()
    rows = [line.split("\t") for line in lines]
    assert [row[0] for row in rows] == [""] * len(frames)
    return [row[1:] for row in rows]


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_position_and_its_time(name):
    report = read_report(FORMS[name])
    assert report.position == pytest.approx(CAR, abs=1e-9)
    assert report.stamp.age(UTC + 0.25) == pytest.approx(0.25, abs=1e-3)
    assert report.signed_utc == (UTC if name.endswith("signed") else None)


def test_wireshark_reads_the_same_from_cams(tmp_path):
    rng = np.random.default_rng(1)
    positions = [Position(*rng.uniform((-90, -180, 0, 0), (90, 180, 160, 359.9))) for _ in range(40)]
    frames = [
        message_frame("cam", position, UTC + index, signed=index % 2, length=300)
        for index, position in enumerate(positions)
    ]
    fields = ["its.latitude", "its.longitude", "its.speedValue", "its.headingValue"]
    fields += [f"geonw.src_pos.{name}" for name in ("lat", "long", "speed", "hdg")]
    rows = dissected(frames, [*fields, "cam.generationDeltaTime"], tmp_path)
    for position, psdu, row in zip(positions, frames, rows, strict=True):
        report, units = read_report(psdu), (1e7, 1e7, 100, 10)
        sent, read = (np.round(np.multiply(each, units)).tolist() for each in (position, report.position))
        assert list(map(int, row)) == [*sent, *read, report.stamp.milliseconds] and sent == read


def test_wireshark_reads_the_same_from_all_geonetworking_headers(tmp_path):
    frames = [psdu for name, psdu in FORMS.items() if not name.startswith("bsm")]
    rows = dissected(frames, ["geonw.src_pos.lat", "geonw.src_pos.long", "geonw.src_pos.speed"], tmp_path)
    assert rows == [["-338567844", "-702152967", "2750"]] * len(frames)


def test_wireshark_finds_the_bsm_in_its_envelopes(tmp_path):
    """Wireshark 4.0 has no dissector for the BSM itself."""
    frames = [FORMS[name] for name in ("bsm", "bsm signed", "bsm epd", "bsm elements")]
    rows = dissected(
        frames, ["wsmp.psid", "ieee1609dot2.unsecuredData", "ieee1609dot2.generationTime"], tmp_path
    )
    assert [(int(psid, 0), data) for psid, data, _ in rows] == [(32, packet_of("bsm")[7:].hex())] * 4
    assert rows[1][2] == "643023005000000"  # 7442 days, 9.5 hours and 5 leap seconds


def test_a_bsm_has_its_fields_where_j2735_puts_them():
    bits = f"{int.from_bytes(packet_of('bsm', utc=UTC + 12.345)[10:], 'big'):0296b}"
    fields = [
        int(bits[start:end], 2) for start, end in ((42, 58), (58, 89), (89, 121), (172, 185), (185, 200))
    ]
    assert fields == [12345, 900_000_000 - 338_567_844, 1_799_999_999 - 702_152_967, 1375, 24096]


@pytest.mark.parametrize("kind", MULTI_HOP)
def test_a_forwarded_packet_says_nothing_of_its_transmitter(kind):
    assert read_report(frame(GEONET + geonet(kind), transmitter=bytes(6))) is None


def test_a_single_hop_packet_counts_under_any_address():
    assert read_report(frame(GEONET + geonet(0x50), transmitter=bytes(6))).position == CAR


def test_the_cam_comes_before_the_header():
    cam = packet_of("cam", Position(1, 2, 3, 4))
    assert sender(frame(GEONET + packet_of("cam")[:44] + cam[44:])) == (1, 2, 3, 4)


@pytest.mark.parametrize(
    "psdu",
    [
        frame(GEONET + packet_of("cam"), kind=0x80),
        frame(GEONET + packet_of("cam"), flags=0x40),
        frame(GEONET + packet_of("cam"), flags=0x02),
        frame(GEONET + packet_of("cam"), flags=0x04),
        frame(GEONET + packet_of("cam"), 0x88, extra=b"\x80\0"),
        frame(b"\x86\xdd" + packet_of("cam")),
        frame(GEONET + b"\x12\0\5\1\3\x82" + packet_of("cam")),
        frame(WSMP + b"\x23" + packet_of("bsm")[1:]),
        frame(WSMP + b"\3\0\x21" + packet_of("bsm")[3:]),
        frame(WSMP + packet_of("bsm").replace(b"\0\x14", b"\0\x13", 1)),
        changed("cam", "latitude", 1_800_000_001),
        changed("cam", "longitude", 3_600_000_001),
        changed("bsm", "latitude", 1_800_000_001),
        changed("bsm", "longitude", 3_600_000_000),
        message_frame("cam", Position(0, 0), UTC),
    ],
    ids=lambda psdu: "",
)
def test_other_frames_and_unavailable_positions_give_none(psdu):
    assert read_report(psdu) is None


@pytest.mark.parametrize("message", ["cam", "bsm"])
def test_an_unavailable_speed_or_heading_is_none(message):
    for position in (CAR._replace(speed_mps=None), CAR._replace(heading_deg=None)):
        assert sender(message_frame(message, position, UTC), UTC + 0.5) == position


def test_roadside_units_extended_cams_and_reversing_cars():
    assert sender(changed("cam", "container", 1)) == (*CAR[:2], 0, None)
    assert sender(changed("cam", "extended", 1)) == (*CAR[:2], None, None)
    assert sender(changed("bsm", "gear", 3))[2:] == pytest.approx((27.5, 121.2))
    assert sender(frame(GEONET + geonet(0x50, speed=2**16 - 150)))[2:] == pytest.approx((1.5, 121.2))


@pytest.mark.parametrize("message", ["cam", "bsm"])
def test_a_position_is_carried_to_the_time_of_its_frame(message):
    def moved(psdu, utc):
        return separation(CAR, sender(psdu, utc))[0]

    for utc in (UTC, UTC - 0.2, UTC + (65535 - its_time(UTC) * 1000 % 65536) / 1000):  # where the stamps wrap
        assert moved(message_frame(message, CAR, utc), utc + 0.4) == pytest.approx(11, abs=0.03)
    for utc in (None, UTC + 18.7, UTC - 5, 12.0):  # no clock, or a wrong one
        assert moved(message_frame(message, CAR, UTC), utc) == 0
    for utc in (None, UTC + 18.7, UTC + 1):
        assert moved(signed_later(message, 0.4), utc) == pytest.approx(11, abs=0.03)
    assert moved(signed_later(message, -5), UTC + 0.4) == pytest.approx(11, abs=0.03)
    assert sender(signed_later(message, 10), UTC + 10) is None
    assert sender(signed_later(message, 10, CAR._replace(speed_mps=0)))[:2] == CAR[:2]


def test_a_bsm_without_a_time_stays_as_it_was_sent():
    assert sender(changed("bsm", "time", 65535), UTC + 5.9) == CAR


def test_its_time_counts_leap_seconds():
    new_year_2007 = 1167609600
    assert its_time(new_year_2007) == 1096 * 86400 + 1
    assert [utc_of(its_time(utc)) for utc in (new_year_2007, UTC)] == [new_year_2007, UTC]


@pytest.mark.parametrize("message", ["cam", "bsm"])
def test_a_cut_message_gives_no_position(message):
    psdu = message_frame(message, CAR, UTC)
    assert not any(read_report(psdu[:length]) for length in range(len(psdu)))


def test_damaged_messages_cost_only_their_position():
    frames = list(FORMS.values())
    read = sum(fuzz_message(np.random.default_rng(seed), frames) for seed in range(10000))
    assert 1000 < read < 9000


def test_the_encoder_pads_and_refuses():
    assert len(message_frame("bsm", CAR, UTC, length=400)) == 400
    for arguments, options, cause in (
        (("cam", CAR, UTC), {"length": 100}, "at least 121"),
        (("denm", CAR, UTC), {}, "cam or bsm"),
        (("cam", CAR, 3.0), {}, "2004"),
        (("cam", Position(91, 0), UTC), {}, "latitude"),
    ):
        with pytest.raises(InputError, match=cause):
            message_frame(*arguments, **options)


@pytest.mark.parametrize(("message", "out_of_range"), [("cam", 4094), ("bsm", 254)])
def test_a_position_whose_accuracy_is_out_of_range_is_dropped(message, out_of_range):
    found = [sender(changed(message, "accuracy", out_of_range + step)) for step in (-1, 0, 1)]
    assert found[1] is None and found[0] == found[2] == sender(message_frame(message, CAR, UTC))
