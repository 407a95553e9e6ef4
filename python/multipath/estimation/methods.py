"""The methods that can fit a frame, and what each of them can do."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, reduce
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import InputError


@dataclass(frozen=True)
class Method:
    """name: as messages and the provenance give it.
    function: a user's own estimator, f(Y, X, grid, delay_range, doppler_range).
    whole_channel: it fits the scatter too, down to any level. Learning a response needs that.
    """

    name: str
    function: Callable[..., Any] | None = None
    whole_channel: bool = False
    radio_errors: bool = False
    several_antennas: bool = False

    def check_antennas(self, several: bool) -> None:
        if several and not self.several_antennas:
            raise InputError(f"method {self.name!r} is for one antenna; only 'joint' can fit several")


JOINT = Method("joint", whole_channel=True, radio_errors=True, several_antennas=True)
PAPER = Method("paper")
_BUILT_IN = {method.name: method for method in (JOINT, PAPER)}


def in_one_line(error: BaseException) -> str:
    return ": ".join(filter(None, [type(error).__name__, " ".join(str(error).split())]))


@cache
def _module_in(file: Path, changed_ns: int) -> ModuleType:
    """The file's time is in the cache's key, since a cluster's worker outlives an edit."""
    # The name is made unique, since a user's file may be called after a module that is already in use.
    spec = spec_from_file_location(f"multipath_method_{abs(hash(file))}_{file.stem}", file)
    assert spec and spec.loader
    module = sys.modules[spec.name] = module_from_spec(spec)
    sys.path.append(str(file.parent))  # so that it can import its neighbours
    spec.loader.exec_module(module)
    return module


def _file_for(module: str) -> Path:
    return Path(module if module.endswith(".py") else module.replace(".", "/") + ".py")


def anchored(name: str) -> str:
    """The method's name as it holds in any working folder."""
    where, _, attribute = name.rpartition(":")
    return f"{file.absolute()}:{attribute}" if where and (file := _file_for(where)).is_file() else name


def _load(name: str) -> Any:
    """MODULE is a file, a module in the working folder, or one that Python can import."""
    where, _, attribute = name.rpartition(":")
    file = _file_for(where)
    if where.endswith(".py") and not file.is_file():
        raise InputError(f"cannot load method {name!r}: there is no file {file}")
    try:
        module = (
            _module_in(file.resolve(), file.stat().st_mtime_ns) if file.is_file() else import_module(where)
        )
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load method {name!r}: {in_one_line(error)}") from error
    try:
        return reduce(getattr, attribute.split("."), module)
    except AttributeError:
        raise InputError(f"cannot load method {name!r}: {where} has no {attribute!r}") from None


def _name_of(function: Callable[..., Any]) -> str:
    named = getattr(function, "func", function)  # that of a functools.partial
    return f"{getattr(named, '__module__', None)}:{getattr(named, '__qualname__', type(named).__name__)}"


def find_method(given: object) -> Method:
    """Takes "joint", "paper", "MODULE:NAME" or a function. Only an argument may name code, never a file."""
    if callable(given):
        return Method(_name_of(given), given)
    if isinstance(given, str) and given in _BUILT_IN:
        return _BUILT_IN[given]
    if not isinstance(given, str) or not all(given.rpartition(":")):
        raise InputError(
            f"method must be 'joint' or 'paper', or your own function or its MODULE:NAME, not {given!r}"
        )
    if not callable(function := _load(given)):
        raise InputError(f"method {given!r} is no function, but {type(function).__name__}")
    return Method(given, function)
