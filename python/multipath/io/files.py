"""Writes files so that neither a failed start nor a failure on the way loses anything."""

import fcntl
import glob
import io
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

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


def is_being_written(path: Path) -> bool:
    """Whether an AppendOnlyFile, in any process, has it open."""
    with suppress(OSError):  # some file systems have no locks
        if path.is_file():
            with path.open("rb") as file:
                try:
                    fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                except BlockingIOError:
                    return True
    return False


def check_idle(path: Path) -> None:
    if is_being_written(path):
        raise InputError(f"another run is writing {path}; stop that one, or choose another name")


class WriteError(OSError):
    """It names its file, which the system's own errors do not."""


@contextmanager
def naming(path: Path | None) -> Iterator[None]:
    """Names the file in an error of writing to it. None is standard output."""
    try:
        yield
    except (WriteError, BrokenPipeError):
        raise
    except OSError as error:
        raise WriteError(f"cannot write {path or 'standard output'}: {error.strerror or error}") from None


class _NamedFile(io.FileIO):
    """Where several files are open at once, only the write itself knows whose disk is full."""

    def __init__(self, descriptor: int, path: Path) -> None:
        super().__init__(descriptor, "w", closefd=False)
        self._path = path

    def write(self, data: Any) -> int:
        with naming(self._path):
            return super().write(data)


def _remove_dead_drafts(target: Path) -> None:
    for draft in target.parent.glob(f".{glob.escape(target.name)}.*.tmp"):
        process = draft.suffixes[-2][1:]
        if process.isdigit() and not Path("/proc", process).exists():
            with suppress(OSError):
                draft.unlink()


def _open_draft(draft: Path) -> tuple[int, bool]:
    """Its descriptor, and whether it has a name. Without one it goes with the process, however that ends."""
    if Path("/proc/self/fd").is_dir():
        with suppress(OSError):  # FAT and NFS have no such files
            return os.open(draft.parent, os.O_WRONLY | os.O_TMPFILE, 0o666), False
    return os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o666), True


@contextmanager
def replacing(path: Path, durable: bool = False) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is whole.

    durable: wait until it is on the disk, because the only other copy of its content is about to go.
    """
    with naming(path):
        if path.exists() and not path.is_file():
            with path.open("wb", 0) as device, io.BufferedWriter(_NamedFile(device.fileno(), path)) as file:
                yield file
            return
        target = path.resolve()
        draft = target.with_name(f".{target.name}.{os.getpid()}.tmp")
        _remove_dead_drafts(target)
        descriptor, has_name = _open_draft(draft)
        try:
            with io.BufferedWriter(_NamedFile(descriptor, path)) as file:
                yield file
            if durable:
                os.fsync(descriptor)
            if not has_name:
                draft.unlink(missing_ok=True)
                # Python follows the link only if it is given a folder's descriptor, which is not used here.
                os.link(f"/proc/self/fd/{descriptor}", draft, src_dir_fd=descriptor)
            draft.replace(target)
        finally:
            os.close(descriptor)
            draft.unlink(missing_ok=True)


def is_dataset_link(path: Path) -> bool:
    """Whether this is a link such as SigMF annotations get, to the samples of the recording they describe."""
    return path.is_symlink() and path.suffix == path.readlink().suffix.lower() == ".sigmf-data"


class AppendOnlyFile:
    """Unbuffered, opened at the first write, and locked while it is open.

    A write that fails is taken back. None is standard output.
    """

    def __init__(self, path: Path | None) -> None:
        if path:
            check_writable(path)
        self.path = path
        self.size = 0
        self.is_regular = bool(path and (path.is_file() or not path.exists()))  # no pipe and no device
        self._descriptor: int | None = None

    def _open(self) -> int:
        if self._descriptor is not None:
            return self._descriptor
        if not self.path:
            self._descriptor = os.dup(sys.stdout.fileno())
            return self._descriptor
        if is_dataset_link(self.path):  # writing through it would destroy that recording
            self.path.unlink()
        check_idle(self.path)
        self._descriptor = os.open(
            self.path, os.O_WRONLY | os.O_CREAT | (0 if self.size else os.O_TRUNC), 0o666
        )
        if self.is_regular:
            with suppress(OSError):
                fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self.size = os.lseek(self._descriptor, 0, os.SEEK_END)
        return self._descriptor

    def append(self, data: bytes | memoryview) -> None:
        rest = memoryview(data)
        with naming(self.path):
            descriptor = self._open()
            try:
                while rest:
                    rest = rest[os.write(descriptor, rest) :]
            except OSError:
                if self.is_regular:
                    with suppress(OSError):
                        os.ftruncate(descriptor, self.size)
                        os.lseek(descriptor, self.size, os.SEEK_SET)
                raise
        self.size += len(data)

    def amend(self, position: int, data: bytes, durable: bool = False) -> None:
        """Writes over earlier bytes. durable: not before all that was appended is on the disk."""
        with naming(self.path):
            if durable:
                os.fdatasync(self._open())
            os.pwrite(self._open(), data, position)

    def close(self, create: bool = True) -> None:
        """create: make the file even if nothing was written. A later append goes on where this left off."""
        if create:
            self.append(b"")
        if (descriptor := self._descriptor) is not None:
            self._descriptor = None
            with naming(self.path):  # NFS reports a full disk only now
                os.close(descriptor)
