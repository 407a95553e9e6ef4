"""Keeps an output from destroying an earlier file: it is refused, or that file is moved aside."""

import os
import re
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path

from ..errors import InputError
from .files import check_distinct, check_idle, check_writable, is_dataset_link, naming
from .kinds import NOTHING, FileKind, kind_of

TIME_IN_NAMES = "%Y-%m-%dT%H%M%SZ"  # it sorts by time, and has no colon, which FAT would refuse


def may_replace(path: Path, kind: FileKind) -> bool:
    return (found := kind_of(path)) == NOTHING or (found == kind and not found.is_unique)


def check_replaceable(path: Path, kind: FileKind) -> None:
    check_idle(path)
    if not may_replace(path, kind):
        found = kind_of(path)
        why = " that cannot be measured again" if found.is_unique else f", not {kind.name}"
        raise InputError(f"{path} holds {found.name}{why}; choose another name, or remove that file")


def check_outputs(outputs: Iterable[tuple[Path | None, FileKind]], inputs: Iterable[str | Path] = ()) -> None:
    """What a command calls before it works, with each file that it will write and that file's kind.

    It refuses an output that cannot be written, that is an input or another output, or that would replace
    a file of another kind or a live measurement. It touches no file. None is standard output.
    """
    files = []
    for path, kind in outputs:
        if path:
            check_writable(path)
            files.append((path, kind))
        elif sys.__stdout__ is None:
            raise InputError("standard output is closed; name a file with -o")
    check_distinct([path for path, _ in files], inputs)
    for path, kind in files:
        check_replaceable(path, kind)


def tagged(path: Path, tag: str) -> Path:
    """The path with a tag before its extension, so that the file still opens as what it is."""
    extension = re.search(r"((\.[\w-]+\.partial)?\.[\w-]+)?$", path.name)
    assert extension
    return path.with_name(f"{path.name[: extension.start()]}{tag}{extension[0]}")


def numbered(path: Path) -> Iterator[Path]:
    """The path, and then NAME_2, NAME_3 and so on."""
    yield path
    yield from (tagged(path, f"_{number}") for number in count(2))


def move_aside(*paths: Path) -> None:
    """Renames those that hold anything after the time of their last change, and says so. Files that belong
    together, as a recording's do, get the same time."""
    files = [path for path in paths if path.is_file() and path.stat().st_size]
    if not files:
        return
    for file in files:
        check_idle(file)
    stamp = time.strftime(f".{TIME_IN_NAMES}", time.gmtime(max(file.stat().st_mtime for file in files)))
    # A user's link says where the results are to lie, so it stays, and the file behind it moves.
    files = [file.resolve() if file.is_symlink() and not is_dataset_link(file) else file for file in files]
    choices = zip(*(numbered(tagged(file, stamp)) for file in files), strict=True)
    free = next(names for names in choices if not any(map(os.path.lexists, names)))
    for file, name in zip(files, free, strict=True):
        with naming(file):
            file.rename(name)
        with suppress(OSError):  # a lost terminal must not cost the measurement
            print(f"gr_multipath: moved the earlier {file} to {name}", file=sys.stderr)
