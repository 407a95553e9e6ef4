"""Messages to a console that may be closed, or may go away during a run."""

import os
import sys
from typing import TextIO


def _open_null_as(descriptor: int) -> None:
    if (null := os.open(os.devnull, os.O_RDWR)) != descriptor:
        os.dup2(null, descriptor)
        os.close(null)


def silence(stream: TextIO) -> None:
    """What is still buffered, and all that follows, goes nowhere."""
    _open_null_as(stream.fileno())


def replace_closed_streams() -> None:
    """Otherwise the next file that is opened would take a closed stream's number, and its messages."""
    for descriptor, name in enumerate(("stdin", "stdout", "stderr")):
        if getattr(sys, name) is None:
            _open_null_as(descriptor)
            setattr(sys, name, os.fdopen(descriptor, "w" if descriptor else "r"))


def tell(message: str) -> None:
    try:
        print(f"gr_multipath: {message}", file=sys.stderr)
    except OSError:
        silence(sys.stderr)


def warn(message: str) -> None:
    tell(f"warning: {message}")
