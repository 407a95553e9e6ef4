import csv
import json
import shutil
from html.parser import HTMLParser

import containers as forms
import numpy as np
import pytest
import sigmf
from commands import gr_multipath, lines_of, run
from gnuradio.multipath import InputError, __version__, phy, read_results
from scipy.io import loadmat

HOSTILE = '=<img src=x onerror="a">&$x$.cf32'


@pytest.fixture(scope="module")
def written(simulated, tmp_path_factory):
    """Every format from one run, in which the third frame is spoilt."""
    folder = tmp_path_factory.mktemp("written")
    samples = simulated[1].copy()
    samples[simulated[2][2].start + 1000 :][:2000] = 0
    capture = {"core:sample_start": 0, "core:frequency": 5.9e9, "core:datetime": "2024-01-01T00:00:00Z"}
    outputs = [
        f"--output={folder}/out.{name}" for name in ("jsonl", "csv", "npz", "mat", "pcap", "sigmf-meta")
    ]
    gr_multipath(
        "replay",
        forms.save_sigmf(folder / "in", samples, captures=[capture]),
        *outputs,
        "--arrays",
        "--psdu",
        "--max-paths",
        6,
    )
    assert not list(folder.glob("*partial*")) and not list(folder.glob(".*"))
    return folder, lines_of(folder / "out.jsonl")


def check_provenance(provenance):
    assert (provenance["version"], provenance["settings"]["max_paths"], provenance["calibration"]) == (
        __version__,
        6,
        None,
    )


def test_json_lines(written, simulated):
    folder, records = written
    assert [record["fcs_ok"] for record in records] == [index != 2 for index in range(12)]
    assert (records[2]["paths"], records[2]["transmitter"], records[3]["sequence"]) == ([], None, 3)
    assert records[3]["psdu"] == simulated[2][3].psdu.hex()
    check_provenance(next(read_results(folder / "out.jsonl"))["provenance"])


def test_csv(written):
    folder, records = written
    with open(folder / "out.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    expected = [
        (r["start_sample"], p.get("delay_ns"), p.get("gain", [0, None])[1])
        for r in records
        for p in r["paths"] or [{}]
    ]
    assert [
        (
            int(row["start_sample"]),
            *(float(row[name]) if row[name] else None for name in ("delay_ns", "gain_im")),
        )
        for row in rows
    ] == expected
    check_provenance(json.loads(rows[0]["provenance"]))


@pytest.mark.parametrize("extension", ["npz", "mat"])
def test_arrays(written, simulated, extension):
    folder, records = written
    data = np.load(folder / "out.npz") if extension == "npz" else loadmat(folder / "out.mat", squeeze_me=True)
    assert data["utc"].tolist() == [record["utc"] for record in records]
    assert (data["transmitter"][0], data["format"]) == (records[0]["transmitter"], 1)
    assert data["path_doppler_hz"][data["path_frame"] == 3].tolist() == [
        path["doppler_hz"] for path in records[3]["paths"]
    ]
    assert data["path_gain"][0] == complex(*records[0]["paths"][0]["gain"])
    Y, X, H = (data[name][data["row_start"][3] :][: data["row_count"][3]] for name in "YXH")
    burst = simulated[2][3]
    np.testing.assert_array_equal(X, phy.encode(burst.psdu, 2, burst.seed))
    assert np.mean(np.abs(Y - X * H) ** 2) < 1e-3 * np.mean(np.abs(Y) ** 2)
    assert bytes(data["psdu"][data["psdu_start"][3] :][:400]) == burst.psdu
    check_provenance(json.loads(str(data["provenance"])))


def test_pcap_in_tshark(written):
    folder, records = written
    fields = [
        "wlan.ta",
        "wlan.fcs.status",
        "radiotap.flags.badfcs",
        "radiotap.datarate",
        "radiotap.channel.freq",
        "radiotap.channel.flags.half",
        "frame.time_epoch",
        "radiotap.db_antsignal",
        "radiotap.mactime",
    ]
    options = ["-n", "-o", "wlan.check_checksum:TRUE", "-T", "fields", *(f"-e{field}" for field in fields)]
    rows = [
        line.split("\t") for line in run("tshark", "-r", folder / "out.pcap", *options).stdout.splitlines()
    ]
    for row, record in zip(rows, records, strict=True):
        flags = [cell in ("1", "True") for cell in (row[1], row[2], row[5])]
        assert flags == [record["fcs_ok"], not record["fcs_ok"], True]
        assert (row[0], row[3], row[4]) == ("02:00:00:00:00:01", "6", "5900")
        assert float(row[6]) == pytest.approx(record["utc"], abs=1e-6)
        assert (int(row[7]), int(row[8])) == (round(record["snr_db"]), round(record["time_s"] * 1e6 + 40))
    assert not run(
        "tshark", "-n", "-r", folder / "out.pcap", "-Y", "radiotap.version != 0 || _ws.malformed && !llc"
    ).stdout
    content = (folder / "out.pcap").read_bytes()
    check_provenance(
        json.JSONDecoder().raw_decode(content[content.index(b'{"program"') :].decode("latin-1"))[0]
    )


@pytest.mark.filterwarnings("ignore")
def test_sigmf_annotations(written, simulated):
    folder, records = written
    annotated = sigmf.fromfile(str(folder / "out.sigmf-meta"))
    annotated.validate()
    annotations = annotated.get_annotations()
    assert [each["multipath:record"] for each in annotations] == records
    assert (annotations[0]["core:sample_count"], annotations[0]["core:freq_lower_edge"]) == (5840, 5.895e9)
    samples = annotated.read_samples(annotations[3]["core:sample_start"], annotations[3]["core:sample_count"])
    assert phy.receive(samples)[0].header["psdu"] == simulated[2][3].psdu
    check_provenance(annotated.get_global_field("multipath:provenance"))


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text())

    def handle_starttag(self, name, attributes):
        self.tags.append((name, dict(attributes)))

    def handle_data(self, text):
        self.text += text + "|"


def test_report(written):
    folder, _ = written
    gr_multipath("report", folder / "out.jsonl")
    page = Page(folder / "out.html")
    assert "12 frames, of which 1 had a wrong FCS" in page.text
    assert "02:00:00:00:00:01|11|8.3|" in page.text
    assert {tag["src"][:14] for name, tag in page.tags if "src" in tag} == {
        "data:image/png",
        "data:image/svg",
    }


def test_users_text_stays_text(simulated, tmp_path):
    for name in (HOSTILE, "b.cf32"):
        shutil.copy(simulated[0], tmp_path / name)
    gr_multipath("replay", HOSTILE, "b.cf32", "-o", "out.csv", "-o", "out.jsonl", cwd=tmp_path)
    with open(tmp_path / "out.csv", newline="") as file:
        assert next(csv.DictReader(file))["source"] == "'" + HOSTILE
    gr_multipath("report", "out.jsonl", "--title", "<script>x</script>", cwd=tmp_path)
    page = Page(tmp_path / "out.html")
    assert HOSTILE in page.text and "<script>x</script>" in page.text
    assert not any(name == "script" or "onerror" in tag for name, tag in page.tags)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("cut", [3, 700, 1500])
def test_results_open_after_an_editor_or_a_crash(written, tmp_path, encoding, cut):
    lines = (written[0] / "out.jsonl").read_text().splitlines()
    (tmp_path / "a.jsonl").write_bytes("\r\n".join([*lines[:4], "", lines[4][:cut]]).encode(encoding))
    assert len(list(read_results(tmp_path / "a.jsonl"))) == 4


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"format": 2, "paths": []}', "upgrade"),
        ("[1]", "not a frame's record"),
        ('{"format": 1,\n{}\n', "line 1"),
        ("hello", "not a JSON record"),
    ],
)
def test_broken_results_are_refused(tmp_path, text, cause):
    (tmp_path / "a.jsonl").write_text(text)
    with pytest.raises(InputError, match=cause):
        list(read_results(tmp_path / "a.jsonl"))
