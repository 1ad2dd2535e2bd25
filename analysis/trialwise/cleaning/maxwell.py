"""Signal space separation and movement compensation, by MNE."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager

import mne
import numpy as np
from mne.io.constants import FIFF

from trialwise.core.errors import InputError
from trialwise.core.types import Array
from trialwise.sources.grids import head_sphere

_NEUROMAG_COILS, _FEWEST_SENSORS = range(3011, 3026), 150


def why_no_sss(info: mne.Info) -> str | None:
    """Why the recording cannot take it, if it cannot."""
    if not len(mne.pick_types(info, meg=True, ref_meg=False)):
        return "the recording has no MEG channels"
    if any(record.get("max_info", {}).get("sss_info") for record in info["proc_history"]):
        return "the recording has been through MaxFilter already"
    meg = {info["ch_names"][pick] for pick in mne.pick_types(info, meg=True, exclude=[])}
    if any(one["active"] and meg & set(one["data"]["col_names"]) for one in info["projs"]):
        return "projectors have been applied to the recording"
    coils = np.array([channel["loc"] for channel in info["chs"] if channel["ch_name"] in meg])
    if not (np.isfinite(coils).all() and coils.any(axis=1).all()):
        return "the sensors have no positions"
    return None


def is_whole_neuromag(info: mne.Info) -> bool:
    return sum(channel["coil_type"] in _NEUROMAG_COILS for channel in info["chs"]) >= _FEWEST_SENSORS


def has_continuous_hpi(info: mne.Info) -> bool:
    if info["dev_head_t"] is None or not info["hpi_results"]:
        return False
    return len(mne.chpi.get_chpi_info(info, on_missing="ignore", verbose="error")[0]) > 0


@contextmanager
def _explained(step: str, advice: str) -> Iterator[None]:
    try:
        with mne.use_log_level("error"):
            yield
    except (ValueError, RuntimeError, np.linalg.LinAlgError) as error:
        raise InputError(f"{step} failed: {str(error).rstrip('.')}. {advice}") from error


def track_head(raw: mne.io.BaseRaw) -> Array:
    """Rows as in MaxFilter's .pos files, from the HPI coils. No rows if the coils were off."""
    with _explained("Tracking the head", "Give head_position, or set compensate_movement=False."):
        amplitudes = mne.chpi.compute_chpi_amplitudes(raw, t_step_min=0.25)
        return mne.chpi.compute_head_pos(raw.info, mne.chpi.compute_chpi_locs(raw.info, amplitudes))


def displacements(info: mne.Info, positions: Array) -> Array:
    """In m: how far the centre of the head is from where it first was, among the sensors."""
    rotations = mne.transforms.quat_to_rot(positions[:, 1:4])
    centres = np.einsum("tji,tj->ti", rotations, head_sphere(info)[0] - positions[:, 4:7])
    return np.linalg.norm(centres - centres[0], axis=1)


def tsss(
    raw: mne.io.BaseRaw, bads: list[str], window: float, correlation: float, positions: Array | None
) -> mne.io.BaseRaw:
    """A filtered copy, with the bad channels rebuilt. With no head in the helmet, around its middle."""
    marked = copy.copy(raw)  # MNE copies the samples itself.
    marked.info = raw.info.copy()
    marked.info["bads"] = bads
    even = 2 * (round(window * raw.info["sfreq"]) // 2)  # MNE overlaps its windows by exactly half.
    in_head = raw.info["dev_head_t"] is not None
    with _explained("tSSS", "Check the bad channels and tsss_window, or set tsss=False."):
        if positions is not None and has_continuous_hpi(raw.info):
            marked = mne.chpi.filter_chpi(
                marked.copy().load_data(), include_line=False, allow_line_only=False
            )
        return mne.preprocessing.maxwell_filter(
            marked,
            origin=head_sphere(raw.info)[0] if in_head else (0.0, 0.0, 0.0),
            coord_frame="head" if in_head else "meg",
            st_duration=even / raw.info["sfreq"],
            st_correlation=correlation,
            head_pos=positions,
            skip_by_annotation=("edge", "bad_acq_skip", "bad_nan"),
        )


def as_after_sss(gain: Array, info: mne.Info, channels: list[str]) -> Array:
    """A (channel, ...) lead field through the spatial filter that the recording has been through, if any.

    SSS changes the field of a shallow source by some percent, and a beamformer cancels what does not fit.
    """
    records = [
        one["max_info"]["sss_info"] for one in info["proc_history"] if one.get("max_info", {}).get("sss_info")
    ]
    if not records or len(channels) < _FEWEST_SENSORS:
        return gain
    plain = mne.pick_info(info, [info["ch_names"].index(name) for name in channels], verbose="error")
    with plain._unlock():  # MNE refuses to describe a filter that was applied already.
        plain.update(proc_history=[], projs=[], bads=[])
    used = records[0]
    frame = "head" if used["frame"] == FIFF.FIFFV_COORD_HEAD else "meg"
    with _explained("Passing the lead field through SSS", "Check the recording's sensor and head positions."):
        basis, inverse, _, n_inside = mne.preprocessing.compute_maxwell_basis(
            plain, used["origin"], int(used["in_order"]), int(used["out_order"]), coord_frame=frame
        )
    return np.tensordot(basis[:, :n_inside] @ inverse[:n_inside], gain, 1)
