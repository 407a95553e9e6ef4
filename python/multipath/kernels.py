"""Loads the compiled kernels that suit this processor. MULTIPATH_KERNELS=portable forces the plain ones."""

import os
from importlib import import_module
from types import ModuleType

from .errors import InputError


def _load() -> ModuleType:
    choice = os.environ.get("MULTIPATH_KERNELS") or "auto"
    if choice not in ("auto", "portable"):
        raise InputError(f"MULTIPATH_KERNELS must be auto or portable, not {choice!r}")
    portable = import_module("._kernels_portable", __package__)
    if choice == "auto" and portable.cpu_has_avx2():
        return import_module("._kernels_avx2", __package__)
    return portable


kernels = _load()
VARIANT = kernels.__name__.rpartition("_")[2]
