"""A channel of many rays, held in arrays, and a quick way to send a signal through it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from ..errors import InputError, check_number
from .interpolation import REACH, delay_taps
from .multipath import MOST_DELAY_SAMPLES, Path

# A ray takes about 150 bytes of a truth record, and read_results allows a line 4 MiB.
MOST_RAYS = 20_000
# No ray turns by more than a radian from the middle of a block, so the series errs by 1/8!, or -92 dB.
_TAYLOR_TERMS = 8
_LONGEST_BLOCK = 1024  # samples; this keeps the matrix of delayed copies small


@dataclass(frozen=True, eq=False)
class Rays:
    """Ray r multiplies the signal, delayed by delay[r] seconds, by gain[r] * exp(+2j pi doppler[r] t).

    `diffuse` marks the rays that stand for scatter; by default none does. `labels` names each ray, or is
    empty. `angle_deg` is each ray's angle of arrival from broadside, which only several antennas need.
    Iterating gives a Path for each ray.
    """

    delay: np.ndarray
    doppler: np.ndarray
    gain: np.ndarray
    diffuse: np.ndarray = None
    labels: Sequence[str] = ()
    angle_deg: np.ndarray | None = None

    def __post_init__(self) -> None:
        count = np.size(self.delay)
        if self.diffuse is None:
            object.__setattr__(self, "diffuse", np.zeros(count, bool))
        for name, dtype, kinds, what in (
            ("delay", float, "iuf", "finite real number"),
            ("doppler", float, "iuf", "finite real number"),
            ("gain", complex, "iufc", "finite number"),
            ("diffuse", bool, "biuf", "truth value"),
            ("angle_deg", float, "iuf", "finite real number"),
        ):
            if name == "angle_deg" and self.angle_deg is None:
                continue
            values = np.asarray(getattr(self, name))
            if values.shape != (count,) or values.dtype.kind not in kinds or not np.isfinite(values).all():
                raise InputError(f"the rays' {name} must hold one {what} for each of the {count} rays")
            object.__setattr__(self, name, values.astype(dtype))
        object.__setattr__(self, "labels", tuple(self.labels))
        if len(self.labels) not in (0, count):
            raise InputError(f"there are {count} rays but {len(self.labels)} labels")

    @classmethod
    def from_paths(cls, paths: Sequence[Path], labels: Sequence[str] = ()) -> "Rays":
        """Makes a ray of each path, and of each term of a path that fades."""
        owners = [index for index, path in enumerate(paths) for _ in range(np.size(path.gain))]
        return cls(
            [paths[index].delay for index in owners],
            [doppler for path in paths for doppler in np.atleast_1d(path.doppler)],
            [gain for path in paths for gain in np.atleast_1d(path.gain)],
            labels=[labels[index] for index in owners] if labels else (),
            angle_deg=[angle for path in paths for angle in np.full(np.size(path.gain), path.angle_deg)],
        )

    def __len__(self) -> int:
        return len(self.delay)

    def __iter__(self) -> Iterator[Path]:
        angles = np.zeros(len(self)) if self.angle_deg is None else self.angle_deg
        return map(Path, self.delay.tolist(), self.doppler.tolist(), self.gain.tolist(), angles.tolist())

    @property
    def power(self) -> np.ndarray:
        return np.abs(self.gain) ** 2

    def select(self, which: ArrayLike) -> "Rays":
        """Returns the rays that a mask or a list of indices picks."""
        index = np.flatnonzero(which) if np.asarray(which).dtype == bool else np.asarray(which, int)
        labels = [self.labels[i] for i in index] if self.labels else ()
        angles = None if self.angle_deg is None else self.angle_deg[index]
        return Rays(
            self.delay[index], self.doppler[index], self.gain[index], self.diffuse[index], labels, angles
        )

    def after(self, seconds: float) -> "Rays":
        """Returns the same channel with t = 0 moved so much later."""
        return replace(self, gain=self.gain * np.exp(2j * np.pi * self.doppler * seconds))

    def normalised(self) -> "Rays":
        """Returns the rays that have any power, with a total power of one and the earliest at no delay."""
        rays = self.select(self.gain != 0)
        if not len(rays):
            return rays
        gain = rays.gain / np.abs(rays.gain).max()  # The squares of the raw gains could underflow.
        return replace(rays, delay=rays.delay - rays.delay.min(), gain=gain / np.linalg.norm(gain))


def _at_twice_the_rate(samples: np.ndarray) -> np.ndarray:
    """Interpolates ideally. The padding keeps the end of the signal from ringing into its start."""
    size = 2 ** math.ceil(math.log2(len(samples) + 1024))
    halfway = np.fft.ifft(np.fft.fft(samples, size) * np.exp(1j * np.pi * np.fft.fftfreq(size)))
    return np.column_stack([samples, halfway[: len(samples)]]).astype(np.complex64).ravel()


def apply_rays(samples: ArrayLike, rays: Rays, sample_rate: float = 10e6) -> np.ndarray:
    """Returns the samples after these rays, with t = 0 at the first, and longer by the longest delay.

    Around the middle c of a block of 2h samples, with u = (n - c) / h and w_r in radians per sample,

        y[n] = sum_r g_r exp(j w_r n) x(n - d_r)
             = sum_k u^k sum_r g_r exp(j w_r c) (j w_r h)^k / k! x(n - d_r).

    Each inner sum is one fixed filter, so the work for a sample does not grow with the number of rays. The
    filters run at twice the rate, where they are accurate over the signal's whole band.
    """
    delay = rays.delay * check_number("sample_rate", sample_rate, 1, 1e12, "Hz")
    if np.any((delay < 0) | (delay > MOST_DELAY_SAMPLES)):
        raise InputError(
            f"a ray's delay must be from 0 to {MOST_DELAY_SAMPLES} samples; delays are in seconds"
        )
    tail, turn = math.ceil(delay.max(initial=0)), 2 * np.pi * rays.doppler / sample_rate
    out = np.zeros(np.size(samples) + tail, np.complex64)
    if not len(rays) or not len(out):
        return out

    # Row n of `windows` starts tail + REACH samples before sample n, and has a column every half sample.
    padded = _at_twice_the_rate(np.pad(np.asarray(samples), tail + REACH))
    windows = sliding_window_view(padded, 2 * tail + 3 * REACH + 1)[::2]
    whole, fraction = np.divmod(2 * delay, 1)
    columns = 2 * tail + REACH - whole.astype(int)[:, None] + np.arange(2 * REACH + 1)
    used = np.unique(columns)
    taps = np.zeros((len(used), len(rays)), np.float32)
    taps[np.searchsorted(used, columns), np.arange(len(rays))[:, None]] = delay_taps(fraction)

    block = max(1, int(2 / max(np.abs(turn).max(), 2 / _LONGEST_BLOCK)))
    middle, half, orders = (block - 1) / 2, block / 2, np.arange(_TAYLOR_TERMS)
    series = (turn[:, None] * half) ** orders * [1j**k / math.factorial(k) for k in range(_TAYLOR_TERMS)]
    powers = (((np.arange(block) - middle) / half)[:, None] ** orders).astype(np.float32)
    for start in range(0, len(out), block):
        count = min(block, len(out) - start)
        weights = series * (rays.gain * np.exp(1j * turn * (start + middle)))[:, None]
        filters = (taps @ weights.astype(np.complex64).view(np.float32)).view(np.complex64)
        terms = windows[start : start + count, used] @ filters
        out[start : start + count] = np.einsum("nk,nk->n", terms, powers[:count])
    return out
