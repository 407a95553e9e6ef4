"""Parses SigMF metadata an entry at a time, since JSON that is parsed whole can take 30 times its size.

The annotations, which are most of a large file, are checked but not kept.
"""

import io
import json
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TextIO

from ...errors import InputError
from ...stored import MOST_BYTES, text_encoding
from .sources import Source

MOST_METADATA_BYTES = 2**28
MOST_CAPTURES = 10**6
_MARKS_PER_CAPTURE = 8  # see _Parser.marks; a capture of four fields has so many
_SPACE = re.compile(r"[ \t\n\r]*")
_DECODER = json.JSONDecoder()


class _Parser:
    """Steps through the outer object and its lists. Any other value is parsed whole, up to MOST_BYTES."""

    def __init__(self, file: TextIO, name: str) -> None:
        self._file, self._name = file, name
        self._text, self._at, self._ended = "", 0, False
        self._lines = 0  # that were dropped from the text
        self._begin = 0  # of the newest value

    def _invalid(self, cause: str, at: int) -> InputError:
        line = self._lines + self._text.count("\n", 0, at) + 1
        return InputError(f"{self._name} is not valid JSON: {cause}: line {line}")

    def peek(self) -> str:
        """The next character that is no space. The text then reaches as far as a value may."""
        while True:
            self._at = _SPACE.match(self._text, self._at).end()  # type: ignore[union-attr]
            if self._ended or len(self._text) - self._at > MOST_BYTES:
                return self._text[self._at : self._at + 1]
            more = self._file.read(MOST_BYTES)
            self._lines += self._text.count("\n", 0, self._at)
            self._text, self._at, self._ended = self._text[self._at :] + more, 0, not more

    def take(self, expected: str) -> str:
        if not (found := self.peek()) or found not in expected:
            raise self._invalid(f"Expecting {' or '.join(map(repr, expected))}", self._at)
        self._at += 1
        return found

    def value(self) -> Any:
        self.peek()
        self._begin = self._at
        try:
            value, self._at = _DECODER.raw_decode(self._text, self._at)
        except json.JSONDecodeError as error:
            self._at = len(self._text) if error.msg.startswith("Unterminated") else error.pos
            if self._at - self._begin <= MOST_BYTES:
                raise self._invalid(error.msg, error.pos) from None
        except (ValueError, RecursionError) as error:
            raise self._invalid(str(error), self._begin) from None
        if self._at - self._begin > MOST_BYTES:
            raise InputError(f"{self._name} has an entry over the limit of {MOST_BYTES >> 20} MiB")
        return value

    def marks(self) -> int:
        """The newest value's brackets, commas and keys. Parsed, each takes up to about 100 bytes."""
        return sum(self._text.count(mark, self._begin, self._at) for mark in ("{", "[", ",", '":'))

    def _entries(self, brackets: str) -> Iterator[None]:
        self.take(brackets[0])
        if self.peek() == brackets[1]:
            self.take(brackets[1])
            return
        yield
        while self.take("," + brackets[1]) == ",":
            yield

    def items(self) -> Iterator[Any]:
        """The values of a list."""
        return (self.value() for _ in self._entries("[]"))

    def names(self) -> Iterator[str]:
        """The keys of the outer object. The caller reads each one's value."""
        if self.peek() != "{":
            self.value()
            raise InputError(f"{self._name} must be a JSON object")
        for _ in self._entries("{}"):
            if self.peek() != '"':
                raise self._invalid("Expecting a name in double quotes", self._at)
            name = self.value()
            self.take(":")
            yield name
        if self.peek():
            raise self._invalid("Extra data", self._at)


@contextmanager
def _parsing(source: Source, name: str) -> Iterator[_Parser]:
    try:
        with io.TextIOWrapper(source.open(), text_encoding(source.read(0, 4)), newline="") as file:
            yield _Parser(file, name)
    except UnicodeError:
        raise InputError(f"{name} is not UTF-8 text") from None
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None


@dataclass(frozen=True)
class Annotations:
    """Reads them from the metadata again, each time that it is gone through."""

    source: Source
    name: str

    def __iter__(self) -> Iterator[dict[str, Any]]:
        with _parsing(self.source, self.name) as parser:
            for key in parser.names():
                for each in parser.items() if parser.peek() == "[" else [parser.value()]:
                    if key == "annotations" and isinstance(each, dict):
                        yield each


def read_metadata(source: Source, name: str, share: float = 1.0) -> dict[str, Any]:
    """The `global`, `captures` and `annotations` of SigMF metadata. name: for errors.

    share: the part of the limit on captures that this file may use, where an archive has several.
    """
    if source.size > MOST_METADATA_BYTES:
        raise InputError(f"{name} is too large: the limit is {MOST_METADATA_BYTES >> 20} MiB")
    metadata: dict[str, Any] = {"annotations": []}
    left = share * MOST_CAPTURES * _MARKS_PER_CAPTURE

    def kept(value: Any) -> Any:
        nonlocal left
        if (left := left - max(parser.marks(), _MARKS_PER_CAPTURE)) < 0:
            raise InputError(f"{name} is over the limit of {MOST_CAPTURES:,} captures of four fields")
        # Each call of the decoder makes its own copies of the keys.
        return {sys.intern(k): v for k, v in value.items()} if isinstance(value, dict) else value

    with _parsing(source, name) as parser:
        for key in parser.names():
            if key == "captures" and parser.peek() == "[":
                metadata[key] = [kept(each) for each in parser.items()]
            elif key in ("global", "captures"):
                metadata[key] = kept(parser.value())
            elif parser.peek() != "[":
                parser.value()
            elif sum(1 for _ in parser.items()) and key == "annotations":
                metadata[key] = Annotations(source, name)
    return metadata
