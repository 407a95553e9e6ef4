"""Tells by its content what a file is, if this program or one of its releases wrote it."""

import csv
import json
import os
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ..stored import text_encoding

LONGEST_LINE = 2**22  # of a result file; the provenance ends within so many bytes in every format
_DRAWN_BY = re.compile(rb"gr-multipath|Matplotlib")  # in a picture's metadata
_PROVENANCE = '{"program": "gr-multipath"'
LOCATED_FROM = "located_from"  # in the provenance of results that are a copy of others
SIMULATED = "Simulated 802.11p frames"  # the description in the metadata of a simulation
# The releases' reports have no generator, but all begin like this.
_RELEASED_REPORT = (
    b'<!doctype html>\n<html lang="en"><head><meta charset="utf-8"><meta http-equiv="Content-Security-Policy"'
    b" content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
)
_PCAP_MAGIC, _PCAP_HEADER_BYTES = b"\x4d\x3c\xb2\xa1", 24


class FileKind(NamedTuple):
    """name: for messages. is_unique: it was measured from a radio, so it cannot be made again."""

    name: str
    is_unique: bool = False


NOTHING, FOREIGN = FileKind("nothing"), FileKind("data that gr-multipath did not write")
JSON_LINES, CSV, NPZ, MAT, PCAP = (
    FileKind(f"results as {name}") for name in ("JSON Lines", "CSV", ".npz", ".mat", "pcap")
)
ANNOTATIONS, RECORDING = FileKind("SigMF annotations"), FileKind("a recording", is_unique=True)
SIMULATION, TRUTH = FileKind("a simulated recording"), FileKind("a simulation's truth")
STATISTICS, REPORT = FileKind("statistics"), FileKind("a report")
FIGURE, MAP = FileKind("a figure"), FileKind("a map")
# A small JSON file names its own kind, as in "kind": "gr-multipath calibration".
CALIBRATION, MODEL, STATUS = (FileKind(f"a {name}") for name in ("calibration", "channel model", "status"))


def table_kind(columns: Sequence[str]) -> FileKind:
    """The kind of any other CSV file, which is told by its header."""
    return FileKind(f"a table of {', '.join(columns)}")


def _results(kind: FileKind, provenance: Any) -> FileKind:
    is_measured = "device" in (provenance.get("input") or {})
    return kind._replace(is_unique=is_measured and LOCATED_FROM not in provenance)


def _by_provenance(kind: FileKind, text: str) -> FileKind:
    return _results(kind, json.JSONDecoder().raw_decode(text, text.index(_PROVENANCE))[0])


def _npz(file: BinaryIO) -> FileKind:
    with zipfile.ZipFile(file) as archive, archive.open("provenance.npy") as member:
        return _by_provenance(NPZ, str(np.lib.format.read_array(member)))


def _mat(file: BinaryIO) -> FileKind:
    from scipy.io import loadmat

    return _by_provenance(MAT, loadmat(file, variable_names=["provenance"])["provenance"][0])


def _pcap(head: bytes) -> FileKind:
    if len(head) == _PCAP_HEADER_BYTES:
        return PCAP
    first_packet = head[: 40 + int.from_bytes(head[32:36], "little")]
    if _PROVENANCE.encode() not in first_packet:
        return FOREIGN
    return PCAP._replace(is_unique=b'"device": ' in first_packet)  # a long one is cut, so it is no JSON


def _picture(metadata: bytes) -> FileKind:
    return FIGURE if _DRAWN_BY.search(metadata) else FOREIGN


def _pdf(tail: bytes) -> FileKind:
    """Only the document's own information counts. A paper also holds that of each of its figures."""
    number = re.findall(rb"/Info (\d+) 0 R", tail)[-1]
    information = tail[tail.rindex(b"\n%s 0 obj" % number) :].partition(b"endobj")[0]
    return _picture(information.replace(b"\0", b""))


def _markup(head: bytes) -> FileKind:
    if head.startswith(_RELEASED_REPORT) or b'<meta name="generator" content="gr-multipath' in head[:1024]:
        return REPORT
    is_svg = b"<svg" in head[:1024] and b"<html" not in head[:1024]
    return _picture(head[: head.index(b"</metadata>")]) if is_svg else FOREIGN


def _sigmf(info: dict[str, Any], path: Path) -> FileKind:
    if "multipath:provenance" in info:
        data = path.with_suffix(".sigmf-data")
        describes_data = not info.keys() & {"core:metadata_only", "core:dataset"}
        if not (describes_data and data.is_file() and not data.is_symlink()):
            return _results(ANNOTATIONS, info["multipath:provenance"])
    elif info.get("core:description") == SIMULATED and info["core:recorder"].startswith("gr-multipath"):
        return SIMULATION
    return RECORDING


def _json(text: str, tail: bytes, path: Path) -> FileKind:
    if found := re.match(r'\{\s*"global":\s*', text):
        return _sigmf(json.JSONDecoder().raw_decode(text, found.end())[0], path)
    if '"FeatureCollection"' in text[:1024]:
        return MAP if re.search(r'"generator":\s*"gr-multipath', text + tail.decode("latin-1")) else FOREIGN
    first = json.JSONDecoder().raw_decode(text)[0]
    if "format" in first and isinstance(first.get("paths"), list):
        is_truth = "psdu" in first and "skipped" not in first
        return TRUTH if is_truth else _results(JSON_LINES, first.get("provenance", {}))
    program, _, name = first["kind"].partition(" ")
    return FileKind(f"a {name}") if program == "gr-multipath" else FOREIGN


def _table(text: str) -> FileKind:
    header, _, rows = text.partition("\n")
    columns = next(csv.reader([header]))
    if columns[:3] == ["format", "start_sample", "time_s"] and columns[-1] == "provenance":
        first_row = rows.partition("\r\n")[0].replace('""', '"')
        return _by_provenance(CSV, first_row) if first_row else CSV
    if {"transmitter", "start_s"} <= set(columns):
        return STATISTICS
    if len(columns) > 1 and all(re.fullmatch(r"[A-Za-z][ -~]{0,63}", column) for column in columns):
        return table_kind(columns)
    return FOREIGN


def _kind_in(file: BinaryIO, path: Path) -> FileKind:
    size = file.seek(0, os.SEEK_END)
    file.seek(max(0, size - LONGEST_LINE))
    tail = file.read(LONGEST_LINE)
    file.seek(0)
    head = file.read(LONGEST_LINE)
    file.seek(0)
    if size <= LONGEST_LINE and not head.strip(b"\0"):  # which is all that a power cut may leave
        return NOTHING
    try:
        if head.startswith(b"PK"):
            return _npz(file)
        if head.startswith(b"MATLAB 5"):
            return _mat(file)
        if head.startswith(_PCAP_MAGIC):
            return _pcap(head)
        if head.startswith(b"\x89PNG"):
            return _picture(head.partition(b"IDAT")[0])
        if head.startswith(b"%PDF"):
            return _pdf(tail)
        if head.startswith(b"<"):
            return _markup(head)
        text = head.decode(text_encoding(head), "replace")  # an editor may have saved it
        return _json(text, tail, path) if text.startswith("{") else _table(text)
    except Exception:  # whatever a reader makes of another program's file, it is not ours
        return FOREIGN


def kind_of(path: Path) -> FileKind:
    """A device or a pipe holds nothing. SigMF samples are what their metadata says."""
    if not path.is_file() or not path.stat().st_size:
        return NOTHING
    if path.suffix == ".sigmf-data":
        return SIMULATION if kind_of(path.with_suffix(".sigmf-meta")) == SIMULATION else RECORDING
    try:
        with path.open("rb") as file:
            return _kind_in(file, path)
    except OSError:
        return FOREIGN
