"""What was probably sent in a frame whose FCS is wrong, given a guess of its channel.

Each axis of a data cell gets a posterior over its levels, from its own Y and from what the code says of its
bits. With the mean m and the mean square v of a cell, Y conj(m) / v would be the step of
expectation-maximisation. That step is short, and too sure of itself, since m follows the cell's noise. So
it is divided by the share of the information that the unknown symbols leave, and weighted by that share.
This is Fisher scoring, and a fit to the result states the right deviations.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..kernels import kernels
from .rates import CARRIERS, DATA_BITS, DATA_COLUMNS, HEADER_ROWS, PILOT_COLUMNS, axes_of, levels_of

_LEAST_NOISE = 2e-4  # of the signal's power; cleaner than any rate needs
# The pilots of this many rows give the noise to 22%. A row is noisier than the others if they show four
# standard deviations more, or its own 52 cells five.
_NEAR_ROWS, _NOISIER_PILOTS, _NOISIER_ROW = 5, 1.9, 1.7
# The share of the information is averaged over so many groups of cells of like SNR, and then over near rows.
_SNR_GROUPS = 6
# A step is at most 20 times that of expectation-maximisation. Cells that hold less still count little.
_LEAST_SHARE = 0.05
_DROWNED = 1e3  # times the usual noise. Such a row says nothing, and could swamp single precision.
_FAINTEST_MEAN = 0.01  # so that Y / X stays finite


class StandIn(NamedTuple):
    """A frame to fit in place of the received one. X is the symbols' mean. See Job for `trust`."""

    Y: np.ndarray
    X: np.ndarray
    trust: np.ndarray


@cache
def _bits_of_levels(mcs: int) -> np.ndarray:
    """A row for each bit of an axis, which is one in the columns of the levels that send a one."""
    steps = np.arange(len(levels_of(mcs)))
    places = np.arange(len(steps).bit_length() - 1)[::-1, None]
    return ((steps ^ steps >> 1) >> places & 1).astype(np.float32)


@cache
def _code_index(mcs: int) -> np.ndarray:
    return np.array(kernels.code_index(mcs))


def known_cells(mcs: int, length: int, rows: int) -> np.ndarray:
    """X with only the training symbols, SIGNAL and the pilots."""
    X = kernels.encode([(bytes(length), mcs, 1, 0)])[0][:rows]
    X[HEADER_ROWS:, DATA_COLUMNS] = 0
    return X


def power_of(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def _near_mean(by_row: np.ndarray) -> np.ndarray:
    window = np.ones(_NEAR_ROWS)
    middle = slice(_NEAR_ROWS // 2, _NEAR_ROWS // 2 + len(by_row))
    return np.convolve(by_row, window)[middle] / np.convolve(np.ones(len(by_row)), window)[middle]


def _normalised(logarithms: np.ndarray) -> np.ndarray:
    # The floor keeps single precision out of its slow range.
    values = np.exp(np.maximum(logarithms - logarithms.max(0), -40))
    return values / values.sum(0)


class Posterior:
    """Y and H are (antennas, rows, 52), and `known` is what known_cells gives.

    noise: each antenna's usual variance in a cell. It includes the error of H.
    excess: for each row, how many times the usual variance it has.
    snr: of each data cell, with the antennas combined.
    soft: the log-likelihood ratios of the unpunctured code, with a row for each data row.
    """

    def __init__(self, Y: np.ndarray, H: np.ndarray, known: np.ndarray, mcs: int, length: int) -> None:
        self._Y, self._H, self._known, self._mcs, self._length = Y, H, known, mcs, length
        self._levels = levels_of(mcs)
        self._measure_noise()
        self._match()
        if self._find_noisier_rows():
            self._match()
        ones = np.tensordot(_bits_of_levels(mcs), self._likelihood, 1)
        zeros = np.tensordot(1 - _bits_of_levels(mcs), self._likelihood, 1)
        self.soft = np.zeros((len(known) - HEADER_ROWS, 2 * DATA_BITS[mcs]), np.float32)
        self.soft[:, _code_index(mcs)] = np.moveaxis(np.log(ones / zeros), 0, -1).reshape(len(self.soft), -1)

    def _measure_noise(self) -> None:
        errors = power_of(self._Y - self._H * self._known)
        header, pilots = errors[:, :HEADER_ROWS].mean(2), errors[:, HEADER_ROWS:, PILOT_COLUMNS].mean(2)
        floor = _LEAST_NOISE * power_of(self._Y[:, :HEADER_ROWS]).mean((1, 2)) + 1e-30
        shares = pilots / (pilots.mean(1) + floor)[:, None]
        near = _near_mean(shares.mean(0))
        calm = near <= _NOISIER_PILOTS * np.partition(near, len(near) // 3)[len(near) // 3]
        cells = len(PILOT_COLUMNS) * calm.sum()
        total = CARRIERS * header.sum(1) + cells * pilots[:, calm].mean(1)
        self.noise = (total / (CARRIERS * HEADER_ROWS + cells) + floor).astype(np.float32)
        of_header, of_data = (header.T / self.noise).mean(1), _near_mean((pilots.T / self.noise).mean(1))
        self.excess = np.concatenate(
            [
                np.where(of_header > _NOISIER_ROW, of_header, 1),
                np.where(of_data > _NOISIER_PILOTS, of_data, 1),
            ]
        ).astype(np.float32)

    def _match(self) -> None:
        """Combines the antennas. The likelihood is (levels, data rows, 48, axes)."""
        Y, H = (each[:, HEADER_ROWS:, DATA_COLUMNS] for each in (self._Y, self._H))
        precision = 1 / (self.noise[:, None, None] * self.excess[HEADER_ROWS:, None])
        self._matched = np.ascontiguousarray((Y * H.conj() * precision).sum(0))
        self.snr = (power_of(H) * precision).sum(0)
        self._energy = (power_of(Y) * precision).sum(0)
        self._parts = self._matched.view(np.float32).reshape(*self.snr.shape, 2)[..., : axes_of(self._mcs)]
        levels = self._levels[:, None, None, None]
        self._logarithms = 2 * levels * self._parts - levels**2 * self.snr[..., None]
        self._likelihood = _normalised(self._logarithms)

    def _find_noisier_rows(self) -> bool:
        """From the data cells, which tell where a burst begins and ends better than four pilots do."""
        misfit = (self._energy - (self._likelihood * self._logarithms).sum((0, 3))).mean(1) / len(self._Y)
        noisier = misfit > _NOISIER_ROW
        self.excess[HEADER_ROWS:][noisier] *= misfit[noisier]
        return bool(noisier.any())

    def noise_of_signal_field(self) -> float:
        """From its difference to the training symbols, so that no fit enters."""
        first, second, signal = np.moveaxis(self._Y[:, :HEADER_ROWS] * self._known[:HEADER_ROWS], 1, 0)
        return float(power_of(signal - (first + second) / 2).mean() / 1.5)

    def is_interfered(self, factor: float) -> bool:
        """Whether some rows have so many times the usual noise, because more power came than the channel's.
        A fit that has lost the channel leaves noise too, but adds no power."""
        if not (loud := self.excess > factor).any():
            return False
        # Over a few rows the channel's power hardly changes, but a fit may bend to a sender that stops.
        expected = np.maximum(power_of(self._H).mean(2), np.median(power_of(self._Y).mean(2), 1)[:, None] / 2)
        more = (power_of(self._Y).mean(2) - expected)[:, loud].mean(1) / self.noise
        return bool(more.mean() > self.excess[loud].mean() / 2)

    def decode(self) -> tuple[bytes, int, int]:
        """The likeliest PSDU, seed and service. The frame must be whole."""
        return kernels.decode_code(self.soft, self._mcs, self._length)

    def _symbols(self) -> tuple[np.ndarray, np.ndarray]:
        """The data cells' mean and mean square."""
        extrinsic = kernels.extrinsic(self.soft, self._length)[:, _code_index(self._mcs)]
        by_bit = np.moveaxis(extrinsic.reshape(*self._parts.shape, -1), -1, 0)
        belief = _normalised(self._logarithms + np.tensordot(_bits_of_levels(self._mcs).T, by_bit, 1))
        means = np.tensordot(self._levels, belief, 1)
        mean = means[..., 0] + (1j * means[..., 1] if means.shape[-1] == 2 else np.complex64(0))
        return mean, np.tensordot(self._levels**2, belief, 1).sum(-1)

    def _share_of_information(self, score: np.ndarray, complete: np.ndarray) -> np.ndarray:
        """The score's variance is the information. It would be `complete` if the symbols were known."""
        seen, order = power_of(score) / complete, np.argsort(self.snr, None)
        groups = np.array_split(order, _SNR_GROUPS)
        places, shares = ([each.flat[group].mean() for group in groups] for each in (self.snr, seen))
        share = np.interp(self.snr, places, shares) + 1e-9
        share *= _near_mean(seen.sum(1) / share.sum(1))[:, None]
        return np.clip(share, _LEAST_SHARE, 1)

    def stand_in(self) -> StandIn:
        mean, square = self._symbols()
        complete = self.snr * square + 1e-9
        score = self._matched * mean.conj() - complete
        share = self._share_of_information(score, complete)
        data = np.s_[..., HEADER_ROWS:, DATA_COLUMNS]
        # Unknown symbols hide nothing of how the antennas differ, so only their common step is lengthened.
        ratio = self._Y[data] * (mean.conj() / square) + self._H[data] * (score / complete * (1 / share - 1))
        Y, X, trust = self._Y.copy(), self._known.copy(), np.ones(self._known.shape, np.float32)
        X[data] = mean = np.where(abs(mean) > _FAINTEST_MEAN, mean, _FAINTEST_MEAN)
        Y[data], trust[data] = ratio * mean, share * square / power_of(mean)
        X[is_drowned := self.excess > _DROWNED] = 0
        Y[:, is_drowned] = 0
        return StandIn(Y, X, trust / np.minimum(self.excess, _DROWNED)[:, None])
