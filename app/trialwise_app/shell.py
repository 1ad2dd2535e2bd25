"""The dashboard around the pages. Each browser tab has its own."""

import asyncio
import io
from typing import Any

import mne
import panel as pn

from trialwise.base.analysis import Analysis
from trialwise.base.parameters import AUTO, is_auto
from trialwise.core.errors import InputError
from trialwise.core.types import PathLike
from trialwise.io.events import list_events
from trialwise.io.source import Source
from trialwise.single_trial.resting_spectrum import RestingSpectrum
from trialwise.single_trial.single_trials import SingleTrials
from trialwise_app.export import render_html
from trialwise_app.library import Library
from trialwise_app.opener import Opener
from trialwise_app.pages import page_type_for, page_types
from trialwise_app.parts import text
from trialwise_app.parts.live_page import LivePage
from trialwise_app.parts.page import Page

_TABS = f"""
.bk-btn.bk-btn-default {{ background: none; border: 0; border-radius: 0; box-shadow: none; color: {text.MUTED};
    border-bottom: 2px solid transparent; font-size: 14px; padding: 6px 12px; }}
.bk-btn.bk-btn-default.bk-active {{ background: none; box-shadow: none; color: {text.ACCENT}; font-weight: 600;
    border-bottom: 2px solid {text.ACCENT}; }}
"""


class Shell(pn.viewable.Viewer):
    def __init__(self, root: PathLike, file: PathLike | None = None) -> None:
        super().__init__()
        self._library = Library(root)
        self._source: Source | None = None
        self._picked: dict[str, Any] = {}
        self._analyses: dict[type[Analysis], Analysis] = {}
        self._content: LivePage | Opener | None = None
        self._page_type = page_type_for(SingleTrials)
        self._families = _tabs(list(dict.fromkeys(page.family() for page in page_types())))
        self._families.param.watch(self._family_chosen, "value")
        self._name = pn.Row(sizing_mode="stretch_width", align="center", styles={"min-width": "0"})
        self._body = pn.Column(sizing_mode="stretch_width")
        button = pn.widgets.Button(
            label="Open a recording", color="primary", align="center", margin=(0, 0, 0, 14)
        )
        button.on_click(lambda _: self._show(Opener(self._library, self.open, self._show_page)))
        header = pn.Row(
            text.pane(text.paragraph("Trialwise", "title"), width=110, align="center"),
            self._families,
            self._name,
            button,
            height=44,
            sizing_mode="stretch_width",
            styles={"background": "#f3f6f9", "border-bottom": f"1px solid {text.RULE}", "padding": "0 14px"},
        )
        self._layout = pn.Column(header, self._body, sizing_mode="stretch_width", margin=0)
        if file is None:
            self._show_page()
        else:
            self.open(Source(file))

    def __panel__(self) -> pn.Column:
        return self._layout

    def open(self, source: Source, channel: str = AUTO, event: str = AUTO) -> None:
        """Show a recording on every page, starting with the one that suits it."""
        self._library.remember(source)
        self._source, self._analyses = source, {}
        self._picked = {"channel": channel, "channels": channel, "event": event}
        if is_auto(event) and not _has_trials(source):
            self._page_type = page_type_for(RestingSpectrum)
        elif self._page_type.analysis_type is RestingSpectrum:
            self._page_type = page_type_for(SingleTrials)
        self._show_page()

    def close(self) -> None:
        """Stop all work and free the data."""
        if self._content is not None:
            self._content.close()
        self._content, self._source, self._analyses = None, None, {}

    def _analysis(self, kind: type[Analysis]) -> Analysis:
        """Pages share their upstream analyses, so a setting made on one holds on the others."""
        if kind not in self._analyses:
            if kind._upstream_type is not None:
                analysis = kind(self._analysis(kind._upstream_type))
            elif self._source is None:
                analysis = page_type_for(kind).example()
            else:
                analysis = kind(
                    self._source, **{k: v for k, v in self._picked.items() if k in kind._settings()}
                )
            self._analyses[kind] = analysis
        return self._analyses[kind]

    def _show_page(self, page_type: type[Page] | None = None) -> None:
        page_type = self._page_type = page_type or self._page_type
        self._families.value = page_type.family()
        siblings = {page.title: page for page in page_types() if page.family() == page_type.family()}
        tabs = _tabs(list(siblings), page_type.title)
        tabs.param.watch(lambda event: self._show_page(siblings[event.new]), "value")
        analysis = self._analysis(page_type.analysis_type)
        page = LivePage(
            page_type(), analysis, library=self._library, heading=tabs, actions=(_save_button(analysis),)
        )
        self._name.objects = [page.recording]
        self._show(page)

    def _family_chosen(self, event: Any) -> None:
        if event.new != self._page_type.family():
            self._show_page(next(page for page in page_types() if page.family() == event.new))

    def _show(self, content: LivePage | Opener) -> None:
        if self._content is not None:
            self._content.close()
        self._content = content
        self._body.objects = [content.panel if isinstance(content, Opener) else content]


def _tabs(labels: list[str], value: str | None = None) -> pn.widgets.RadioButtonGroup:
    look = {"stylesheets": [_TABS], "margin": 0, "align": "center"}
    return pn.widgets.RadioButtonGroup(options=labels, value=value or labels[0], **look)


def _save_button(analysis: Analysis) -> pn.widgets.FileDownload:
    async def html() -> io.BytesIO:
        return io.BytesIO((await asyncio.to_thread(render_html, analysis)).encode())

    name = f"{analysis._kebab_name()}.html"
    return pn.widgets.FileDownload(
        callback=html, filename=name, label="Save as HTML", align="center", margin=(0, 0, 0, 8)
    )


def _has_trials(source: Source) -> bool:
    """Whether there is more to see around its events than in its spectrum."""
    try:
        recording = source.open()
        return not isinstance(recording, mne.io.BaseRaw) or any(
            len(found) > 2 for found in list_events(recording).values()
        )
    except InputError:
        return True  # The page will show the error.


def start_session(root: PathLike, file: PathLike | None = None) -> Shell:
    """The dashboard for one browser tab."""
    shell = Shell(root, file)
    pn.state.on_session_destroyed(lambda _: shell.close())
    return shell
