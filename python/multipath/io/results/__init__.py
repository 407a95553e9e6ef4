"""Results out, in the format that a file's extension names, and back in."""

from .choose import EXTENSIONS, format_of, open_writer
from .reading import read_results
from .rotating import RotatingWriter, open_output
from .writer import Output, Provenance, Writer, WriterOptions, labelled, merged_provenance, provenance_of

__all__ = [
    "EXTENSIONS",
    "Output",
    "Provenance",
    "RotatingWriter",
    "Writer",
    "WriterOptions",
    "format_of",
    "labelled",
    "merged_provenance",
    "open_output",
    "open_writer",
    "provenance_of",
    "read_results",
]
