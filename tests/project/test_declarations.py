"""Each setting and each field is declared once. These tests hold everything else to the declarations."""

import argparse
import os
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from commands import ROOT, run
from gnuradio import multipath
from gnuradio.multipath.cli.fit_flags import add_fit_flags, fit_settings, typed_unit
from gnuradio.multipath.estimation.settings import SETTINGS, FitSettings
from gnuradio.multipath.records import FRAME_FIELDS
from mako.template import Template

WITH_FLAG = {name: setting for name, setting in SETTINGS.items() if setting.flag}
GRID = multipath.OfdmGrid()


def other_value(setting, folder):
    """A valid value that is not the default: as it is typed, and as FitSettings should then hold it."""
    size = typed_unit(setting)[1]
    if setting.kind is tuple:
        return (-100, 200), (-100 * size, 200 * size)
    if setting.kind is Path:
        multipath.Calibration(GRID, np.ones(52)).save(folder / "cal.json")
        return str(folder / "cal.json"), None
    if setting.kind is bool:
        return (setting.default is False,) * 2
    value = "paper" if setting.kind is str else setting.kind(sum(setting.limits) / 2)
    return (value if size == 1 else value / size), value


def check_only_change(block, name, value):
    provenance = block.provenance()
    expected = FitSettings(**{name: value}).plain_on(GRID)
    assert {key: provenance["settings"][key] for key in expected} == expected
    assert bool(provenance["calibration"]) == (name == "calibration")


@pytest.mark.parametrize("name", WITH_FLAG)
def test_a_flag_reaches_the_block_and_its_provenance(name, tmp_path):
    setting, parser = SETTINGS[name], argparse.ArgumentParser()
    add_fit_flags(parser)
    typed, value = other_value(setting, tmp_path)
    words = [] if setting.kind is bool else map(str, np.atleast_1d(typed))
    settings = fit_settings(parser.parse_args([setting.flag, *words]))
    assert list(settings) == [name]
    check_only_change(multipath.sounder(**settings), name, value)


def test_an_unknown_setting_is_named():
    ones = np.ones((4, 52))
    for call in (
        multipath.sounder,
        multipath.sounder().configure,
        lambda **given: multipath.estimate_paths(ones, ones, **given),
    ):
        with pytest.raises(multipath.InputError, match="no setting most_paths; there are method"):
            call(most_paths=3)


class GrcBlock:
    """Evaluates a block's description as GRC does."""

    def __init__(self, block_id):
        self.description = yaml.safe_load((ROOT / "grc" / f"{block_id}.block.yml").read_text())
        self.code = {
            each["id"]: repr(each["default"]) if each["dtype"] in ("string", "file_open") else each["default"]
            for each in self.description["parameters"]
        }

    def parameter_of(self, name):
        """It has the name of the setting or of its flag."""
        ids = {name, SETTINGS[name].flag[2:].replace("-", "_")} & self.code.keys()
        assert ids, f"{self.description['id']} has no parameter for the setting {name}"
        return ids.pop()

    def render(self, template, changes):
        return Template(template).render(**self.code | {key: repr(value) for key, value in changes.items()})

    def make(self, **changes):
        return eval(self.render(self.description["templates"]["make"], changes), {"multipath": multipath})

    def accepts(self, **changes):
        values = {key: eval(code) for key, code in self.code.items()} | changes
        return all(eval(check.strip()[2:-1].strip(), values) for check in self.description["asserts"])


@pytest.fixture(params=["multipath_sounder", "multipath_estimator"])
def grc(request):
    return GrcBlock(request.param)


def test_grc_has_the_declared_defaults(grc):
    check_only_change(grc.make(), "paper", None)


@pytest.mark.parametrize("name", WITH_FLAG)
def test_grc_passes_on_each_setting(grc, name, tmp_path):
    typed, value = other_value(SETTINGS[name], tmp_path)
    change = {grc.parameter_of(name): typed}
    check_only_change(grc.make(**change), name, value)
    if SETTINGS[name].kind not in (str, bool):  # GRC cannot tie a choice to a variable
        block = grc.make()
        for callback in grc.description["templates"]["callbacks"]:
            eval(f"block.{grc.render(callback, change)}", {"block": block})
        check_only_change(block, name, value)


def test_grc_lets_a_users_estimator_override_the_method(grc):
    assert grc.accepts(own_method=np.ones) and grc.accepts(own_method="numpy:ones")
    assert not grc.accepts(own_method="ones")
    block = grc.make(method="paper", own_method="numpy:ones")
    assert block.provenance()["settings"]["method"] == "numpy:ones"


@pytest.mark.parametrize("name", [name for name, setting in WITH_FLAG.items() if setting.limits])
def test_grc_checks_the_declared_limits(grc, name):
    setting, parameter = SETTINGS[name], grc.parameter_of(name)
    low, high = (limit / typed_unit(setting)[1] for limit in setting.limits)
    low = 0 if setting.default is None else low  # which stands for None
    values = (np.nextafter(low, -np.inf), low, high, np.nextafter(high, np.inf))
    assert [grc.accepts(**{parameter: value}) for value in values] == [False, True, True, False]


@pytest.mark.parametrize("file", sorted((ROOT / "grc").iterdir()), ids=lambda file: file.name)
def test_each_check_in_grc_begins_by_saying_what_is_wrong(file):
    """GRC prints a failed check as it stands, so a comment in its first line is what the user reads first."""
    description = yaml.safe_load(file.read_text())
    labels = {each["id"]: each["label"].partition(" (")[0] for each in description["parameters"]}
    for check in description["asserts"]:
        advice, rule = re.fullmatch(r"\$\{ # (.+\.)\n(.+) \}", check).groups()
        assert any(labels[name] in advice for name in re.findall(r"\w+", rule) if name in labels), check


def table_of(fields):
    cells = [
        (f"`{field.name}`", field.kind.value + ", optional" * field.optional, field.unit, field.meaning)
        for field in fields
    ]
    rows = [f"| {' | '.join(row)} |" for row in cells]
    return "\n".join(["| Field | Type | Unit | Meaning |", "|---|---|---|---|", *rows]) + "\n"


def test_the_manual_has_the_declared_fields():
    page = (ROOT / "docs" / "records.md").read_text()
    inner = dict.fromkeys(field.fields for field in FRAME_FIELDS if field.fields)
    tables = [table_of(fields) for fields in (FRAME_FIELDS, *inner)]
    found = re.findall(r"^\| Field \|.*\n(?:\|.*\n)+", page, re.MULTILINE)
    assert found == tables, "docs/records.md should have these tables:\n\n" + "\n".join(tables)


NEW_SETTING = '    patience: float = setting(2.0, float, "wait", flag="--patience", limits=(1, 9))\n'
NEW_FIELDS = """    Field("haze_db", Kind.NUMBER, ""),
    Field("weather", Kind.TEXT, "", blank="dry"),
    Field("drops", Kind.ENTRIES, "", entry="drop", fields=(PATH_FIELDS[0], PATH_FIELDS[3])),
"""
USE_THEM = """
import csv, json, sys
import numpy as np
from scipy.io import loadmat
from gnuradio.multipath import estimate_paths, read_results
from gnuradio.multipath.cli.main import main
from gnuradio.multipath.io.results import WriterOptions, open_writer

estimate_paths(np.ones((4, 52)), np.ones((4, 52)), patience=3)
assert main(["replay", sys.argv[1], "--patience", "3", "-o", "in.jsonl"]) == 0
records = list(read_results("in.jsonl"))
assert records[0]["provenance"]["settings"]["patience"] == 3
assert [records[0][name] for name in ("haze_db", "weather", "drops")] == [None, "dry", []]

drops = [{"delay_ns": 5.0, "gain": [1.0, 2.0]}, {"delay_ns": 6.0, "gain": [3.0, 4.0]}]
records[1] |= {"haze_db": -9.0, "drops": drops}
for name in ("out.csv", "out.npz", "out.mat"):
    writer = open_writer(name, WriterOptions())
    writer.write(records)
    writer.close()
for data in (np.load("out.npz"), loadmat("out.mat", squeeze_me=True)):
    assert (data["haze_db"][1], data["weather"][1]) == (-9, "dry")
    assert [data[f"drop_{name}"].tolist() for name in ("frame", "gain")] == [[1, 1], [1 + 2j, 3 + 4j]]
rows = [row for row in csv.DictReader(open("out.csv")) if row["haze_db"] == "-9.0"]
assert [row["drops"] and json.loads(row["drops"]) for row in rows] == [drops, "", "", ""]
print("all there")
"""


def test_one_declaration_adds_a_setting_or_a_field(simulated, tmp_path):
    package = tmp_path / "gnuradio" / "multipath"
    shutil.copytree(Path(multipath.__file__).parent, package)
    for file, before, addition in (
        ("estimation/settings.py", "    paper: PaperOptions", NEW_SETTING),
        ("records.py", '    Field("X"', NEW_FIELDS),
    ):
        (package / file).write_text((package / file).read_text().replace(before, addition + before))
    done = run(
        sys.executable,
        "-c",
        USE_THEM,
        simulated[0],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
    )
    assert "all there" in done.stdout
