"""Recognises the frames of later standards, which begin as an 802.11a frame at MCS 0 does."""

import numpy as np

from .rates import DATA_COLUMNS, HEADER_ROWS

_CLEARLY = 4.0  # standard deviations, which a frame of 802.11p reaches once in 30,000 times


def _is_clear(values: np.ndarray) -> bool:
    return bool(values.sum() > _CLEARLY * np.sqrt(np.sum(values**2) - values.sum() ** 2 / len(values)))


def is_of_other_standard(Y: np.ndarray, H: np.ndarray, known: np.ndarray, mcs: int) -> bool:
    """802.11n and ac send one of the two symbols after SIGNAL on the imaginary axis. 802.11ax, be and bd send
    SIGNAL twice. Y and H are (antennas, rows, 52)."""
    if mcs:
        return False
    after = np.s_[:, HEADER_ROWS : HEADER_ROWS + 2, DATA_COLUMNS]
    matched = (Y[after] * H[after].conj()).sum(axis=0)
    repeated = matched[0].real * known[HEADER_ROWS - 1, DATA_COLUMNS].real
    return _is_clear(repeated - np.abs(repeated) / 2) or any(
        _is_clear(np.abs(row.imag) - np.abs(row.real)) for row in matched
    )
