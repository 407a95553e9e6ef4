"""The error that bad input raises, and checks of settings."""

from numbers import Real


class InputError(ValueError):
    """A file, array or setting that cannot be used. The message names the cause; commands exit with 2."""


def check_number(name: str, value: object, low: float, high: float, unit: str = "") -> float:
    """The value as a float, if it is a number from low to high."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(
            f"{name} must be a number from {low:g} to {high:g}{unit and ' '}{unit}, not {value!r}"
        )
    return float(value)


def check_flag(name: str, value: object) -> bool:
    """The value as a bool, if it is one, 0, 1 or None. Any text would be true, even "false"."""
    if value is None or (getattr(value, "ndim", 0) == 0 and value in (0, 1)):
        return bool(value)
    raise InputError(f"{name} must be True or False, not {value!r}")


def check_whole(name: str, value: object, low: int, high: int) -> int:
    """The value as an int, if it is a whole number from low to high."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high or value % 1:
        raise InputError(f"{name} must be a whole number from {low} to {high}, not {value!r}")
    return int(float(value))
