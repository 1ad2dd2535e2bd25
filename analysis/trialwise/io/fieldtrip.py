"""FieldTrip structures: MNE has one reader for each kind, and takes every value for SI."""

import warnings
from pathlib import Path
from typing import Any

import mne
import numpy as np
from pymatreader import read_mat

from trialwise.core.errors import InputError, listing, unknown

# The factor to SI, and the channel type that the unit implies.
_UNITS = {
    "V": (1.0, "eeg"),
    "mV": (1e-3, "eeg"),
    "µV": (1e-6, "eeg"),
    "uV": (1e-6, "eeg"),
    "T": (1.0, "mag"),
    "fT": (1e-15, "mag"),
}


def read_fieldtrip(file: Path, variable: str | None = None, unit: str | None = None, **hints: Any) -> Any:
    if unit is not None and unit not in _UNITS:
        raise unknown("unit", unit, _UNITS)
    name, structure = _find_structure(file, variable)
    if "avg" in structure:
        reader = mne.read_evoked_fieldtrip
    elif np.ndim(structure["time"][0]) == 0:
        reader = mne.io.read_raw_fieldtrip
    else:
        reader = mne.read_epochs_fieldtrip
    recording = reader(file, hints.pop("info", None), data_name=name, **hints)
    if unit is None:
        warnings.warn(
            "FieldTrip files do not state their unit, so values are taken as stored. "
            "If they are not in V or T, give the hint unit=, such as unit='µV'.",
            stacklevel=2,
        )
        return recording
    factor, kind = _UNITS[unit]
    if set(recording.get_channel_types()) <= {"misc", "stim", "eog", "ecg"}:
        untyped = mne.pick_types(recording.info, misc=True)
        recording.set_channel_types({recording.ch_names[i]: kind for i in untyped}, on_unit_change="ignore")
    electric = kind == "eeg"
    picks = mne.pick_types(recording.info, meg=not electric, eeg=electric, eog=electric, ecg=electric)
    return recording.apply_function(lambda values: values * factor, picks=picks)


def _find_structure(file: Path, variable: str | None) -> tuple[str, dict[str, Any]]:
    contents = read_mat(file, ignore_fields=["previous"])
    structures = {
        name: value
        for name, value in contents.items()
        if isinstance(value, dict) and {"label", "time"} <= value.keys() and value.keys() & {"trial", "avg"}
    }
    if not structures:
        names = listing(name for name in contents if not name.startswith("__"))
        raise InputError(
            f"{file.name} holds no FieldTrip structure (its variables: {names}). Load plain arrays with "
            "scipy.io.loadmat, and pass an mne.io.RawArray or mne.EpochsArray in place of the path."
        )
    if variable is None and len(structures) > 1:
        raise InputError(f"{file.name} holds {listing(structures)}. Choose one with the hint variable=.")
    name = variable or next(iter(structures))
    if name not in structures:
        raise unknown("variable", name, structures)
    return name, structures[name]
