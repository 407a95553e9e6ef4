"""Writes files so that neither a failed start nor a failure on the way loses anything."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ..errors import InputError


def check_writable(path: Path) -> None:
    """Refuses early, without touching the file."""
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: permission denied")


def check_distinct(outputs: Iterable[str | Path], inputs: Iterable[str | Path]) -> None:
    """Refuses an output that is also an input or another output, under any name or link."""

    def identity(path: Path) -> object:
        return (path.stat().st_dev, path.stat().st_ino) if path.exists() else path.resolve()

    taken = {identity(Path(path)): "an input" for path in inputs}
    for path in map(Path, outputs):
        if (key := identity(path)) in taken and not path.is_char_device():
            raise InputError(f"the output {path} is also {taken[key]}; choose another name")
        taken[key] = "another output"


def _named(error: OSError, path: Path | None) -> OSError:
    if isinstance(error, BrokenPipeError):
        return error
    return OSError(f"cannot write {path or 'standard output'}: {error.strerror or error}")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is whole."""
    target = path.resolve()
    in_place = target.exists() and not target.is_file()
    draft = target if in_place else target.with_name(f".{target.name}.{os.getpid()}.tmp")
    try:
        with draft.open("wb") as file:
            yield file
        if not in_place:
            draft.replace(target)
    except OSError as error:
        raise _named(error, path) from None
    finally:
        if not in_place:
            draft.unlink(missing_ok=True)


def is_dataset_link(path: Path) -> bool:
    """Whether this is a link such as SigMF annotations get, to the samples of the recording they describe."""
    return path.is_symlink() and path.suffix == path.readlink().suffix.lower() == ".sigmf-data"


class AppendOnlyFile:
    """Unbuffered, and opened at the first write.

    A write that fails is taken back. None is standard output.
    """

    def __init__(self, path: Path | None) -> None:
        if path:
            check_writable(path)
        self.path = path
        self.size = 0
        self._descriptor: int | None = None

    def _open(self) -> int:
        if self._descriptor is None:
            if self.path and is_dataset_link(self.path):  # writing through it would destroy that recording
                self.path.unlink()
            flags = os.O_WRONLY | os.O_CREAT | (os.O_APPEND if self.size else os.O_TRUNC)
            self._descriptor = os.open(self.path, flags, 0o666) if self.path else os.dup(sys.stdout.fileno())
        return self._descriptor

    def append(self, data: bytes | memoryview) -> None:
        rest = memoryview(data)
        try:
            descriptor = self._open()
            while rest:
                rest = rest[os.write(descriptor, rest) :]
        except OSError as error:
            if self.path and self._descriptor is not None:
                with suppress(OSError):
                    os.ftruncate(self._descriptor, self.size)
                    os.lseek(self._descriptor, self.size, os.SEEK_SET)
            raise _named(error, self.path) from None
        self.size += len(data)

    def close(self, create: bool = True) -> None:
        """create: make the file even if nothing was written. A later append goes on where this left off."""
        if create:
            self.append(b"")
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None
