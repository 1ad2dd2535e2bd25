"""Trials from two kinds of event: an onset, and a go signal that may follow it."""

import re
from dataclasses import dataclass, field

import numpy as np

from trialwise.base.parameters import EventName, is_auto
from trialwise.core.errors import InputError, listing
from trialwise.core.types import Array
from trialwise.core.units import counted

_ONSET_WORDS = ("onset", "warning", "cue", "ready", "start", "stim", "stimulus")
_GO_WORDS = ("go", "change", "imperative", "target")
RESPONSE_WORDS = ("response", "resp", "rt", "press", "button")
_PAPERS_LONGEST = 3.0  # s
_STRAYS_ALLOWED = 0.05  # of the go signals


@dataclass(frozen=True)
class Timing:
    """Times in s. A catch trial has NaN for its foreperiod, and has `waited` as long as the longest."""

    onsets: Array
    foreperiods: Array
    waited: Array
    notes: list[str] = field(default_factory=list)

    @property
    def fired(self) -> Array:
        return np.isfinite(self.foreperiods)


def onset_event() -> EventName:
    return EventName(doc="The event that starts the wait. Unset: by its name, or the one that comes first.")


def go_event() -> EventName:
    return EventName(label="Go event", doc="The go signal. A trial without one is a catch trial.")


def named_like(labels: list[str], words: tuple[str, ...]) -> str | None:
    """The one label that has the earliest of these words in it. "no-go" is not "go"."""
    parts = {label: re.findall(r"[a-z]+", re.sub(r"no\W?_?go", "", label.casefold())) for label in labels}
    for word in words:
        matches = [label for label in labels if word in parts[label]]
        if len(matches) == 1:
            return matches[0]
        if matches and all(word in label.split("/") for label in matches):
            return word
    return None


def choose_events(listed: dict[str, Array], onset: str, go: str) -> tuple[str, str | None]:
    """The onset and go events, with what is unset found by name, or by order where only two kinds occur."""
    if not listed:
        raise InputError(
            "The recording has no events. Trials need one at each onset and one at each go signal. If "
            "analogue channels carry them, give their names as onset_event and go_event."
        )

    def others(taken: str | None) -> list[str]:
        same = "".join((taken or "").split())
        return [one for one in listed if same not in ("".join(tag.split()) for tag in [one, *one.split("/")])]

    found_go = named_like(others(onset), _GO_WORDS) if is_auto(go) else go
    found_onset = named_like(others(found_go), _ONSET_WORDS) if is_auto(onset) else onset
    left = [one for one in others(found_go) if one in others(found_onset)]
    # Markers such as "recording started" come once or twice.
    left = [one for one in left if len(listed[one]) > 2] or left
    left = [one for one in left if not named_like([one], RESPONSE_WORDS)]
    left.sort(key=lambda one: listed[one][0])
    if len(left) > (found_onset is None) + (found_go is None) > 0 or (found_onset is None and not left):
        raise InputError(
            f"It is not clear which of the events {listing(listed)} starts a trial and which is the go "
            "signal. Set onset_event and go_event."
        )
    found_onset = found_onset or left.pop(0)
    found_go = found_go or next(iter(left), None)
    return distinct_events(found_onset, found_go)


def distinct_events(onset: str, go: str | None) -> tuple[str, str | None]:
    if onset == go:
        raise InputError(f"onset_event and go_event are both {go!r}. They must be different events.")
    return onset, go


def pair_events(onsets: Array, go_signals: Array, names: tuple[str, str | None]) -> Timing:
    """Each onset with the first go signal before the next onset. Both are rising times in s."""
    owner = np.searchsorted(onsets, go_signals, side="left") - 1
    paired = (owner >= 0) & (np.diff(owner, prepend=-1) > 0)
    foreperiods = np.full(len(onsets), np.nan)
    foreperiods[owner[paired]] = (go_signals - onsets[owner])[paired]
    paired[paired] = ~_spans_two_trials(foreperiods, onsets)[owner[paired]]
    foreperiods[np.setdiff1d(np.arange(len(onsets)), owner[paired])] = np.nan
    notes = []
    if (strays := go_signals[~paired]).size:
        found = (
            f"{len(strays):,} of {counted(len(go_signals), 'go signal')} ({names[1]!r}) had no onset "
            f"({names[0]!r}) of {'its' if len(strays) == 1 else 'their'} own, the first at {strays[0]:.3f} s"
        )
        if len(strays) > max(2, _STRAYS_ALLOWED * len(go_signals)) or not paired.any():
            raise InputError(f"{found}. Check that onset_event and go_event are right, and not swapped.")
        notes.append(f"{found}; left out.")
    longest = np.nanmax(foreperiods) if paired.any() else _PAPERS_LONGEST
    until_next = np.diff(onsets, append=np.inf)
    waited = np.where(np.isnan(foreperiods), np.minimum(longest, until_next), foreperiods)
    return Timing(onsets, foreperiods, waited, notes)


def _spans_two_trials(foreperiods: Array, onsets: Array) -> Array:
    """When the onset after a catch trial is lost, the go signal seems to end one very long wait.

    That outlasts a usual trial, and exceeds any true wait by at least the shortest pause between trials.
    """
    waits, lengths = np.sort(foreperiods[np.isfinite(foreperiods)]), np.diff(onsets)
    if len(waits) < 20:
        return np.zeros(len(foreperiods), dtype=bool)
    longer, shorter, pause = waits[-3:], waits[-4:-1], np.nanmin(lengths - foreperiods[:-1])
    leaps = (longer > np.maximum(1.5 * shorter, shorter + pause)) & (longer > np.median(lengths))
    return foreperiods >= longer[leaps].min(initial=np.inf)


def first_after(moments: Array, timing: Timing) -> Array:
    """For each trial, the time from its go signal to the first of `moments` before the next onset, or NaN."""
    go_signals = timing.onsets + timing.foreperiods
    following = np.r_[moments, np.inf][np.searchsorted(moments, np.nan_to_num(go_signals), side="right")]
    return np.where(following < np.r_[timing.onsets[1:], np.inf], following - go_signals, np.nan)
