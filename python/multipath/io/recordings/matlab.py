"""MATLAB's .mat files: picks the samples, the rate and the frequency from among the variables."""

import struct
from itertools import islice

from ...errors import InputError
from ...phy.rates import frame_samples
from . import mat5, mat73
from .describe import Recording, Segment, listed
from .formats import FORMATS, SampleFormat
from .hints import from_values, is_telling
from .mat5 import Variable
from .sources import Interleaved, Source

_MOST_ELEMENTS = 10_000
_MOST_CHANNELS = 16
# The last four bytes of the header are the version and a mark of the byte order.
_READERS = {b"\x00\x01IM": mat5, b"\x01\x00MI": mat5, b"\x00\x02IM": mat73, b"\x02\x00MI": mat73}


def is_mat(start: bytes) -> bool:
    return start[124 : mat5.HEADER_BYTES] in _READERS and start[:4].isalpha()


def _candidates(variables: list[Variable]) -> dict[str, list[Variable]]:
    """What could be samples, by name: a complex array, two real columns, or real arrays named I and Q."""
    arrays = {v.name: v for v in variables if 1 <= len(v.sizes) <= 2 and 0 < v.width <= _MOST_CHANNELS}
    found = {name: [v] for name, v in arrays.items() if v.is_complex or v.width == 2}
    for name, i in arrays.items():
        q = arrays.get(name[:-1] + {"I": "Q", "i": "q"}.get(name[-1:], "?"))
        if q and not (i.is_complex or q.is_complex) and name[-2:-1] in ("", ".", "_"):
            found[name] = [i, q]
            found.pop(q.name, None)
    return found


def _choose(variables: list[Variable], select: str | None) -> list[Variable]:
    found = _candidates(variables)
    if not found:
        raise InputError(
            f"it has no samples among its numeric variables ({listed(v.name for v in variables)}); they must "
            f"be a complex array of up to {_MOST_CHANNELS} channels, two real columns, or vectors I and Q"
        )
    if select is not None:
        if select not in found:
            raise InputError(f"it has no samples named {select!r}, only {listed(found)}")
        return found[select]
    # A workspace holds other arrays too. Those that are too short for a frame, or real, come second.
    ranks = {name: (v.samples >= frame_samples(7, 1), v.is_complex) for name, (v, *_) in found.items()}
    best = [name for name, rank in ranks.items() if rank == max(ranks.values())]
    if len(best) > 1:
        raise InputError(f"several of its variables could be the samples ({listed(best)}); --select one")
    return found[best[0]]


def _describe(source: Source, sample_format: SampleFormat | None, select: str | None) -> Recording:
    elements = list(islice(_READERS[source.read(124, 4)].variables(source), 2 * _MOST_ELEMENTS + 2))
    if elements.count(None) > _MOST_ELEMENTS:
        raise InputError(f"it has over {_MOST_ELEMENTS} variables and fields, which is the limit")
    variables = [element for element in elements if element]
    chosen = _choose(variables, select)
    first, names = chosen[0], " and ".join(variable.name for variable in chosen)
    if first.sizes != chosen[-1].sizes:
        raise InputError(f"its variables {names} are of unequal length")
    if not sample_format:
        own = SampleFormat(first.dtype.kind, first.dtype.itemsize)
        sample_format = (
            own if own in FORMATS.values() and first.dtype == chosen[-1].dtype else FORMATS["cf64"]
        )
    channels = first.width if first.is_complex or len(chosen) == 2 else 1
    parts = tuple(part for variable in chosen for part in variable.columns())
    samples = Interleaved(parts, first.samples, channels, sample_format, split=True)
    values = {
        variable.name: float(next(variable.columns()[0].rows(range(1)))[0, 0])
        for variable in variables
        if not variable.sizes and is_telling(variable.name)
    }
    return Recording(
        samples,
        sample_format,
        (Segment(0, samples.size),),
        0.0,
        channels,
        notes=(f"the samples are taken from {names}" + f", which has {channels} channels" * (channels > 1),),
        hints=from_values(values, "variable"),
    )


def describe_mat(source: Source, sample_format: SampleFormat | None, select: str | None) -> Recording:
    """sample_format sets the numbers' full scale. select: the name of the variable."""
    try:
        return _describe(source, sample_format, select)
    except (struct.error, KeyError):
        raise InputError("its MAT-file is broken: a variable is cut short, or of no known type") from None
