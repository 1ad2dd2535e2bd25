"""What the benchmarks and calibration studies share. Each prints a Markdown table for the docs."""

import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import binomtest


def seconds(work: Callable[[], Any], repeats: int = 3) -> float:
    """The median wall time. `work` must not find its answer in a cache."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def peak_gigabytes(work: Callable[..., Any], *arguments: Any) -> float:
    """Peak resident memory of a new process that runs a module-level function, imports and data included."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_peak_after, work, *arguments).result()


def _peak_after(work: Callable[..., Any], *arguments: Any) -> float:
    work(*arguments)
    if sys.platform == "linux":  # There, getrusage would report the parent's peak if that is higher.
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def verdict(met: bool) -> str:
    return "met" if met else "**missed**"


def over_seeds(study: Callable[[int], Any], n_data_sets: int) -> list[Any]:
    """A module-level `study(seed)` for each seed, in one single-threaded process for each core."""
    workers = int(os.environ.get("OMP_NUM_THREADS", os.cpu_count() or 1))
    if workers == 1:
        return list(map(study, range(n_data_sets)))
    os.environ["OMP_NUM_THREADS"] = "1"
    try:
        with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
            return list(pool.map(study, range(n_data_sets), chunksize=5))
    finally:
        os.environ["OMP_NUM_THREADS"] = str(workers)


def firing_rate(p_values: Iterable[float], alpha: float = 0.05) -> str:
    """The share of data sets with p at most alpha, and its 95% interval."""
    fired = [p <= alpha for p in p_values]
    low, high = binomtest(int(sum(fired)), len(fired)).proportion_ci()
    return f"{np.mean(fired):.1%} ({low * 100:.1f}–{high * 100:.1f})"


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Rows appear as they are measured."""
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()


SPEED_HEADER = ("what", "measured", "target", "")
CALIBRATION_HEADER = ("test", "simulated data", "data sets", "fires at 0.05 (95% interval)")
