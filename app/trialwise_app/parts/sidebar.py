"""The parameters of an analysis and of those upstream, kept in step with their widgets both ways."""

from collections.abc import Callable
from functools import partial
from typing import Any

import mne
import panel as pn

from trialwise.base.analysis import Analysis
from trialwise.base.parameters import AUTO, ChannelName, ChannelNames, EventName, Input
from trialwise.core.errors import InputError
from trialwise.io.channels import channel_types
from trialwise.io.readers import Recording
from trialwise_app.library import Library
from trialwise_app.parts.controls import SIDEBAR_WIDTH, Offer, control_for

_PLAIN_CARD = ":host { box-shadow: none; outline: none; } .card-header { padding-left: 0; box-shadow: none; }"


class Sidebar:
    def __init__(self, analysis: Analysis, primary: tuple[str, ...], on_error: Callable[[str], None]) -> None:
        self._analysis, self._on_error = analysis, on_error
        self._offer = Offer()
        self._in_use: dict[str, Any] = {}
        settings = analysis._chain_settings()
        if "data" in primary:
            settings["data"] = analysis._lineage()[-1]._declared["data"]
        self.controls = {
            name: control_for(setting, partial(self._edit, name)) for name, setting in settings.items()
        }
        self._shown: dict[str, Any] = {}
        self.panel = pn.Column(
            *(self.controls[name].panel for name in primary), width=SIDEBAR_WIDTH, margin=0
        )
        if rest := [control.panel for name, control in self.controls.items() if name not in primary]:
            look = {"header_background": "transparent", "stylesheets": [_PLAIN_CARD], "margin": (8, 0)}
            self.panel.append(
                pn.Card(*rest, title="More settings", collapsed=True, width=SIDEBAR_WIDTH, **look)
            )
        self.refresh()

    def show_offer(self, offer: Offer) -> None:
        self._offer = offer
        self.refresh()

    def show_in_use(self, in_use: dict[str, Any]) -> None:
        self._in_use = in_use
        self.refresh()

    def refresh(self) -> None:
        """Only what changed is written, so that a half-typed value elsewhere is left alone."""
        for name, control in self.controls.items():
            owner = self._owner(name)
            value = owner._sources(name) if isinstance(control.setting, Input) else getattr(owner, name)
            state = (value, self._in_use.get(name, AUTO), self._offer)
            if self._shown.get(name) != state:
                self._shown[name] = state
                control.show(*state)

    def _owner(self, name: str) -> Analysis:
        return next(one for one in reversed(self._analysis._lineage()) if name in one._declared)

    def _edit(self, name: str, value: Any) -> None:
        if value is ...:
            return
        try:
            setattr(self._owner(name), name, value)
        except InputError as error:
            self._on_error(str(error))


def offer_for(analysis: Analysis, library: Library | None) -> Offer:
    """Opens the recording, so it runs off the event loop."""
    root = analysis._lineage()[-1]
    kinds = {type(setting) for setting in analysis._chain_settings().values()}
    offer = Offer(recordings=library.recordings() if library else {})
    try:
        recording = root._sources()[0].open()
        if kinds & {ChannelName, ChannelNames}:
            offer.channels = channel_choices(recording)
        if EventName in kinds:
            offer.events = event_choices(recording, root._listed_events)
    except InputError:
        pass  # The analysis meets the same error, and the page shows it then.
    return offer


def channel_choices(recording: Recording) -> dict[str, str]:
    return {name: name for name, kind in channel_types(recording).items() if kind != "stim"}


def event_choices(recording: Recording, listed: dict[str, Any]) -> dict[str, str]:
    """Labels with their counts, then the channels that could carry an analogue trigger."""
    labels = {
        f"{label} ({len(listed[label]):,})": label for label in sorted(listed, key=lambda k: -len(listed[k]))
    }
    if not isinstance(recording, mne.io.BaseRaw):
        return labels
    names = [
        name for name, kind in channel_types(recording).items() if kind not in ("mag", "grad", "ref_meg")
    ]
    return labels | {f"pulses on {name}": name for name in names if name not in listed}
