"""SigMF recordings, archives and collections.

The sigmf library is not used: of an archive it opens one recording only, and refuses any flaw in it.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from ...errors import InputError, check_number, check_whole
from ...stored import MOST_BYTES, parse_json, read_json
from . import compression
from .describe import Contents, Recording
from .formats import FORMATS, SampleFormat
from .sdriq import SCALE_OF_24_BITS
from .sigmf_captures import segments_of, whole_captures
from .sigmf_json import MOST_METADATA_BYTES, read_metadata
from .sources import InMemory, PlainFile, Source
from .tar import Member, list_members

META, DATA, ARCHIVE, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf", ".sigmf-collection"
_MOST_COMPRESSED_METADATA_BYTES = 2**24


def _beside(path: Path, suffix: str) -> Path:
    """The file with this suffix instead, in whichever letter case exists, or compressed."""
    options = [path.with_suffix(suffix), path.with_suffix(suffix.upper())]
    options += [path.with_suffix(suffix + packed) for packed in compression.SUFFIXES if suffix == DATA]
    return next((option for option in options if option.exists()), options[0])


def sigmf_file(path: Path) -> Path | None:
    """The metadata file, archive or collection that `path` names, if it names SigMF at all."""
    bare = compression.bare_name(path)
    if path.suffix.lower() in (META, COLLECTION) or bare.suffix.lower() == ARCHIVE:
        return path
    if bare.suffix.lower() == DATA:
        return _beside(bare, META)
    options = [] if path.is_file() else [Path(f"{path}{suffix}") for suffix in (META, ARCHIVE, COLLECTION)]
    return next((option for option in options if option.is_file()), None)


@contextmanager
def _any_json() -> Iterator[None]:
    """Turns what a value of the wrong type raises into an InputError."""
    try:
        yield
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, AttributeError, ValueError) as error:
        detail = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"its SigMF metadata is broken: {detail}") from None


def _sample_format(datatype: Any) -> SampleFormat:
    if re.fullmatch(r"r[fiu]\d+(_[lb]e)?", str(datatype)):
        raise InputError(f"its samples are real ({datatype}), not complex")
    if not (found := FORMATS.get(re.sub("_le$|(?<=8)_be$", "", str(datatype)))):
        raise InputError(f"its core:datatype is {datatype!r}, not one such as cf32_le or ci16_le")
    return found


def _is_from_sdrangel(info: dict[str, Any]) -> bool:
    """Whatever sdrangel:rx_bits says, its ci32 has 24 bits: a 16-bit build shifts its samples up to that."""
    return "sdrangel:rx_bits" in info or info.get("core:recorder") == "SDRangel"


def _stream_names(collection: dict[str, Any]) -> list[str]:
    """A stream is an object with a name or, before SigMF 1.2, a pair of a name and a hash."""
    with _any_json():
        streams = collection["collection"]["core:streams"]
        names = [(each["name"] if isinstance(each, dict) else each[0]).removesuffix(META) for each in streams]
    if not names:
        raise InputError("its collection lists no recordings")
    return names


@dataclass(frozen=True)
class SigmfReader:
    """sample_format and sample_rate override the metadata, on which the captures' places depend."""

    sample_format: SampleFormat | None
    sample_rate: float | None

    def contents(self, path: Path, named: Path) -> Contents:
        """named: the file that the user gave, which may be the dataset."""
        if path.suffix.lower() == META:
            is_dataset = compression.bare_name(named).suffix.lower() == DATA and named.exists()
            return Contents({"": partial(self._pair, path, named if is_dataset else None)})
        if path.suffix.lower() != COLLECTION:
            return self._archive(path)
        names = _stream_names(read_json(path, "SigMF collection"))
        # The recordings must lie beside the collection, whatever folder their names had when it was written.
        pairs = {
            name: partial(self._pair, path.parent / f"{name}{META}", None, path)
            for name in (PurePosixPath(name).name for name in names)
        }
        return Contents(pairs, collection=tuple(pairs))

    def _recording(self, metadata: dict[str, Any], source: Source, start: int, end: int) -> Recording:
        info, captures = metadata["global"], whole_captures(metadata)
        sample_format = self.sample_format or _sample_format(info.get("core:datatype"))
        channels = check_whole("core:num_channels", info.get("core:num_channels", 1), 1, 1024)
        stated = self.sample_rate or info.get("core:sample_rate")
        rate = 0.0 if stated is None else check_number("core:sample_rate", stated, 1, 1e12)
        if not rate and len(metadata.get("captures") or ()) > 1:
            raise InputError("it has several captures but no core:sample_rate; give --sample-rate")
        end -= check_whole("core:trailing_bytes", info.get("core:trailing_bytes", 0), 0, 2**62)
        segments, notes = segments_of(captures, start, end, 2 * sample_format.size * channels, rate)
        scale = 1.0
        if _is_from_sdrangel(info) and (sample_format.kind, sample_format.size) == ("i", 4):
            scale, notes = SCALE_OF_24_BITS, (*notes, "SDRangel wrote it, so its full scale is 24 bits of 32")
        whole = metadata | {"captures": captures}
        return Recording(
            source, sample_format, segments, rate, channels, scale, notes=notes, sigmf_metadata=whole
        )

    def _pair(self, path: Path, data: Path | None, *also: Path) -> Recording:
        with _any_json():
            described = PlainFile(path, path.stat().st_size if path.exists() else 0)
            metadata = read_metadata(described, f"the SigMF metadata {path}")
            dataset = metadata["global"].get("core:dataset")
            data = path.with_name(Path(dataset).name) if dataset else data or _beside(path, DATA)
            if metadata["global"].get("core:metadata_only") and not dataset and not data.exists():
                raise InputError("it is metadata only, without samples")
            source: Source = PlainFile.at(data)
            damage: tuple[str, ...] = ()
            if data.suffix.lower() in compression.SUFFIXES:
                source, damage = compression.unpacked(source)
            found = self._recording(metadata, source, 0, source.size)
        return replace(found, files=(data, path, *also), notes=damage + found.notes)

    def _archive(self, path: Path) -> Contents:
        source, damage = compression.unpacked(PlainFile.at(path))
        limit = _MOST_COMPRESSED_METADATA_BYTES if source.sequential else MOST_METADATA_BYTES
        members, notes = list_members(source, (META, COLLECTION), limit)
        total = sum(len(member.content) for member in members.values()) or 1

        def describe(base: PurePosixPath) -> Recording:
            if not (described := members.get(PurePosixPath(f"{base}{META}"))):
                raise InputError(f"the archive lacks its metadata, {base}{META}")
            with _any_json():
                metadata = read_metadata(
                    InMemory(described.content, described.size), "its metadata", described.size / total
                )
                dataset = metadata["global"].get("core:dataset")
                name = base.with_name(PurePosixPath(dataset).name if dataset else base.name + DATA)
                if not (data := members.get(name)):
                    raise InputError(f"the archive lacks its samples, {name}")
                found = self._recording(metadata, source, data.offset, data.offset + data.size)
            return replace(found, files=(path,), notes=damage + notes + found.notes)

        bases = _bases(members)
        recordings = {n: partial(describe, b) for n, b in bases.items()}
        for member in (member for name, member in members.items() if name.suffix == COLLECTION):
            if member.size > MOST_BYTES:
                raise InputError(f"its collection is over the limit of {MOST_BYTES >> 20} MiB")
            streams = _stream_names(parse_json(member.content, "its collection"))
            listed = [name if name in bases else PurePosixPath(name).name for name in streams]
            missing = {name: partial(describe, PurePosixPath(name)) for name in listed}
            return Contents(missing | recordings, collection=tuple(listed))
        return Contents(recordings)


def _bases(members: dict[PurePosixPath, Member]) -> dict[str, PurePosixPath]:
    """The recordings' paths without a suffix, by their base names where those differ."""
    paths = list({name.with_suffix(""): None for name in members if name.suffix in (META, DATA)})
    if not paths:
        raise InputError("the archive holds no SigMF recording")
    unique = len({path.name for path in paths}) == len(paths)
    return {path.name if unique else str(path): path for path in paths}
