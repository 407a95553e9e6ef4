"""Reads the small versioned JSON files that users keep and edit: calibrations, scenes and channel models."""

import codecs
import json
from pathlib import Path
from typing import Any

from .errors import InputError

MOST_BYTES = 2**22


def text_encoding(start: bytes) -> str:
    """The encoding that a file's first bytes announce: by a byte-order mark, or by UTF-16's zeros."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    encoding = json.detect_encoding(start[:4])
    return "utf-8-sig" if encoding == "utf-8" else encoding


def read_json(path: str | Path, what: str, most_bytes: int = MOST_BYTES) -> dict[str, Any]:
    """A file's JSON object. `what` names the file in errors."""
    try:
        with open(path, "rb") as file:
            raw = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read the {what} {path}: {error.strerror}") from None
    if len(raw) > most_bytes:
        raise InputError(f"{path} is too large for a {what}: the limit is {most_bytes >> 20} MiB")
    return parse_json(raw, f"the {what} {path}")


def parse_json(raw: bytes, name: str) -> dict[str, Any]:
    try:
        content = json.loads(raw.decode(text_encoding(raw)))
    except UnicodeDecodeError:
        raise InputError(f"{name} is not UTF-8 text") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid JSON: {error}") from None
    if not isinstance(content, dict):
        raise InputError(f"{name} must be a JSON object")
    return content


def check_format(content: dict[str, Any], newest: int, name: str) -> None:
    version = content.get("format")
    if isinstance(version, bool) or not isinstance(version, int | float) or version < 1 or version % 1:
        raise InputError(f'{name} has no format version, such as "format": {newest}')
    if version > newest:
        raise InputError(
            f"{name} has format {version}, but this release reads up to {newest}; upgrade gr-multipath"
        )
