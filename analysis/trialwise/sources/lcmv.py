"""The LCMV beamformer (Van Veen et al., 1997), and one filter for each parcel.

MNE's `make_lcmv` takes only its own forward models. This takes any lead field, and gives the same filters.
"""

from dataclasses import dataclass

import numpy as np

from trialwise.core.errors import InputError
from trialwise.core.types import Array

# Of the largest variance: below it lie the dimensions that tSSS, SOBI or a reference removed.
_EMPTY = 1e-10
# Of a source's strongest orientation: below it lies the radial one, which MEG does not see.
_SILENT = 1e-3


@dataclass(frozen=True)
class Beamformer:
    filters: Array  # (source, channel), of unit gain
    orientations: Array  # (source, 1 or 3)
    rank: int

    @property
    def noise_gain(self) -> Array:
        """The amplitude that each filter gives to white noise."""
        return np.linalg.norm(self.filters, axis=1)


def lcmv(gain: Array, covariance: Array, regularisation: float) -> Beamformer:
    """From a (channel, source, orientation) lead field. All channels must be on a comparable scale.

    Each source points where its power is largest relative to the noise that it lets through (Sekihara et
    al., 2004). A source that no channel sees gets a filter of zeros.
    """
    variances, axes = np.linalg.eigh(covariance)
    kept = variances > _EMPTY * variances[-1]
    if kept.sum() <= gain.shape[2]:
        raise InputError(f"The signals span {kept.sum()} dimensions, which is too few for a beamformer.")
    inverse, axes = 1 / (variances[kept] + regularisation * variances.mean()), axes[:, kept]
    fields = np.tensordot(axes, gain, (0, 0)).transpose(1, 0, 2)  # (source, dimension, orientation)
    strengths, directions = np.linalg.eigh(fields.transpose(0, 2, 1) @ fields)
    seen = strengths > np.maximum(_SILENT**2 * strengths[:, -1:], _EMPTY**2 * strengths.max())
    directions = directions * seen[:, np.newaxis]
    visible = fields @ directions
    signal, noise = (visible.transpose(0, 2, 1) * weights @ visible for weights in (inverse, inverse**2))
    # Silent orientations get noise and no signal, so that they are never the best.
    filler = np.trace(noise, axis1=1, axis2=2)[:, np.newaxis] + ~seen[:, -1:]
    noise += (filler * ~seen)[:, np.newaxis] * np.eye(gain.shape[2])
    whiten = np.linalg.inv(np.linalg.cholesky(noise))
    best = np.linalg.eigh(whiten @ signal @ whiten.transpose(0, 2, 1))[1][:, :, -1]
    orientations = np.einsum("sij,skj,sk->si", directions, whiten, best)
    largest = np.take_along_axis(orientations, np.abs(orientations).argmax(axis=1)[:, np.newaxis], axis=1)
    orientations = _divided(orientations * np.sign(largest), np.linalg.norm(orientations, axis=1))
    oriented = np.einsum("sdo,so->sd", fields, orientations)
    filters = _divided(oriented * inverse, np.square(oriented) @ inverse)
    return Beamformer(filters @ axes.T, orientations, int(kept.sum()))


def _divided(rows: Array, by: Array) -> Array:
    return rows / np.where(by > 0, by, np.inf)[:, np.newaxis]


def output_power(filters: Array, covariance: Array) -> Array:
    return np.einsum("sc,sc->s", filters @ covariance, filters)


def parcel_weights(beamformer: Beamformer, covariance: Array, members: Array, combine: str) -> Array:
    """Signed weights of a parcel's sources, whose magnitudes sum to 1.

    A source's sign is arbitrary, so each takes the sign that it has in the parcel's first principal
    component. That is found at unit noise gain, or the deepest source would lead it, and with each source
    weighted by its amplitude, or what leaks weakly into all of them would outweigh a focal source.
    """
    filters = beamformer.filters[members]
    noise = np.square(filters).sum(axis=1)
    emphasis = np.sqrt(output_power(filters, covariance).clip(0)) / np.where(noise > 0, noise, np.inf)
    scaled = filters * emphasis[:, np.newaxis]
    left, sizes, right = np.linalg.svd(scaled, full_matrices=False)
    reduced = sizes[:, np.newaxis] * right
    leading = left @ np.linalg.eigh(reduced @ covariance @ reduced.T)[1][:, -1]
    leading *= np.sign(leading[np.abs(leading).argmax()])
    weights = leading * emphasis if combine == "pca" else np.sign(leading)
    return weights / (np.abs(weights).sum() or 1)
