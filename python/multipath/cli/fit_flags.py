"""The flags for the settings of the fit, made from their declarations in FitSettings."""

import argparse
from pathlib import Path
from typing import Any

from ..estimation.calibration import Calibration
from ..estimation.settings import SETTINGS, Setting

# Python takes times in seconds, but a delay is easier to type in nanoseconds.
_TYPED_UNITS = {"s": ("ns", 1e-9)}


def typed_unit(setting: Setting) -> tuple[str, float]:
    """The unit in which a flag or GRC takes this setting, and that unit's size in the setting's own."""
    return _TYPED_UNITS.get(setting.unit, (setting.unit, 1.0))


def _options(setting: Setting) -> dict[str, Any]:
    if setting.kind is bool:
        return {"action": "store_const", "const": setting.default is False}
    if setting.kind is tuple:
        return {"type": float, "nargs": 2, "metavar": ("LOW", "HIGH")}
    if setting.kind is Path:
        return {"metavar": "FILE"}
    if setting.kind is str:
        return {"metavar": "NAME"}
    placeholder = typed_unit(setting)[0].upper() or ("N" if setting.kind is int else "X")
    return {"type": setting.kind, "metavar": placeholder}


def _help(setting: Setting) -> str:
    (unit, size), default, text = typed_unit(setting), setting.default, setting.help
    if unit:
        text = f"in {unit}: {text}"
    if default is None or setting.kind is bool:
        return text
    numbers = default if setting.kind is tuple else [default]
    shown = default if setting.kind is str else " ".join(f"{number / size:g}" for number in numbers)
    return f"{text} (default: {shown})"


def add_fit_flags(group: Any) -> None:
    for name, setting in SETTINGS.items():
        if setting.flag:
            group.add_argument(setting.flag, dest=name, help=_help(setting), **_options(setting))


def fit_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """The settings whose flags were given, in the units of FitSettings."""
    settings = {}
    for name, setting in SETTINGS.items():
        if not setting.flag or (value := getattr(arguments, name)) is None:
            continue
        size = typed_unit(setting)[1]
        if setting.kind is tuple:
            value = tuple(limit * size for limit in value)
        elif setting.kind is float:
            value *= size
        settings[name] = value
    if "calibration" in settings:  # read once, here: a cluster's workers need not see the file
        settings["calibration"] = Calibration.load(settings["calibration"])
    return settings
