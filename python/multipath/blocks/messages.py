"""Python values to PMT and back."""

from typing import Any

import numpy as np
import pmt


def to_pmt(value: Any) -> Any:
    """A PMT of None, bool, int, float, complex, str, bytes, list, tuple, dict or array, nested freely."""
    if isinstance(value, dict):
        result = pmt.make_dict()
        for key, item in reversed(value.items()):
            result = pmt.dict_add(result, pmt.intern(key), to_pmt(item))
        return result
    if isinstance(value, list) or (isinstance(value, np.ndarray) and value.ndim > 1):
        result = pmt.make_vector(len(value), pmt.PMT_NIL)
        for index, item in enumerate(value):
            pmt.vector_set(result, index, to_pmt(item))
        return result
    if isinstance(value, bytes):
        value = np.frombuffer(value, np.uint8)
    return pmt.to_pmt(value.item() if isinstance(value, np.generic) else value)


def from_pmt(message: Any) -> Any:
    """The reverse of to_pmt. Bytes come back as a uint8 array, and a 2-D array as a list of rows."""
    return pmt.to_python(message)
