"""The report tells of a sender's cyclic shift."""

import json

import pytest
from gnuradio.multipath.errors import InputError
from reports import page_of

TWINS = (900, 600, -10), (1200, 600, -11)


def report_of(records, folder):
    (file := folder / "results.jsonl").write_text("".join(json.dumps(each) + "\n" for each in records))
    return page_of(file)


def test_only_the_sender_with_twins_gets_the_note(record_with, tmp_path):
    shifted = record_with(*TWINS, residual_db=-25, transmitter="<two>")
    plain = record_with(residual_db=-25, transmitter="one")
    head, first, second = report_of([shifted] * 12 + [plain] * 10, tmp_path).split("<h2 id=")
    assert "&lt;two&gt; seems to send from two antennas with a cyclic shift of about 300 ns" in head
    assert "twin about 300 ns away" in first and "cyclic shift" not in second


def test_a_malformed_gain_names_its_record(record_with, tmp_path):
    record = record_with(residual_db=-25)
    record["paths"][0]["gain"] = "loud"
    with pytest.raises(InputError, match=r"record 1 is broken: .*`gain` of two numbers"):
        report_of([record], tmp_path)
