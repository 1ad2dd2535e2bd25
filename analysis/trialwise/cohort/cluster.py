"""Tasks on Dask: a cluster of this machine's cores, or one that is already running."""

import logging
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

from threadpoolctl import threadpool_limits

from trialwise.cohort.plan import Task
from trialwise.cohort.status import Status
from trialwise.cohort.work import run_task
from trialwise.core.errors import InputError
from trialwise.core.units import counted

_LOOPBACK = "127.0.0.1"
_ONE_THREAD = dict.fromkeys(
    (f"{library}_NUM_THREADS" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")), "1"
) | {"VECLIB_MAXIMUM_THREADS": "1"}
_LOCAL_SETTINGS = {
    # Dask has glibc hand every freed array back to the system, and the next one is then paged in anew.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 256 * 2**20,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 32 * 2**20,
    # These feed only Dask's dashboard, which is off.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
}


def connect(cleanup: ExitStack, scheduler: Any, workers: int | None, n_tasks: int) -> Any:
    """A client, which `cleanup` closes unless it was the caller's."""
    try:
        import dask
        import distributed
        from dask.system import CPU_COUNT
    except ImportError:
        raise InputError(
            'Running a cohort needs Dask. Install it with: pip install "trialwise[cohort]". Or work without '
            "it, one recording at a time, with --workers 0."
        ) from None
    if isinstance(scheduler, distributed.Client):
        return scheduler
    if scheduler is None:
        cleanup.enter_context(dask.config.set(_LOCAL_SETTINGS))
        local = distributed.LocalCluster(
            n_workers=min(workers or CPU_COUNT, n_tasks),
            threads_per_worker=1,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            # Dask cannot spill an analysis's arrays, so its limit would only pause a worker for good.
            memory_limit=0,
            env=_ONE_THREAD,
            silence_logs=logging.CRITICAL,
        )
        scheduler = cleanup.enter_context(local)
    try:
        return cleanup.enter_context(distributed.Client(scheduler, set_as_default=False))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {scheduler!r} ({error}). Give its address, as in "
            "tcp://HOST:8786, or leave --scheduler out to use this machine."
        ) from error


def run_on(client: Any, tasks: list[Task], say: Callable[[str], None]) -> Iterator[Status]:
    """In the order in which they end. Dask gives the task of a worker that dies to another."""
    import distributed

    n_workers = len(client.nthreads())
    say(f"Running on {counted(n_workers, 'worker')}." if n_workers else "Waiting for the cluster's workers.")
    # Inside a callable, a task is opaque to Dask, which would otherwise take it apart to look for futures.
    futures = {client.submit(_Call(task), key=_key(task)): task for task in tasks}
    try:
        for future in distributed.as_completed(list(futures), loop=client.loop):
            task = futures.pop(future)
            try:
                status = future.result()
            except distributed.KilledWorker:
                status = _lost(task, "Each worker that tried it died, most likely for lack of memory.")
            except Exception as error:
                status = _lost(task, f"The cluster did not finish it ({type(error).__name__}: {error}).")
            future.release()
            yield status
    finally:
        if futures and client.status == "running":
            client.cancel(list(futures))


class _Call:
    def __init__(self, task: Task) -> None:
        self.task = task

    def __call__(self) -> Status:
        # Dask's threads are the parallelism. The limit is never lifted, as tasks beside this one rely on it.
        threadpool_limits(1)
        return run_task(self.task)


def _key(task: Task) -> str:
    return f"trialwise-{task.recording.name}-{uuid.uuid4().hex}"


def _lost(task: Task, cause: str) -> Status:
    done = [one.step.desc for one in task.steps if one.done]
    return Status.of(task.recording, done, {one.step.desc: cause for one in task.steps if not one.done})
