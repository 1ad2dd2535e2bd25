"""Cached stages that know what they depend on.

While a stage runs, every parameter that it reads is noted, on its own analysis or upstream, directly or
through other stages. The value is reused for as long as those parameters keep their values. No list of
dependencies is written by hand, so none can be wrong.
"""

import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeVar

from trialwise.core.errors import InputError
from trialwise.core.progress import Job, checkpoint, running

T = TypeVar("T")


@dataclass(eq=False)
class Cache:
    """The latest value of each stage. An analysis and its snapshots share one."""

    entries: dict[str, tuple["Reads", Any]] = field(default_factory=dict)
    jobs: set[Job] = field(default_factory=set)
    lock: threading.Lock = field(default_factory=threading.Lock)
    # Stands for the analysis in `Reads`. The cache itself would make a cycle and delay freeing the arrays.
    token: object = field(default_factory=object)

    def cancel(self) -> None:
        with self.lock:
            for job in self.jobs:
                job.cancel()


Reads = dict[tuple[object, str], Hashable]
_READS: ContextVar[Reads | None] = ContextVar("trialwise_reads", default=None)
# The states seen since the outermost stage was asked for. A recording's is too slow to take at each read.
_STATES: ContextVar[dict[tuple[Any, str], Hashable] | None] = ContextVar("trialwise_states", default=None)


class Staged(Protocol):
    _cache: Cache

    def _state(self, name: str) -> Hashable:
        """A comparable stand-in for a parameter's value."""

    def _lineage(self) -> list[Any]:
        """This analysis and all upstream of it."""


def _state_of(owner: Staged, name: str) -> Hashable:
    seen = _STATES.get()
    if seen is None:
        return owner._state(name)
    if (owner, name) not in seen:
        seen[owner, name] = owner._state(name)
    return seen[owner, name]


def forget_states() -> None:
    """After a parameter was set, which a stage may do to an analysis of its own."""
    if seen := _STATES.get():
        seen.clear()


def note_read(owner: Staged, name: str) -> None:
    reads = _READS.get()
    if reads is not None and (owner._cache.token, name) not in reads:
        reads[owner._cache.token, name] = _state_of(owner, name)


@contextmanager
def unnoted() -> Iterator[None]:
    """Parameters read in here do not count for the running stage."""
    token = _READS.set(None)
    try:
        yield
    finally:
        _READS.reset(token)


@contextmanager
def remembering_states() -> Iterator[None]:
    """In here, inputs are taken not to change."""
    seen = _STATES.get()
    token = _STATES.set({} if seen is None else seen)
    try:
        yield
    finally:
        _STATES.reset(token)


class stage(Generic[T]):
    """Like a cached property, but recomputed after a change to any parameter that it read."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, owner: Staged | None, kind: type | None = None) -> T:
        if owner is None:
            return self  # type: ignore[return-value]
        with remembering_states():
            reads, value = self._current(owner)
        if (outer := _READS.get()) is not None:
            outer.update(self._passed_on(owner, reads, value))
        return value

    def _passed_on(self, owner: Staged, reads: Reads, value: T) -> Reads:
        return reads

    def _current(self, owner: Staged) -> tuple[Reads, T]:
        name = self._compute.__qualname__
        entry = owner._cache.entries.get(name)
        if entry is None or not _is_current(owner, entry[0]):
            # Let go of the stale arrays before new ones are made.
            entry = None
            owner._cache.entries.pop(name, None)
            entry = owner._cache.entries[name] = self._run(owner)
        return entry

    def _run(self, owner: Staged) -> tuple[Reads, T]:
        reads: Reads = {}
        outer, cache, job = _READS.get(), owner._cache, Job()
        token = _READS.set(reads)
        with cache.lock:
            cache.jobs.add(job)
        try:
            with running(job):
                checkpoint()
                return reads, self._compute(owner)
        except InputError:
            # A caller that recovers from the error still depends on what led to it.
            if outer is not None:
                outer.update(reads)
            raise
        finally:
            with cache.lock:
                cache.jobs.discard(job)
            _READS.reset(token)


class resolved(stage[T]):
    """The value in use of a parameter that can be left to the data: `_band` for `band`.

    Other stages depend on this value alone, not on how it came about. The result records it.
    """

    def _passed_on(self, owner: Staged, reads: Reads, value: T) -> Reads:
        return {(owner._cache.token, self._compute.__name__): value}


def _is_current(owner: Staged, reads: Reads) -> bool:
    """Checks in the order of reading, so a value is only resolved if the stage would ask for it again."""
    by_token = {analysis._cache.token: analysis for analysis in owner._lineage()}
    try:
        with unnoted():
            return all(
                token in by_token and _state_of(by_token[token], name) == state
                for (token, name), state in reads.items()
            )
    except InputError:
        return False  # The stage will run, and meet the error itself.
