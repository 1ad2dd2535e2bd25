"""A recording that is made as it is read. Twelve sessions of 151 sensors would otherwise take 25 GB."""

from collections.abc import Callable
from typing import Any

import mne

from trialwise.core.types import Array


class LazyRaw(mne.io.BaseRaw):
    """`read(picks, start, stop)` gives (channel, time) samples in SI units."""

    def __init__(self, info: mne.Info, n_times: int, read: Callable[[Any, int, int], Array]) -> None:
        super().__init__(info, last_samps=[n_times - 1], raw_extras=[{"read": read}], verbose="error")

    def _read_segment_file(
        self, data: Array, idx: Any, fi: int, start: int, stop: int, cals: Array | None, mult: Array | None
    ) -> None:
        samples = self._raw_extras[fi]["read"](idx, int(start), int(stop))
        data[:] = samples if mult is None else mult @ samples
        if cals is not None and (cals != 1).any():
            data *= cals
