"""Converts Python values to PMT and back, fast enough to do so for every frame."""

from typing import Any

import numpy as np
import pmt

from ...errors import InputError
from ...kernels import kernels
from ...records import ARRAY_FIELDS, Kind, Record, names_of

_BYTES_FIELDS = names_of(Kind.BYTES)


def to_pmt(value: Any) -> Any:
    """Makes a PMT of None, bool, int, float, complex, str, bytes, list, tuple, dict or array, nested freely.

    PMT uses the same value for None and for an empty dictionary. To tell them apart, an empty dictionary is
    sent with the single key "multipath:empty", which from_pmt removes.

    PMT never frees a string, so values that are new with every frame should be numbers or bytes.
    """
    return pmt.deserialize_str(kernels.to_wire(value))


def from_pmt(message: Any) -> Any:
    """The reverse of to_pmt, except that bytes come back as a uint8 array and a 2-D array as a list of rows.

    PMT cannot tell those apart. In a record the field says which is meant, and record_from_pmt uses that.
    """
    return kernels.from_wire(pmt.serialize_str(message))


def dictionary_from_pmt(message: Any) -> dict[str, Any]:
    if not isinstance(value := from_pmt(message), dict):
        # The text leaves out the contents, so that a wrong connection gives one message and not many.
        is_pdu = pmt.is_pair(message) and pmt.is_uniform_vector(pmt.cdr(message))
        kind = "a PDU, such as `psdu` gives" if is_pdu else "no dictionary"
        raise InputError(f"a message is {kind}: connect this input to the output of the same name")
    return value


def record_from_pmt(message: Any) -> Record:
    """A record or a `frame` tag exactly as it was sent: `psdu` is bytes, and Y, X and H are arrays."""
    record = dictionary_from_pmt(message)
    if "frames_cut" in record:
        raise InputError("a message comes from `status`: connect this input to a `paths` output")
    for name in _BYTES_FIELDS:
        if isinstance(record.get(name), np.ndarray):
            record[name] = record[name].astype(np.uint8).tobytes()
    for name in ARRAY_FIELDS:
        if isinstance(record.get(name), list):
            record[name] = np.array(record[name], np.complex64)
    return record
