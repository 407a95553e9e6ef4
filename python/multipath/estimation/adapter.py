"""Makes a whole fit of the paths that a method in Python finds: the paper's, or a user's own."""

import threading
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..kernels import kernels
from .bounds import cramer_rao_bound
from .grid import OfdmGrid
from .joint import Fitted, Job
from .methods import in_one_line
from .settings import FitSettings

_MOST_FOUND = 4096  # A frame of 802.11 has fewer resolution cells than this in all.
_LARGEST_GAIN = 1e15  # Its square still fits single precision.


class Found(NamedTuple):
    """A frame's paths, absolute, in seconds and hertz. A deviation that is not known is NaN."""

    delay: np.ndarray
    doppler: np.ndarray
    gain: np.ndarray
    delay_std: np.ndarray
    doppler_std: np.ndarray

    @classmethod
    def without_deviations(cls, delay: np.ndarray, doppler: np.ndarray, gain: np.ndarray) -> "Found":
        return cls(delay, doppler, gain, *np.full((2, len(delay)), np.nan))


class OwnMethod:
    """Calls a user's function, and refuses what cannot be paths. Every error names the function."""

    def __init__(self, grid: OfdmGrid, settings: FitSettings) -> None:
        self._grid, self._method, self._ranges = grid, settings.fitted_by, settings.ranges_on(grid)

    def __call__(self, Y: np.ndarray, X: np.ndarray) -> Found:
        assert self._method.function
        try:
            returned = self._method.function(Y.copy(), X.copy(), self._grid, *self._ranges)
        except BaseException as error:  # any that escaped would end a block's thread, and hang its flowgraph
            if isinstance(error, KeyboardInterrupt) and threading.current_thread() is threading.main_thread():
                raise
            frames = traceback.extract_tb(error.__traceback__)[1:]
            own = [frame for frame in frames if frame.filename == frames[0].filename]
            place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
            raise self._error(f"raised {in_one_line(error)}{place}") from error
        return self._checked(self._columns(returned))

    def _error(self, what: str) -> InputError:
        return InputError(f"method {self._method.name!r} {what}")

    def _columns(self, returned: Any) -> dict[str, Any]:
        """They may come by position, by key, or as attributes."""
        if isinstance(returned, Mapping):
            columns = {name: returned[name] for name in Found._fields if name in returned}
        elif hasattr(returned, "delay"):
            columns = {name: getattr(returned, name) for name in Found._fields if hasattr(returned, name)}
        elif isinstance(returned, tuple | list):
            columns = dict(zip(Found._fields, returned, strict=False))
        else:
            columns = {}
        if not columns.keys() >= {"delay", "doppler", "gain"}:
            count = f" of {len(returned)}" if isinstance(returned, tuple | list | Mapping) else ""
            kind = "None" if returned is None else f"a {type(returned).__name__}{count}"
            raise self._error(f"must return the three arrays (delay, doppler, gain), not {kind}")
        return columns

    def _checked(self, columns: dict[str, Any]) -> Found:
        arrays = {name: _numbers(values, name == "gain") for name, values in columns.items()}
        (delays, dopplers), grid = self._ranges, self._grid
        # Values repeat with the grid's period, so one that is further out than that has the wrong unit.
        limits = {
            "delay": (max(map(abs, delays)) + grid.symbol_time, "; delays are in seconds"),
            "doppler": (max(map(abs, dopplers)) + 1 / grid.symbol_period, "; Doppler shifts are in hertz"),
            "gain": (_LARGEST_GAIN, ""),
        }
        needed = []
        for name, (limit, unit) in limits.items():
            if (values := arrays[name]) is None:
                kind = "numbers" if name == "gain" else "real numbers"
                raise self._error(f"must return {name} as {kind} in one dimension, one for each path")
            if not np.isfinite(values).all():
                raise self._error(f"returned NaN or infinity as a {name}")
            if (np.abs(values) > limit).any():
                raise self._error(f"returned a {name} that is beyond {limit:.3g}{unit}")
            needed.append(values)
        if len(set(sizes := list(map(len, needed)))) > 1:
            raise self._error("returned {} delays, {} Doppler shifts and {} gains".format(*sizes))
        if sizes[0] > _MOST_FOUND:
            raise self._error(f"returned {sizes[0]} paths; the limit is {_MOST_FOUND}")
        found = Found.without_deviations(*needed)
        # Whatever else the function returns is its own affair, unless it has a number for each path.
        for name in ("delay_std", "doppler_std"):
            if (values := arrays.get(name)) is not None and len(values) == sizes[0]:
                if (values < 0).any():
                    raise self._error(f"returned a negative {name}")
                found = found._replace(**{name: values})
        return found


def _numbers(values: Any, may_be_complex: bool) -> np.ndarray | None:
    try:
        array = np.atleast_1d(values)
    except Exception:  # a tensor of another library may raise anything
        return None
    if array.ndim != 1 or array.dtype.kind not in ("iufc" if may_be_complex or not array.size else "iuf"):
        return None
    return array.astype(complex) if may_be_complex else array.real.astype(float)


def _entries(columns: dict[str, np.ndarray]) -> list[dict[str, Any]]:
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


class AdaptedEstimator:
    """Gives a method in Python the interface of JointEstimator. A calibration multiplies X before it.

    reaches_bound: the method has chosen its paths by the settings, and the Cramer-Rao bound gives their
        deviations. Otherwise the settings choose among what it found, and the rest is scatter.
    """

    def __init__(
        self,
        grid: OfdmGrid,
        settings: FitSettings,
        find: Callable[[np.ndarray, np.ndarray], Found],
        reaches_bound: bool = False,
    ) -> None:
        self._grid, self._settings, self._find, self._reaches_bound = grid, settings, find, reaches_bound
        self._method = settings.fitted_by
        self._waiting: deque[Job] = deque()
        self._failed: tuple[np.ndarray, InputError] | None = None

    def _listed(self, gain: np.ndarray) -> np.ndarray:
        if self._reaches_bound or not len(gain):
            return np.ones(len(gain), bool)
        settings, size = self._settings, np.abs(gain)
        rank = np.argsort(np.argsort(-size, kind="stable"))
        if settings.paths:
            return rank < settings.paths
        return (rank < settings.max_paths) & (size >= size.max() * 10 ** (-settings.dynamic_range_db / 20))

    def _deviations(self, paths: Found, X: np.ndarray, noise: float) -> dict[str, np.ndarray]:
        if self._reaches_bound and len(paths.delay):
            return vars(cramer_rao_bound(*paths[:3], X, noise, self._grid))
        deviations = {"delay_std": paths.delay_std, "doppler_std": paths.doppler_std}
        for name, own in list(deviations.items()):
            # The method gives no covariance, so the errors are taken to be independent.
            relative = deviations[f"relative_{name}"] = np.hypot(own, own[:1])
            relative[:1] = np.where(np.isnan(own[:1]), np.nan, 0)
        return deviations

    def _find_once(self, Y: np.ndarray, X: np.ndarray) -> Found:
        """A block tries a frame again after an error. That must not hide a method which fails only once."""
        failed, self._failed = self._failed, None
        if failed and np.array_equal(failed[0], Y):
            raise failed[1]
        try:
            return self._find(Y, X)
        except InputError as error:
            self._failed = Y, error
            raise

    def _fit(self, job: Job) -> Fitted:
        self._method.check_antennas(job.Y.ndim > 2)
        response = 1 if job.response is None else job.response
        Y, X = job.Y.astype(complex), job.X.astype(complex) * response
        if job.trust is not None:
            Y, X = Y * np.sqrt(job.trust), X * np.sqrt(job.trust)
        found = self._find_once(Y, X)
        order = np.argsort(found.delay, kind="stable")
        found = Found(*(column[order[found.gain[order] != 0]] for column in found))
        channel, used = self._grid.channel(*found[:3], len(Y)), X != 0
        cells = max(int(used.sum()), 1)
        noise = float(np.sum(np.abs(Y - X * channel)[used] ** 2)) / max(cells - 2 * len(found.delay), 1)
        signal = float(np.sum(np.abs(X * channel) ** 2)) / cells

        listed = self._listed(found.gain)
        paths, scatter = (Found(*(column[chosen] for column in found)) for chosen in (listed, ~listed))
        return kernels.Fitted(
            _entries(paths._asdict() | self._deviations(paths, X, noise)),
            _entries(scatter._asdict()),
            noise,
            signal,
            (channel * response).astype(np.complex64),
        )

    def fit(self, jobs: list[Job], with_channel: bool = True) -> list[Fitted]:
        return [self._fit(job) for job in jobs]

    def begin(self, jobs: Iterable[Job], with_channel: bool) -> None:
        self._waiting.extend(jobs)

    def collect(self, count: int) -> list[Fitted]:
        """Gives only the next fit, so that a slow frame holds back no other, and an error loses none."""
        return [self._fit(self._waiting.popleft())] if count else []

    def abandon(self) -> None:
        self._waiting.clear()
