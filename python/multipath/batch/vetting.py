"""Finds out which workers of a Dask cluster can measure, without harm to those that cannot.

Dask unpickles a task as it arrives, and a worker ends if that needs a module which it lacks. So all that is
sent is a function of the standard library, with text or bytes for it.
"""

import asyncio
import io
import pickle
import pkgutil
from collections import defaultdict
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from .. import __version__
from ..estimation.methods import in_one_line
from ..kernels import VARIANT
from .worker import look_around

_PACKAGE = "gnuradio.multipath"


class _Call:
    def __init__(self, function: Callable[..., Any], arguments: tuple) -> None:
        self._call = function, arguments

    def __reduce__(self) -> tuple:
        return self._call


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        # A worker has a working folder of its own, in which the same name may be another file.
        return (Path, (str(value.absolute()),)) if isinstance(value, Path) else NotImplemented


def sealed(function: Callable[..., Any], *arguments: Any) -> bytes:
    """Bytes for which pickle.loads makes the call. A missing module is then an ordinary error of the task."""
    _Pickler(file := io.BytesIO()).dump(_Call(function, arguments))
    return file.getvalue()


class Verdict(NamedTuple):
    """remark: what the user should hear, to follow the worker's name."""

    fit: bool
    remark: str = ""


async def version_fault(run: Callable[..., Awaitable[Any]]) -> str:
    """How the module falls short where `run` calls a function, if it does. OSError means no answer."""
    try:
        version = await run(pkgutil.resolve_name, f"{_PACKAGE}:__version__")
    except OSError:
        raise
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name in ("gnuradio", _PACKAGE):
            return "gr-multipath is not installed"
        return f"gr-multipath does not load ({in_one_line(error)})"
    return "" if version == __version__ else f"gr-multipath is version {version}, not {__version__}"


async def _vet(client: Any, address: str, paths: Sequence[Path]) -> Verdict:
    async def run(function: Callable[..., Any], argument: object) -> Any:
        return (await client.run(function, argument, workers=[address]))[address]

    if fault := await version_fault(run):
        return Verdict(False, fault)
    try:
        kernels, unread = await run(pickle.loads, sealed(look_around, paths))
    except OSError:
        raise
    except Exception as error:
        return Verdict(False, f"gr-multipath does not load ({in_one_line(error)})")
    if unread:
        return Verdict(False, f"{unread[0]} cannot be read")
    if kernels != VARIANT:
        return Verdict(True, f"the kernels are {kernels}, not {VARIANT}, so the last digits may differ")
    return Verdict(True)


class Roster:
    """The workers of a cluster as they come and go. Each is vetted once, and named if it falls short.

    usable: the number of threads of each worker that is fit and running, by its address.
    """

    def __init__(self, client: Any, paths: Sequence[Path], tell: Callable[[str], None]) -> None:
        self._client, self._paths, self._tell = client, paths, tell
        self._vettings: dict[str, asyncio.Task[Verdict]] = {}
        self._verdicts: dict[str, Verdict] = {}
        self.usable: dict[str, int] = {}

    @property
    def is_settled(self) -> bool:
        return not self._vettings

    @property
    def all_fall_short(self) -> bool:
        return self.is_settled and {verdict.fit for verdict in self._verdicts.values()} == {False}

    def update(self, workers: dict[str, dict[str, Any]]) -> None:
        """workers: as the scheduler describes them."""
        # One that comes back at the same address may be another installation.
        self._verdicts = {address: kept for address, kept in self._verdicts.items() if address in workers}
        names = defaultdict(list)
        for address, vetting in list(self._vettings.items()):
            if address not in workers:
                self._vettings.pop(address).cancel()
            elif vetting.done() and not self._vettings.pop(address).exception():  # else it is asked again
                verdict = self._verdicts[address] = vetting.result()
                name = workers[address]["name"]
                names[verdict].append(address if name == address else f"{name} at {address}")
        for (fit, remark), named in names.items():
            if remark:
                whom = f"the worker{'s' * (len(named) > 1)} {', '.join(sorted(named))}"
                self._tell(f"{'on' if fit else 'leaving out'} {whom}: {remark}")
        for address in workers.keys() - self._verdicts.keys() - self._vettings.keys():
            self._vettings[address] = asyncio.create_task(_vet(self._client, address, self._paths))
        self.usable = {
            address: workers[address]["nthreads"]
            for address, verdict in self._verdicts.items()
            if verdict.fit and workers[address].get("status", "running") == "running"
        }
