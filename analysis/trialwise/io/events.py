"""Events by name: from annotations, a digital trigger channel, or a threshold on an analogue one."""

from collections import defaultdict

import mne
import numpy as np

from trialwise.core.errors import InputError, unknown
from trialwise.core.types import Array
from trialwise.dsp.triggers import code_onsets, pulse_onsets
from trialwise.io.channels import channel_types, read_channels
from trialwise.io.readers import Recording
from trialwise.io.source import loaded
from trialwise.io.spans import annotation_samples, marks_a_gap

_SUM_CHANNELS = ("STI101", "STI 014", "Status", "UPPT001")
_BIOSEMI_TRIGGER_BITS = 0xFFFF


def list_events(recording: Recording) -> dict[str, Array]:
    """Each label's events: sample numbers in a continuous recording, otherwise epoch numbers."""
    if isinstance(recording, mne.Evoked):
        return {recording.comment or "average": np.array([0])}
    if isinstance(recording, mne.BaseEpochs):
        codes = loaded(recording).events[:, 2]
        by_label = {str(label): np.flatnonzero(codes == code) for label, code in recording.event_id.items()}
        return {label: epochs for label, epochs in by_label.items() if epochs.size}
    found = defaultdict(list)
    for sample, text in zip(annotation_samples(recording), recording.annotations.description, strict=True):
        if not marks_a_gap(text):
            found[str(text)].append(sample)
    for label, samples in _trigger_events(recording).items():
        # The same trigger stored twice must not count twice, so the annotation stands for both.
        found.setdefault(label, list(samples))
    return {label: np.unique(samples) for label, samples in found.items()}


def _trigger_events(raw: mne.io.BaseRaw) -> dict[str, Array]:
    """Codes of the main trigger channel go by their number, those of the others as "channel:code"."""
    names = [name for name, kind in channel_types(raw).items() if kind == "stim"]
    names.sort(key=lambda name: name not in _SUM_CHANNELS)
    events: dict[str, Array] = {}
    for name, values in zip(names, read_channels(raw, names), strict=True):
        values = np.nan_to_num(values)
        if np.allclose(values, np.round(values), rtol=1e-6, atol=0):
            codes = np.round(values).astype(np.int64)
            if name == "Status":
                codes &= _BIOSEMI_TRIGGER_BITS
            prefix = "" if name == names[0] else f"{name}:"
            events |= {f"{prefix}{code}": onsets for code, onsets in code_onsets(codes).items()}
        elif (onsets := pulse_onsets(values)).size:
            events[name] = onsets
    return events


def select_events(
    recording: Recording, listed: dict[str, Array], event: str, threshold: float | None
) -> dict[str, Array]:
    """The labels that `event` names, with their events.

    As in MNE, a name matches every label that has it among its "/"-separated parts: "S  1" finds
    "Stimulus/S  1", and "square" finds "square/rt". A channel's name stands for the pulses on it.
    """
    matches = {label: found for label, found in listed.items() if _tags(event) <= _tags(label)}
    is_channel = isinstance(recording, mne.io.BaseRaw) and event in recording.ch_names
    if threshold is not None and not is_channel:
        raise InputError(
            f"threshold applies when event names a channel of a continuous recording, not {event!r}."
        )
    if is_channel and (threshold is not None or not matches):
        return {event: _pulses(recording, event, threshold)}
    if not matches:
        raise unknown("event", event, listed) if listed else no_events()
    return matches


def most_frequent(recording: Recording, listed: dict[str, Array]) -> str:
    """The commonest label. Epochs were cut around one kind of event: the part that all their labels share."""
    commonest = max(listed, key=lambda label: len(listed[label]))
    if isinstance(recording, mne.BaseEpochs) and len(listed) > 1:
        shared = [tag for tag in commonest.split("/") if all(_tags(tag) <= _tags(label) for label in listed)]
        return shared[0] if shared else commonest
    return commonest


def no_events() -> InputError:
    return InputError(
        "The recording has no events: no annotations, and no pulses on a trigger channel. If an analogue "
        "channel carries the stimulus, give its name as the event. The resting spectrum needs no events."
    )


def _tags(label: str) -> set[str]:
    return {"".join(tag.split()) for tag in label.split("/")}


def _pulses(raw: mne.io.BaseRaw, channel: str, threshold: float | None) -> Array:
    (values,) = read_channels(raw, [channel])
    onsets = pulse_onsets(values, threshold)
    if not onsets.size:
        level = "stands out from its noise" if threshold is None else f"crosses the threshold {threshold:g}"
        raise InputError(
            f"No pulse on channel {channel!r} {level}. Its values run from {np.nanmin(values):.4g} to "
            f"{np.nanmax(values):.4g}. Set a threshold between them, or choose another event."
        )
    return onsets
