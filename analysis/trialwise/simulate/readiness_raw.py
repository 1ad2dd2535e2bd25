"""A recording that mixes its samples when they are read. Twelve sessions of 151 sensors would take 25 GB."""

from typing import Any

import mne
import numpy as np

from trialwise.core.types import Array


class MixedRaw(mne.io.BaseRaw):
    """`mixing` (channel, source) times `sources`, plus `noise` of each channel's own size.

    Each channel takes the one long noise series from another place, which makes them independent.
    """

    def __init__(self, info: mne.Info, mixing: Array, sources: Array, noise: Array, sizes: Array) -> None:
        n_times = sources.shape[1]
        offsets = np.linspace(0, len(noise) - n_times, len(mixing)).astype(int)
        parts = {"mixing": mixing, "sources": sources, "noise": noise, "sizes": sizes, "offsets": offsets}
        super().__init__(info, last_samps=[n_times - 1], raw_extras=[parts], verbose="error")

    def _read_segment_file(
        self, data: Array, idx: Any, fi: int, start: int, stop: int, cals: Array | None, mult: Array | None
    ) -> None:
        parts = self._raw_extras[fi]
        block = parts["mixing"][idx] @ parts["sources"][:, start:stop]
        for row, size, offset in zip(block, parts["sizes"][idx], parts["offsets"][idx], strict=True):
            row += size * parts["noise"][offset + start : offset + stop]
        data[:] = block if mult is None else np.dot(mult, block)
        if cals is not None and (cals != 1).any():
            data *= cals
