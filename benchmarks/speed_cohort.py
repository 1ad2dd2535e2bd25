"""Two workers against one, and memory against the number of subjects, on a simulated BIDS cohort."""

import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil

import trialwise as tw
from harness import SPEED_HEADER, print_table, verdict
from trialwise.cohort.cluster import connect

N_SUBJECTS, DURATION = 40, 300
RECIPE = [
    {"name": name} for name in ("resting-spectrum", "detrended-fluctuation", "bistability", "connectivity")
]


def measured(root: Path, out: Path, workers: int, n_subjects: int) -> tuple[float, float, float]:
    """Seconds to start the cluster, seconds for the run, and the peak GB of this process and its workers."""
    peak, ended = 0, threading.Event()

    def watch() -> None:
        nonlocal peak
        while not ended.wait(0.1):
            with suppress(psutil.Error):
                peak = max(peak, sum(one.memory_info().rss for one in family))

    with ExitStack() as cleanup:
        start = time.perf_counter()
        client = connect(cleanup, None, workers, n_subjects)
        client.run(load)
        ready, family = time.perf_counter(), [psutil.Process(), *psutil.Process().children(recursive=True)]
        threading.Thread(target=watch).start()
        cleanup.callback(ended.set)
        subjects = [f"{number + 1:02}" for number in range(n_subjects)]
        summary = tw.run_batch(RECIPE, root, out, subject=subjects, scheduler=client)
        assert not summary.failed, summary
        return ready - start, time.perf_counter() - ready, peak / 1e9


def load() -> None:
    from trialwise.catalogue import analysis_types

    analysis_types()


def rows(folder: Path) -> Iterator[tuple[str, ...]]:
    root = tw.simulate.bids_cohort(folder / "bids", N_SUBJECTS, DURATION)
    tw.run_batch(RECIPE, root, folder / "warm", subject="01", workers=0)  # compiles the kernels
    few = measured(root, folder / "few", 2, 4)
    two, one = (measured(root, folder / f"workers{n}", n, N_SUBJECTS) for n in (2, 1))
    ratio, whole = one[1] / two[1], sum(one[:2]) / sum(two[:2])
    yield (
        f"{N_SUBJECTS} subjects, two workers against one",
        f"{ratio:.2f} times as fast ({two[1]:.0f} s, {one[1]:.0f} s); {whole:.2f} with start-up",
        "at least 1.6",
        verdict(whole >= 1.6),
    )
    growth = two[2] / few[2]
    yield (
        f"peak memory of all processes, {N_SUBJECTS} subjects against 4",
        f"{growth:.2f} times ({two[2]:.2f} GB, {few[2]:.2f} GB)",
        "flat (under 1.15)",
        verdict(growth < 1.15),
    )
    start = time.perf_counter()
    tw.run_batch(RECIPE, root, folder / "workers1")
    yield f"rerun of {N_SUBJECTS} finished subjects", f"{time.perf_counter() - start:.1f} s", "", ""
    cost = one[1] / N_SUBJECTS
    size = (
        sum(file.stat().st_size for file in (folder / "workers1").rglob("*") if file.is_file()) / N_SUBJECTS
    )
    minutes = 1000 * cost / 60
    yield "one subject on one worker", f"{cost:.2f} s, {size / 1e6:.1f} MB written", "", ""
    yield (
        "1,000 such subjects: an estimate, not a measurement",
        f"{minutes:.0f} min on one worker, {minutes / ratio:.0f} min on two; {size / 1e6:.1f} GB",
        "",
        "",
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print_table(SPEED_HEADER, rows(Path(scratch)))
