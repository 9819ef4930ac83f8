"""What the benchmarks share."""

import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
IMAGES = ROOT / "docs" / "images"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print rows as they come."""
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
    print()


def best_time(job: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of some runs, in seconds of wall time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def _measured(job: Callable[..., Any], arguments: Sequence[object]) -> tuple[Any, float]:
    value = job(*arguments)
    peak = next(
        line
        for line in Path("/proc/self/status").read_text().splitlines()
        if line.startswith("VmHWM")
    )
    return value, int(peak.split()[1]) / 1024


def in_new_process(job: Callable[..., Any], *arguments: object) -> tuple[Any, float]:
    """The job's value, and the peak memory in MB of a process that ran only it."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_measured, job, arguments).result()
