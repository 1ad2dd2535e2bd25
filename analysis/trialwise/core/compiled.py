"""Loops that Numba compiles. Importing Numba takes most of a second, so it waits for the first call."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

_FIRST_USE = threading.Lock()


class _Kernel:
    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        self._function, self._options = function, options
        self._dispatcher: Any = None

    def _ready(self) -> Any:
        with _FIRST_USE:
            if self._dispatcher is None:
                import numba

                self._dispatcher = numba.njit(cache=True, nogil=True, **self._options)(self._function)
        return self._dispatcher

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return (self._dispatcher or self._ready())(*arguments, **named)

    @property
    def _numba_type_(self) -> Any:
        """How Numba follows a call from one kernel to another."""
        return self._ready()._numba_type_


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """`numba.njit` with these options, cached on disk and free of the global lock."""
    return partial(_Kernel, **options)
