"""Results out, in the format that a file's extension names, and back in."""

from .choose import EXTENSIONS, open_writer
from .jsonl import read_results
from .writer import Provenance, Writer, WriterOptions, merged_provenance, provenance_of

__all__ = [
    "EXTENSIONS",
    "Provenance",
    "Writer",
    "WriterOptions",
    "merged_provenance",
    "open_writer",
    "provenance_of",
    "read_results",
]
