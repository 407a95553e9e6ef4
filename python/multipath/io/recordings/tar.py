"""Finds the files in a tar archive, without extracting any."""

import tarfile
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any, BinaryIO

from ...errors import InputError
from .sources import Source

_MOST_MEMBERS = 10_000
_MOST_HEADER_BYTES = 2**16


@dataclass(frozen=True)
class Member:
    """size: as far as the archive holds it. content: only of the members that were asked for."""

    offset: int
    size: int
    content: bytes = b""


class _HeadersOnly:
    """tarfile reads an extended header whole, whatever size it claims."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self.seek, self.tell = file, file.seek, file.tell

    def read(self, count: int) -> bytes:
        if not 0 <= count <= _MOST_HEADER_BYTES:
            raise tarfile.ReadError("a header is too large")
        return self._file.read(count)


def is_tar(start: bytes) -> bool:
    """By the first header's checksum, since Rohde & Schwarz's instruments write tar without its magic."""
    try:
        tarfile.TarInfo.frombuf(start[: tarfile.BLOCKSIZE], "utf-8", "replace")
    except tarfile.HeaderError:
        return False
    return True


def list_members(
    source: Source, load: tuple[str, ...], most_bytes: int
) -> tuple[dict[PurePosixPath, Member], tuple[str, ...]]:
    """The regular files, and notes on any damage.

    Files with a suffix in `load` are read on the way, up to most_bytes in all.
    """
    members: dict[PurePosixPath, Member] = {}
    end, left, damage = 0, most_bytes, ""
    with source.open() as file:
        headers: Any = _HeadersOnly(file)
        try:
            with tarfile.open(fileobj=headers, mode="r:") as archive:
                for index, entry in enumerate(archive):
                    path, end = PurePosixPath(entry.name), archive.offset
                    if index >= _MOST_MEMBERS:
                        raise InputError(f"it has over {_MOST_MEMBERS} members, which is the limit")
                    if entry.issparse():
                        raise InputError(f"its member {entry.name!r} is a sparse file; unpack it first")
                    # macOS adds a file ._NAME with the attributes of each NAME.
                    if not entry.isfile() or path.name.startswith("._"):
                        continue
                    size, content = max(0, min(entry.size, source.size - entry.offset_data)), b""
                    if path.suffix.lower() in load:
                        if (left := left - size) < 0:
                            raise InputError(f"its metadata is over the limit of {most_bytes >> 20} MiB")
                        file.seek(entry.offset_data)
                        content = file.read(size)
                    members[path] = Member(entry.offset_data, size, content)
        except InputError:
            raise
        except (tarfile.TarError, ValueError, IndexError, OverflowError, RecursionError, OSError) as error:
            if not members:
                raise InputError(f"its tar archive is broken: {error}") from None
            damage = f"is cut short or damaged ({error})"
        # tarfile takes a damaged header for the end of the archive.
        file.seek(min(max(end, 0), source.size))
        if not damage and any(file.read(2 * tarfile.RECORDSIZE)):
            damage = f"is damaged at byte {end}"
    return members, (f"warning: its tar archive {damage}; what lies before that is read",) if damage else ()
