"""Recognises what kind of file a recording is, by its content first and then by its name."""

import stat
from dataclasses import replace
from pathlib import Path

from ...errors import InputError
from . import compression, gr_metadata, hints, iq_tar, matlab, npy, sdriq, tar, text, wav
from .describe import ENDLESS, Contents, Recording, Segment
from .formats import FORMATS, SampleFormat, format_named
from .sigmf_input import SigmfReader, sigmf_file
from .sources import PlainFile, Source

_START_BYTES = 512
_EXPECTED = {
    ".wav": "it has no WAV header",
    ".rf64": "it has no RF64 header",
    ".npy": "it has no NPY header",
    ".sdriq": "it has no SDRangel header with a right checksum",
    ".tar": "it is not a tar archive",
    ".mat": "it is not a MAT-file of version 5 to 7.3, as `save -v7` writes in MATLAB and Octave",
}


def _by_content(
    source: Source, path: Path, sample_format: SampleFormat | None, sample_rate: float | None
) -> Recording:
    """path: without the suffix of a compression."""
    start, suffix = source.read(0, _START_BYTES), path.suffix.lower()
    if wav.is_wav(start):
        return wav.describe_wav(source)
    if start.startswith(npy.MAGIC):
        return npy.describe_npy(source)
    if gr_metadata.is_header(start):
        return gr_metadata.describe_gr_metadata(source, source, sample_rate)
    if (headers := Path(f"{path}.hdr")).is_file():
        found = gr_metadata.describe_gr_metadata(source, PlainFile.at(headers), sample_rate)
        return replace(found, files=(headers,))
    if sdriq.is_sdriq(start):
        return sdriq.describe_sdriq(source)
    if tar.is_tar(start):
        return iq_tar.describe_iq_tar(source)
    if suffix in _EXPECTED and not sample_format:
        raise InputError(f"{_EXPECTED[suffix]}; if it is raw samples, give --format")
    named_as_text = suffix in text.SUFFIXES and (not sample_format or text.is_text(source))
    if named_as_text or (not format_named(suffix) and text.has_columns(source)):
        return text.describe_text(source, sample_format)
    return Recording(source, format_named(suffix), (Segment(0, source.size),))


def _single(
    path: Path, sample_format: SampleFormat | None, sample_rate: float | None, select: str | None
) -> Recording:
    """A regular file that holds one recording."""
    if path.suffix == ".hdr" and gr_metadata.is_header(PlainFile.at(path).read(0, _START_BYTES)):
        path = path.with_suffix("")
    source, damage = compression.unpacked(PlainFile.at(path))
    bare = compression.bare_name(path)
    if matlab.is_mat(source.read(0, _START_BYTES)):
        found = matlab.describe_mat(source, sample_format, select)
    elif select is not None:
        raise InputError("--select chooses from a SigMF archive or collection, or from a .mat file")
    else:
        found = _by_content(source, bare, sample_format, sample_rate)
    # The name comes first: SDRangel puts UTC there, but local time into its auxi chunk.
    told = (hints.from_name(bare.name), *found.hints)
    return replace(found, files=(path, *found.files), notes=damage + found.notes, hints=told)


def contents_of(
    name: str, sample_format: SampleFormat | None, sample_rate: float | None, select: str | None
) -> Contents:
    """The recordings in a file, or the selected one. "-" is standard input."""
    if name == "-":
        note = () if sample_format else ("no --format given, so standard input is taken to be cf32",)
        return Contents({"": lambda: Recording(None, FORMATS["cf32"], (Segment(0, ENDLESS),), notes=note)})
    path = Path(name).absolute()
    metadata = sigmf_file(path)
    if metadata and (metadata.exists() or not sample_format or metadata == path):
        return SigmfReader(sample_format, sample_rate).contents(metadata, path).only(select)
    mode = path.stat().st_mode
    if stat.S_ISDIR(mode):
        raise InputError("it is a folder; name the files in it")
    if not stat.S_ISREG(mode):
        return Contents(
            {"": lambda: Recording(None, format_named(path.suffix), (Segment(0, ENDLESS),), pipe=path)}
        )
    return Contents({"": lambda: _single(path, sample_format, sample_rate, select)})
