"""Python values to PMT and back, fast enough for every frame."""

from typing import Any

import pmt

from ..kernels import kernels


def to_pmt(value: Any) -> Any:
    """A PMT of None, bool, int, float, complex, str, bytes, list, tuple, dict or array, nested freely.

    PMT never frees a string, so values that are new with every frame should be numbers or bytes.
    """
    return pmt.deserialize_str(kernels.to_wire(value))


def from_pmt(message: Any) -> Any:
    """The reverse of to_pmt. Bytes come back as a uint8 array, and a 2-D array as a list of rows."""
    return kernels.from_wire(pmt.serialize_str(message))
