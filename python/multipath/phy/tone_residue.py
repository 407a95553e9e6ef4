"""Takes out of a decoded frame what the removal of a wandering tone left, or took too much.

Before decoding, the frame itself is the noise in which a tone is followed, and a part of the frame is
subtracted with it. Near the band's edge that notch would pass for a path. Once X and H are known, each row is
fitted by least squares as

    Y[l] = a[l] X[l] H[l] + shapes @ c[l],

and the last term is subtracted. Each tone has two shapes: the spectra of a window of the tone, with a
constant amplitude and with a ramp.
"""

import numpy as np

from ..estimation.grid import OfdmGrid
from .rates import FFT_SIZE

_SUBCARRIERS = np.array(OfdmGrid().subcarriers)
_PREFIX = FFT_SIZE // 4
_LAST_HARMFUL = 28  # subcarriers from the centre; beyond it less than 5% of a tone falls on those in use


def residue_shapes(offsets: np.ndarray) -> np.ndarray:
    """An orthonormal basis, of shape (52, n), for tones at these offsets in cycles per sample."""
    offsets = (offsets + 0.5) % 1 - 0.5
    times = np.arange(FFT_SIZE)
    waves = np.exp(2j * np.pi * np.outer(times, offsets[np.abs(offsets) * FFT_SIZE < _LAST_HARMFUL]))
    ramps = waves * np.linspace(-1, 1, FFT_SIZE)[:, None]
    return np.linalg.qr(np.fft.fft(np.hstack([waves, ramps]), axis=0)[_SUBCARRIERS])[0]


def without_residue(
    Y: np.ndarray, expected: np.ndarray, shapes: np.ndarray, lead: int, clock_ppm: float
) -> np.ndarray:
    """expected: X H. lead and clock_ppm say how the windows were cut and rotated, as in windows.h."""
    origins = lead + np.rint(clock_ppm * 1e-6 * (FFT_SIZE + _PREFIX) * np.arange(len(Y)))
    origins[0] += _PREFIX
    distinct, index = np.unique(origins, return_inverse=True)
    rotation = np.exp(2j * np.pi * np.outer(distinct, _SUBCARRIERS) / FFT_SIZE)[index]

    def along_shapes(rows: np.ndarray) -> np.ndarray:
        # einsum rounds alike in every process, which a BLAS with threads need not.
        parts = np.einsum("lk,kn->ln", rows * rotation.conj(), shapes.conj())
        return np.einsum("ln,kn->lk", parts, shapes) * rotation

    expected_along = along_shapes(expected)
    outside = expected - expected_along
    level = np.sum(Y * outside.conj(), axis=1) / (np.sum(np.abs(outside) ** 2, axis=1) + 1e-60)
    return (Y - along_shapes(Y) + level[:, None] * expected_along).astype(np.complex64)
