"""One response's minimum-norm estimate, and the way onto a group's common sources."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from trialwise.base.provenance import variable
from trialwise.cleaning.rank import scatter
from trialwise.core.errors import InputError
from trialwise.core.types import Array, Span
from trialwise.sources import inverse
from trialwise.sources.leadfield import LeadField
from trialwise.tms.responses import Response
from trialwise.tms.suppression import Blend

BASELINE = (-1.0, -0.002)  # s
# A baseline this much smaller than the response is rounding, not noise.
_SILENT = 1e-6


@dataclass(frozen=True)
class Settings:
    depth: float = 0.5
    regularisation: float = 0.1
    snr: float = 3.0


def baseline_of(response: Response, window: Span | None) -> slice | None:
    """None if the window holds too few samples, or no noise."""
    if window is None:
        return None
    inside = slice(*map(int, np.searchsorted(response.times, [window[0] - 1e-9, window[1] + 1e-9])))
    quiet = response.average[:, inside]
    return (
        inside
        if quiet.shape[1] >= 5 and quiet.std(axis=1).max() > _SILENT * np.abs(response.average).max()
        else None
    )


def noise_of(response: Response, baseline: slice | None) -> Array:
    """From the baselines of all trials, end to end. Its scale has no effect on the estimate."""
    if baseline is None:
        return np.eye(len(response.channels))
    trials = response.trials(baseline)
    return scatter(trials - trials.mean(axis=2, keepdims=True))


def kernel_for(field: LeadField, operator: Array, noise: Array, settings: Settings) -> Array:
    # The depth weights are those of the head, or they would lift the very sources that a cleaning suppressed.
    prior = inverse.depth_prior(field.gain, settings.depth)
    return inverse.minimum_norm_kernel(
        field.through(operator).gain, prior, noise, settings.regularisation, settings.snr
    )


def estimate(
    data: Array, field: LeadField, cleaning: Blend, noise: Array, baseline: slice | None, settings: Settings
) -> Array:
    """(source, time): z scores against the baseline, or currents if there is none."""
    if baseline is not None:
        data = data - data[:, baseline].mean(axis=1, keepdims=True)
    activity = np.empty((field.gain.shape[1], data.shape[1]), np.float32)
    for samples, operator in cleaning.stretches():
        activity[:, samples] = inverse.amplitudes(
            kernel_for(field, operator, noise, settings), data[:, samples]
        )
    if baseline is not None:
        # The squares of currents in A·m are near float32's smallest numbers.
        activity /= np.abs(activity[:, baseline]).max()
        activity -= activity[:, baseline].mean(axis=1, keepdims=True)
        spread = activity[:, baseline].std(axis=1, keepdims=True)
        activity /= np.where(spread > 0, spread, 1)
    return activity


def onto_common(field: LeadField, common: LeadField) -> Array | slice:
    """For each of the common sources, the subject's own."""
    own, wanted = field.positions, common.positions
    if own is None or wanted is None:
        if field.gain.shape[1] != common.gain.shape[1]:
            raise InputError(
                f"Lead fields with {common.gain.shape[1]:,} and {field.gain.shape[1]:,} sources cannot be "
                "averaged without source positions. Use forward solutions, or one source space for all."
            )
        return slice(None)
    return slice(None) if np.array_equal(own, wanted) else inverse.nearest_sources(own, wanted)


def source_coordinates(field: LeadField) -> dict[str, xr.Variable]:
    coordinates = {
        "source": variable("source", np.arange(field.gain.shape[1]), "1", "place in the lead field")
    }
    if field.positions is not None:
        for axis, meaning, values in zip("xyz", ("right", "forward", "up"), field.positions.T, strict=True):
            coordinates[axis] = variable("source", values, "m", f"head coordinate: {meaning}")
    return coordinates
