"""Where sensors lie: as the file says, or by their standard names."""

import re
from functools import cache

import mne
import numpy as np

from trialwise.core.types import Array

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_REFERENCE = re.compile(r"-(le|ref|avg|ar|a1|a2|m1|m2)$")


def plain_name(name: str) -> str:
    """One spelling for "FP1", "Fp1.", "EEG Fp1" and "fp1-le", and for "T3" and "T7"."""
    bare = _REFERENCE.sub("", name.casefold().removeprefix("eeg ").strip(" ."))
    return _OLD_NAMES.get(bare, bare)


@cache
def _standard_positions() -> dict[str, Array]:
    montage = mne.channels.transform_to_head(mne.channels.make_standard_montage("colin27_1005"))
    return {name.casefold(): position for name, position in montage.get_positions()["ch_pos"].items()}


def sensor_positions(info: mne.Info, channels: list[str]) -> Array:
    """(channel, xyz) in metres, NaN where unknown. EEG with no positions is placed by the 10-05 system."""
    picks = [info["ch_names"].index(name) for name in channels]
    positions = np.array([info["chs"][pick]["loc"][:3] for pick in picks], dtype=float)
    positions[~positions.any(axis=1)] = np.nan
    if np.isnan(positions).all() and set(info.get_channel_types(picks)) == {"eeg"}:
        return np.array([_standard_positions().get(plain_name(name), [np.nan] * 3) for name in channels])
    return positions


def scalp_layout(info: mne.Info, channels: list[str]) -> Array:
    """(channel, xy) seen from above, nose up, within the unit circle. NaN off the scalp or where unknown."""
    positions = sensor_positions(info, channels)
    types = np.array(info.get_channel_types([info["ch_names"].index(name) for name in channels]))
    positions[~np.isin(types, ("eeg", "csd", "mag", "grad"))] = np.nan
    placed = np.isfinite(positions).all(axis=1)
    if placed.sum() < 3:
        return np.full((len(channels), 2), np.nan)
    x, y, z = (positions - _centre(positions[placed])).T
    from_vertex = np.arctan2(np.hypot(x, y), z)
    radius, azimuth = from_vertex / max(1.06 * from_vertex[placed].max(), np.pi / 2), np.arctan2(y, x)
    return np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth)])


def _centre(points: Array) -> Array:
    """Of the best-fitting sphere. A few sensors do not fix one, so the usual head's serves then."""
    design = np.column_stack([2 * points, np.ones(len(points))])
    centre = np.linalg.lstsq(design, np.square(points).sum(axis=1), rcond=None)[0][:3]
    trusted = len(points) >= 16 and np.linalg.norm(centre) < np.linalg.norm(points, axis=1).mean()
    return centre if trusted else np.array([0.0, 0.015, 0.04])
