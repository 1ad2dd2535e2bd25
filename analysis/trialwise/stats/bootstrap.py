"""The studentised bootstrap of means, as one matrix product for all draws and columns."""

import numpy as np

from trialwise.core.types import Array

_LEAST_VARIANCE = np.float32(1e-6)  # of values scaled near 1; a draw can repeat one trial throughout


class BootstrapMeans:
    """Gathers the moments of real or complex (trial, column) values, a block of trials at a time.

    `weights` is (draw, trial) from `bootstrap_counts`, below a first row of ones for the sample itself.
    """

    def __init__(self, weights: Array) -> None:
        self._weights = weights
        self._sums: Array | None = None

    def add(self, trials: slice, values: Array) -> None:
        if self._sums is None:
            # Any centre and scale near the true ones keep float32 accurate, so the first block's serve.
            self._centre, spread = values.mean(axis=0), values.std(axis=0)
            self._scale = np.where(spread > 0, spread, 1)
        scaled = (values - self._centre) * (1 / self._scale)
        parts = [scaled.real, scaled.imag] if np.iscomplexobj(scaled) else [scaled]
        moments = np.empty((len(values), len(parts) + 1, values.shape[1]), dtype=np.float32)
        for place, part in enumerate(parts):
            moments[:, place] = part
        np.einsum("ipc,ipc->ic", moments[:, :-1], moments[:, :-1], out=moments[:, -1])
        sums = self._weights[:, trials] @ moments.reshape(len(values), -1)
        if self._sums is None:
            self._sums = sums.reshape(len(sums), *moments.shape[1:])
        else:
            self._sums += sums.reshape(self._sums.shape)

    def t(self, threshold: Array | float = 0.0) -> tuple[Array, Array]:
        """Each column's t for "the mean exceeds `threshold`", and its null distribution as (draw, column).

        For complex values it is the mean's magnitude that counts. Its null is then the magnitude of each
        draw's deviation, which is never negative, and not the deviation of the magnitude.
        """
        assert self._sums is not None
        n, means, squares = self._weights.shape[1], self._sums[:, :-1], self._sums[:, -1]
        is_complex = means.shape[1] == 2
        # In the units of the sums: n times the standard error of each draw's mean.
        error = squares - np.einsum("dpc,dpc->dc", means, means) / np.float32(n)
        error = np.sqrt(np.maximum(error, n * _LEAST_VARIANCE) * np.float32(n / (n - 1)))
        deviation = means[1:] - means[0]
        total = n * self._centre / self._scale + (
            means[0, 0] + 1j * means[0, 1] if is_complex else means[0, 0]
        )
        if is_complex:
            total, null = np.abs(total), np.sqrt(np.einsum("dpc,dpc->dc", deviation, deviation))
        else:
            null = deviation[:, 0]
        return (total - n * threshold / self._scale) / error[0], null / error[1:]
