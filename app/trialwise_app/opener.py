"""The "Open a recording" screen: browse, see what a file holds, then pick its channel and event."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import mne
import panel as pn

from trialwise.base.parameters import AUTO
from trialwise.core.errors import InputError
from trialwise.core.units import counted
from trialwise.io.events import list_events
from trialwise.io.readers import Recording, looks_like_recording
from trialwise.io.source import Source
from trialwise_app.library import Library, samples
from trialwise_app.parts import text
from trialwise_app.parts.menus import channel_choices, event_choices
from trialwise_app.parts.worker import Post, Worker

_WIDTH = 440
_FIELD: dict[str, Any] = {"width": _WIDTH, "margin": (6, 0)}


class Opener:
    def __init__(
        self, library: Library, on_open: Callable[[Source, str, str], None], on_back: Callable[[], None]
    ) -> None:
        """`on_open` gets the recording with the chosen channel and event."""
        self._library, self._on_open = library, on_open
        self._worker = Worker(lambda label, fraction: None, self._show_error)
        self._source: Source | None = None
        self._entries: dict[str, Path] = {}
        self._path = pn.widgets.TextInput(label=f"Folder or file in {library.root.name}", **_FIELD)
        self._list = pn.widgets.MultiSelect(label="Folders and recordings", size=14, **_FIELD)
        self._sample = pn.widgets.Select(label="Or a simulated recording", options=["", *samples()], **_FIELD)
        self._summary = text.pane(**_FIELD)
        self._channel = pn.widgets.Select(label="Channel", **_FIELD)
        self._event = pn.widgets.Select(label="Event", **_FIELD)
        self._open = pn.widgets.Button(label="Open", color="primary", margin=(8, 8, 0, 0))
        self._choices = pn.Column(self._channel, self._event, self._open, visible=False)
        back = pn.widgets.Button(label="Back", margin=(8, 0))
        back.on_click(lambda _: on_back())
        self._open.on_click(self._confirm)
        self._path.param.watch(lambda event: self._go_to(event.new), "value")
        self._list.param.watch(self._picked, "value")
        self._sample.param.watch(self._sample_picked, "value")
        self.panel = pn.Column(
            text.pane(text.paragraph("Open a recording", "title")),
            pn.Row(
                pn.Column(self._path, self._list, self._sample, back),
                pn.Column(self._summary, self._choices, margin=(0, 32)),
            ),
            margin=(12, 14),
        )
        self._go_to("")

    def close(self) -> None:
        self._worker.close()

    def _picked(self, event: Any) -> None:
        if event.new and event.new[0] in self._entries:
            self._path.value = self._library.label(self._entries[event.new[0]]).removeprefix(".")

    def _sample_picked(self, event: Any) -> None:
        if event.new:
            self._inspect(samples()[event.new])

    def _go_to(self, relative: str) -> None:
        self._worker.cancel()
        self._choices.visible = False
        try:
            path = self._library.resolve(relative.strip())
            if path.is_dir() and not looks_like_recording(path):
                self._show_folder(path)
            else:
                self._sample.value = ""
                self._inspect(Source(path))
        except InputError as error:
            self._show_error(str(error))

    def _show_folder(self, folder: Path) -> None:
        folders, recordings = self._library.entries(folder)
        up = {} if folder == self._library.root else {"../": folder.parent}
        self._entries = (
            up | {f"{path.name}/": path for path in folders} | {path.name: path for path in recordings}
        )
        self._list.param.update(value=[], options=list(self._entries))
        hint = "Pick a recording to see what it holds." if recordings else "This folder holds no recording."
        self._summary.object = text.paragraph(hint, "caption")

    def _inspect(self, source: Source) -> None:
        def work(post: Post) -> None:
            recording = source.open()
            listed = list_events(recording)
            summary = text.table(source.name, _contents(recording, listed)) + text.headline(
                "", source.notes()
            )
            post(
                self._show_contents,
                source,
                summary,
                channel_choices(recording),
                event_choices(recording, listed),
            )

        self._choices.visible = False
        self._summary.object = text.status(f"Reading {source.name}", None)
        self._worker.start(work)

    def _show_contents(
        self, source: Source, summary: str, channels: dict[str, str], events: dict[str, str]
    ) -> None:
        self._source, self._summary.object = source, summary
        self._channel.param.update(options={"automatic": AUTO} | channels, value=AUTO)
        self._event.param.update(options={"automatic": AUTO} | events, value=AUTO)
        self._choices.visible = True

    def _show_error(self, message: str) -> None:
        if message:
            self._summary.object = text.paragraph(message, "error")

    def _confirm(self, _: Any) -> None:
        if self._source is not None:
            self._on_open(self._source, self._channel.value, self._event.value)


def _contents(recording: Recording, listed: dict[str, Any]) -> dict[str, str]:
    sfreq, types = recording.info["sfreq"], recording.get_channel_types()
    if isinstance(recording, mne.io.BaseRaw):
        kind = f"continuous, {recording.n_times / sfreq:,.1f} s"
    else:
        what = "an average" if isinstance(recording, mne.Evoked) else counted(len(recording), "epoch")
        kind = f"{what}, {recording.times[0] * 1e3:.0f} to {recording.times[-1] * 1e3:.0f} ms"
    total = sum(map(len, listed.values()))
    return {
        "Recording": kind,
        "Rate": f"{sfreq:,.6g} Hz",
        "Channels": ", ".join(f"{types.count(kind)} {kind}" for kind in dict.fromkeys(types)),
        "Events": f"{total:,} of {counted(len(listed), 'kind')}" if total else "none",
    }
