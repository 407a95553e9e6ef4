"""How many cores this process may use."""

import math
import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

_lock, _shares, _blas_limit = threading.Lock(), list[int](), ExitStack()


def _quota_in(group: Path) -> float:
    """In cores. Version 2 of cgroups writes "max" where there is none, and version 1 writes -1."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            quota, period = (int(word) for name in names for word in (group / name).read_text().split())
            if quota > 0 and period > 0:
                return quota / period
    return math.inf


def _groups(root: Path) -> Iterator[Path]:
    """The process's cgroups and all above them. A container may see its own in the place of the topmost."""
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own = Path(name.lstrip("/"))
                yield from (root / "sys/fs/cgroup" / controllers / group for group in (own, *own.parents))


def available_cores(root: Path = Path("/")) -> int:
    """Those of the CPU affinity, or fewer under a quota, as a container or a systemd unit may have."""
    return math.ceil(min([len(os.sched_getaffinity(0)), *map(_quota_in, _groups(root))]))


def within_share(threads: int) -> int:
    """These many threads, or as many as a sharing() that is in force allows."""
    with _lock:
        return min([threads, *_shares])


@cache
def _thread_pools() -> Any:
    """Looked up once, since that holds the dynamic loader's lock, which other threads' imports need."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def sharing(cores: int) -> Iterator[None]:
    """Meanwhile new estimators take at most these many threads, and BLAS one.

    Both limits hold for the whole process, which may be a worker that others use too. So the last thread to
    leave lifts them.
    """
    with _lock:
        if not _shares:
            _blas_limit.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        _shares.append(cores)
    try:
        yield
    finally:
        with _lock:
            _shares.remove(cores)
            if not _shares:
                _blas_limit.close()
