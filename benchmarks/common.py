"""What the Monte Carlo scripts share."""

import argparse
import os
import subprocess
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tqdm import tqdm

ROOT = Path(__file__).resolve().parents[1]
FIGURES = ROOT / "docs" / "figures"


def arguments_of(description: str | None, **counts: int) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    for name, default in counts.items():
        parser.add_argument(
            f"--{name.replace('_', '-')}", type=int, default=default, help="default: %(default)s"
        )
    parser.add_argument("--figures", type=Path, default=FIGURES, help="where pictures go")
    return parser.parse_args()


def in_parallel(work: Callable, cases: Iterable[tuple]) -> dict:
    cases = list(cases)
    with ProcessPoolExecutor() as pool:
        results = tqdm(pool.map(work, *zip(*cases, strict=True)), total=len(cases), leave=False, disable=None)
        return dict(zip(cases, results, strict=True))


def cost_of(*arguments: object) -> tuple[float, float]:
    """Runs gr_multipath, and returns the processor's seconds and the megabytes of memory that it took."""
    command = [sys.executable, str(ROOT / "apps" / "gr_multipath"), *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    assert process.returncode == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
