"""Loads the compiled kernels that suit this processor. MULTIPATH_KERNELS=portable forces the plain ones."""

import os
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

from .errors import InputError


def _variant(name: str) -> ModuleType:
    return import_module(f"._kernels_{name}", __package__)


def _load() -> ModuleType:
    choice = os.environ.get("MULTIPATH_KERNELS") or "auto"
    if choice not in ("auto", "portable"):
        raise InputError(f"MULTIPATH_KERNELS must be auto or portable, not {choice!r}")
    # A package has all the variants. In a checkout, `./run` builds only the one that this processor uses.
    built = [name for name in ("portable", "avx2") if find_spec(f"._kernels_{name}", __package__)]
    wanted = [name for name in built if choice in ("auto", name)]
    if not wanted:
        raise InputError(
            f"the kernels for MULTIPATH_KERNELS={choice} are not built; start this through ./run"
        )
    if len(wanted) > 1 and _variant("portable").cpu_has_avx2():
        return _variant("avx2")
    return _variant(wanted[0])


kernels = _load()
VARIANT = kernels.__name__.rpartition("_")[2]
