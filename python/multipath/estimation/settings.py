"""The settings of the fit, each declared once.

The flags of `replay` and `live`, the arguments of the blocks and of estimate_paths, the checks, the
provenance and the values that the C++ kernel reads all come from FitSettings.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields, is_dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError, check_flag, check_number, check_whole
from .calibration import Calibration
from .grid import OfdmGrid
from .methods import PAPER, Method, find_method
from .options import PaperOptions, RadioErrors, Range, check_range, shrunk

MOST_PATHS = 32  # the limit that bindings/estimation.cc also enforces


@dataclass(frozen=True)
class Setting:
    """What is known of a setting besides its name.

    kind: int or float, with `limits`; str; bool, whose flag reverses the default;
        tuple, for a range (lowest, highest); Path, for a file; or the class of a group of options.
    flag: its flag on the command line. A setting without one is for Python only, and is not in GRC either.
    """

    default: Any
    kind: type
    help: str
    flag: str = ""
    unit: str = ""
    limits: tuple[Any, Any] | None = None

    def checked(self, name: str, value: Any) -> Any:
        if value is None and self.default is None:
            return None
        if self.limits and self.kind is int:
            return check_whole(name, value, *self.limits)
        if self.limits:
            return check_number(name, value, *self.limits, self.unit)
        if self.kind is bool and self.default is not None:
            return check_flag(name, value)
        return value


def setting(default: Any, kind: type, help: str, **details: Any) -> Any:
    return field(default=default, metadata={"setting": Setting(default, kind, help, **details)})


@dataclass(frozen=True)
class FitSettings:
    """The defaults are those of the blocks and the commands. estimate_paths overrides a few of them."""

    method: str | Callable[..., Any] = setting(
        "joint",
        str,
        "joint fits the whole channel; paper is slow and assumes perfect radios; MODULE:NAME is your own "
        "function",
        flag="--method",
    )
    paths: int | None = setting(
        None, int, "fit exactly this many paths (default: find out)", flag="--paths", limits=(1, MOST_PATHS)
    )
    delay_range: Range | None = setting(
        None,
        tuple,
        "the delays to search, from the frame's timing (default: -800 to 4000 ns at 10 MHz)",
        flag="--delay-range",
        unit="s",
    )
    # Two cars that meet at 130 km/h shift an echo by up to 2.8 kHz at 5.9 GHz.
    doppler_range: Range = setting(
        (-3000.0, 3000.0),
        tuple,
        "the Doppler shifts to search, from the frame's mean carrier offset",
        flag="--doppler-range",
        unit="Hz",
    )
    max_paths: int = setting(
        8,
        int,
        "list at most this many paths; the others count as scatter",
        flag="--max-paths",
        limits=(1, MOST_PATHS),
    )
    false_alarm: float = setting(
        1e-3,
        float,
        "the probability that a frame reports a path which is only noise",
        flag="--false-alarm",
        limits=(1e-15, 0.5),
    )
    dynamic_range_db: float = setting(
        30.0,
        float,
        "how far below the strongest path a path may be; weaker ones count as scatter",
        flag="--dynamic-range",
        unit="dB",
        limits=(0, 120),
    )
    # True means the default RadioErrors. None means True for the joint method, and False for any other.
    radio_errors: RadioErrors | bool | None = setting(
        None, bool, "fit no clock offset, phase noise, DC or IQ imbalance", flag="--ideal-radios"
    )
    calibration: Calibration | str | Path | None = setting(
        None, Path, "the radios' filter response, from `calibrate`", flag="--calibration"
    )
    self_calibrate: bool = setting(
        False,
        bool,
        "learn the radios' filter response from the frames, also on top of a calibration (without one, this "
        "is the default wherever it can apply)",
        flag="--self-calibrate",
    )
    antenna_spacing: float | None = setting(
        None,
        float,
        "the distance between neighbouring antennas; use all channels, as a line of 2 to 4 antennas",
        flag="--antenna-spacing",
        unit="m",
        limits=(1e-4, 100),
    )
    # A standard deviation. fit/paths/plane_wave.h adds to it away from broadside, and for the chains.
    antenna_tolerance_db: float = setting(
        1.0,
        float,
        "by how much the antennas' patterns typically differ at broadside; more is allowed off it",
        flag="--antenna-tolerance",
        unit="dB",
        limits=(0, 60),
    )
    coarse_db: float | None = setting(
        None,
        float,
        "fit only the components that explain this share of the power, which is quicker",
        unit="dB",
        limits=(-120, 0),
    )
    paper: PaperOptions | None = setting(None, PaperOptions, "the parameters of the paper's method")

    def __post_init__(self) -> None:
        for name, declared in SETTINGS.items():
            object.__setattr__(self, name, declared.checked(name, getattr(self, name)))
        if isinstance(file := self.calibration, str | Path):
            object.__setattr__(self, "calibration", Calibration.load(file) if file else None)
        if not isinstance(self.calibration, Calibration | None):
            raise InputError(f"calibration must be a Calibration or its file, not {self.calibration!r}")
        if not isinstance(self.radio_errors, RadioErrors | None):
            object.__setattr__(self, "radio_errors", check_flag("radio_errors", self.radio_errors))
        if not isinstance(self.paper, PaperOptions | None):
            raise InputError(f"paper must be PaperOptions, not {self.paper!r}")
        method = self.fitted_by
        if self.radio_errors and not method.radio_errors:
            raise InputError(
                f"method {method.name!r} assumes perfect radios; only 'joint' can fit radio errors"
            )
        method.check_antennas(bool(self.antenna_spacing))
        if self.paper and method is not PAPER:
            raise InputError("PaperOptions apply to method 'paper' only")

    @property
    def fitted_by(self) -> Method:
        return find_method(self.method)

    @property
    def fits_whole_channel(self) -> bool:
        """Which learning a response from the same fits needs."""
        return self.fitted_by.whole_channel and not self.paths

    @classmethod
    def of(cls, **values: Any) -> "FitSettings":
        """Like the constructor, but an unknown name is an InputError that lists the known ones."""
        if unknown := values.keys() - SETTINGS.keys():
            raise InputError(
                f"there is no setting {', '.join(sorted(unknown))}; there are {', '.join(SETTINGS)}"
            )
        return cls(**values)

    def changed(self, **changes: Any) -> "FitSettings":
        """Takes the values as a block's configure() does."""
        for name in changes.keys() & {"paths", "antenna_spacing"}:
            changes[name] = changes[name] or None  # GRC has no None for a number, so it gives 0
        if "delay_range_ns" in changes:  # GRC's unit; converting it in a callback could raise
            given = changes.pop("delay_range_ns")
            ends = () if given is None else check_range("delay_range_ns", given, math.inf, "ns")
            changes["delay_range"] = [ns * 1e-9 for ns in ends] or None
        return self.of(**vars(self) | changes)

    def ranges_on(self, grid: OfdmGrid) -> tuple[Range, Range]:
        """The delay range and the Doppler range, checked against what this grid can tell apart."""
        prefix = grid.symbol_period - grid.symbol_time
        # The search begins early, since the frame's timing may have followed an echo. Systems other than
        # 802.11 may have pilots too sparse to tell longer delays apart, so they keep to the prefix.
        is_ieee80211 = grid.subcarriers == OfdmGrid.subcarriers and math.isclose(4 * prefix, grid.symbol_time)
        if prefix < grid.delay_cell:  # there is none to go by, so the usual quarter of a symbol stands in
            prefix = grid.symbol_time / 4
        reach = (-0.5 * prefix, 2.5 * prefix) if is_ieee80211 else (-0.3 * prefix, prefix)
        delays = shrunk(reach, grid.symbol_time) if self.delay_range is None else self.delay_range
        dopplers = check_range("doppler_range", self.doppler_range, math.inf, "hertz")
        if dopplers == FitSettings.doppler_range:
            dopplers = shrunk(dopplers, 1 / grid.symbol_period)
        return (
            check_range("delay_range", delays, grid.symbol_time, "seconds"),
            check_range("doppler_range", dopplers, 1 / grid.symbol_period, "hertz"),
        )

    def plain_on(self, grid: OfdmGrid) -> dict[str, Any]:
        """All settings but the calibration as plain values, with the automatic choices made.

        This is what the provenance records and what the kernel reads.
        """
        errors = self.fitted_by.radio_errors if self.radio_errors is None else self.radio_errors
        if errors and not isinstance(errors, RadioErrors):
            errors = RadioErrors()
        values = vars(self) | {"method": self.fitted_by.name, "radio_errors": errors or False}
        values["delay_range"], values["doppler_range"] = self.ranges_on(grid)
        return {
            name: dict(vars(value)) if is_dataclass(value) else value
            for name, value in values.items()
            if name != "calibration"
        }


SETTINGS: dict[str, Setting] = {each.name: each.metadata["setting"] for each in fields(FitSettings)}
