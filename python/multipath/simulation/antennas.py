"""Several receive antennas in a line, and the ways in which their receive chains differ."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, check_number, check_whole
from ..phy.rates import MOST_ANTENNAS
from ..records import DEFAULT_CARRIER_HZ, SPEED_OF_LIGHT
from .filters import check_filter, filter_of
from .multipath import Path
from .rays import Rays


def check_offsets(dc: complex, iq_gain_db: float, iq_phase_deg: float) -> None:
    check_number("the magnitude of dc", abs(dc), 0, 1000)
    check_number("iq_gain_db", iq_gain_db, -6, 6)
    check_number("iq_phase_deg", iq_phase_deg, -45, 45)


@dataclass(frozen=True)
class Branch:
    """What sets one antenna's receive chain apart from the others. The defaults add nothing.

    gain_db, phase_deg: of the chain. They act on the signal and the noise alike.
    noise_db: by how much its noise exceeds that of Radios.snr_db.
    droop_db, filter_taps: a filter of its own, behind that of Radios.
    dc, iq_gain_db, iq_phase_deg: if given, they take the place of those that follow from Radios.
    """

    gain_db: float = 0.0
    phase_deg: float = 0.0
    noise_db: float = 0.0
    droop_db: float = 0.0
    filter_taps: tuple[complex, ...] = (1,)
    dc: complex | None = None
    iq_gain_db: float | None = None
    iq_phase_deg: float | None = None

    def __post_init__(self) -> None:
        check_number("an antenna's gain", self.gain_db, -100, 100, "dB")
        check_number("an antenna's phase", self.phase_deg, -360, 360, "degrees")
        check_number("an antenna's added noise", self.noise_db, -100, 100, "dB")
        check_filter(self.droop_db, self.filter_taps)
        check_offsets(self.dc or 0, self.iq_gain_db or 0, self.iq_phase_deg or 0)


@dataclass(frozen=True)
class Antennas:
    """`count` antennas in a line, `spacing` metres apart; None stands for half a wavelength.

    A wave from `angle` off broadside reaches antenna m with the gain

        gains[m] = gains[0] * exp(+2j pi m spacing sin(angle) / wavelength).

    branches: a Branch for each antenna, or none if the receive chains match.
    """

    count: int = 2
    spacing: float | None = None
    center_freq: float = DEFAULT_CARRIER_HZ
    branches: Sequence[Branch] = ()

    def __post_init__(self) -> None:
        count = check_whole("the number of antennas", self.count, 2, MOST_ANTENNAS)
        if self.spacing is not None:
            check_number("the antenna spacing", self.spacing, 1e-4, 10, "m")
        check_number("the centre frequency of several antennas", self.center_freq, 1e6, 1e12, "Hz")
        if len(self.branches) not in (0, count):
            raise InputError(f"there are {count} antennas but {len(self.branches)} branches")
        object.__setattr__(self, "count", count)
        object.__setattr__(self, "branches", tuple(self.branches) or (Branch(),) * count)

    def steering(self, angle_deg: ArrayLike) -> np.ndarray:
        """Returns each antenna's gain over the first's. The antennas are the first axis."""
        wavelengths = 0.5 if self.spacing is None else self.spacing * self.center_freq / SPEED_OF_LIGHT
        cycles = np.multiply.outer(np.arange(self.count) * wavelengths, np.sin(np.radians(angle_deg)))
        return np.exp(2j * np.pi * cycles)

    def gains(self, rays: Rays) -> np.ndarray:
        """Returns the rays' gains on each antenna, in the shape (antennas, rays)."""
        if rays.angle_deg is None:
            raise InputError("several antennas need each ray's angle of arrival, in angle_deg")
        return rays.gain * self.steering(rays.angle_deg)

    def paths_at(self, antenna: int, paths: Sequence[Path]) -> list[Path]:
        return [replace(path, gain=path.gain * self.steering(path.angle_deg)[antenna]) for path in paths]

    def filters(self) -> list[np.ndarray]:
        """Returns the taps of each branch's own filter, all equally long."""
        taps = [filter_of(branch.droop_db, branch.filter_taps) for branch in self.branches]
        return [np.pad(each, (0, max(map(len, taps)) - len(each))) for each in taps]
