"""Channels by name, their units, and their samples."""

from collections.abc import Iterator

import mne
import numpy as np

from trialwise.core.errors import InputError, listing, unknown
from trialwise.core.types import Array
from trialwise.core.units import ARBITRARY
from trialwise.io.positions import plain_name
from trialwise.io.readers import Recording
from trialwise.io.source import all_samples

_BRAIN_TYPES = ("mag", "grad", "eeg", "seeg", "ecog", "dbs", "csd")
_UNITS = {"mag": "T", "grad": "T/m", "ref_meg": "T", "csd": "V/m²"} | dict.fromkeys(
    ("eeg", "seeg", "ecog", "dbs", "eog", "ecg", "emg", "bio"), "V"
)
_READ_AT_ONCE = 32_000_000  # samples, or 256 MB


def find_channel(recording: Recording, name: str) -> str:
    """The recording's own spelling of a name, which may be given in any form that `plain_name` knows."""
    if name in recording.ch_names:
        return name
    matches = [known for known in recording.ch_names if plain_name(known) == plain_name(name)]
    if len(matches) > 1:
        raise InputError(f"Channel {name!r} could be any of {listing(matches)}. Give its exact name.")
    if not matches:
        raise unknown("channel", name, recording.ch_names)
    return matches[0]


def channel_types(recording: Recording) -> dict[str, str]:
    return dict(zip(recording.ch_names, recording.get_channel_types(), strict=True))


def signal_channels(recording: Recording) -> list[str]:
    """The good channels of one sensor type, brain signals first."""
    types = {name: kind for name, kind in channel_types(recording).items() if kind != "stim"}
    good = {name: kind for name, kind in types.items() if name not in recording.info["bads"]}
    if not good:
        raise InputError("The recording has no good signal channel: all are triggers or marked as bad.")
    chosen = next((kind for kind in _BRAIN_TYPES if kind in good.values()), next(iter(good.values())))
    # EDF has no channel types, so MNE takes "ECG ECG" or "EOG left" for EEG.
    names = [name for name, kind in good.items() if kind == chosen]
    return [name for name in names if not name.upper().startswith(("ECG", "EKG", "EOG", "EMG"))] or names


def unit_of(recording: Recording, channel: str) -> str:
    return _UNITS.get(recording.get_channel_types([recording.ch_names.index(channel)])[0], ARBITRARY)


def read_channels(recording: Recording, channels: list[str]) -> Iterator[Array]:
    """Each channel's samples as one new 1-D array, with epochs end to end."""
    picks = [recording.ch_names.index(name) for name in channels]
    if not isinstance(recording, mne.io.BaseRaw):
        samples = all_samples(recording)
        yield from (samples[:, pick].flatten() for pick in picks)
        return
    group = max(1, _READ_AT_ONCE // recording.n_times)
    for first in range(0, len(picks), group):
        try:
            yield from recording.get_data(picks[first : first + group], verbose="error")
        except (OSError, RuntimeError, ValueError) as error:
            raise InputError(f"The samples cannot be read: the file is gone or damaged ({error}).") from error


def check_finite(samples: Array, spans: Array, sfreq: float, channel: str) -> None:
    """Refuse NaN and infinity anywhere but in spans that are marked as bad."""
    for start, stop in spans:
        broken = np.flatnonzero(~np.isfinite(samples[start:stop]))
        if broken.size:
            raise InputError(
                f"Channel {channel!r} holds NaN or infinite values, first at "
                f"{(start + broken[0]) / sfreq:.3f} s. Mark them as bad (mne.preprocessing.annotate_nan), "
                "drop those epochs, or choose another channel."
            )


def is_flat(samples: Array, spans: Array) -> bool:
    return all(np.ptp(samples[start:stop]) == 0 for start, stop in spans)


def flat_channel(channel: str) -> InputError:
    return InputError(f"Channel {channel!r} is flat: its value never changes. Choose another channel.")
