"""Picks a writer by a file's extension."""

from pathlib import Path

from ...errors import InputError
from .annotations import AnnotationWriter
from .arrays import MatWriter, NpzWriter
from .jsonl import JsonLinesWriter
from .pcap import PcapWriter
from .table import CsvWriter
from .writer import Writer, WriterOptions

EXTENSIONS: dict[str, type[Writer]] = {
    ".jsonl": JsonLinesWriter,
    ".ndjson": JsonLinesWriter,
    ".csv": CsvWriter,
    ".npz": NpzWriter,
    ".mat": MatWriter,
    ".pcap": PcapWriter,
    ".sigmf-meta": AnnotationWriter,
}


def format_of(name: str | Path) -> type[Writer]:
    """ "-" is JSON Lines on standard output; so is any device or pipe without an extension."""
    path = Path(name)
    special = str(name) == "-" or (path.exists() and not path.is_file())
    if not (kind := EXTENSIONS.get(path.suffix.lower(), JsonLinesWriter if special else None)):
        raise InputError(
            f"{name}: the extension chooses the format, and must be one of {', '.join(EXTENSIONS)}"
        )
    return kind


def open_writer(name: str | Path, options: WriterOptions) -> Writer:
    return format_of(name)(None if str(name) == "-" else Path(name), options)
