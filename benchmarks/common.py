"""What the Monte Carlo scripts share."""

import argparse
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tqdm import tqdm

FIGURES = Path(__file__).resolve().parents[1] / "docs" / "figures"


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


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
