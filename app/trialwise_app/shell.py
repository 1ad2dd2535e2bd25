"""The dashboard around the pages. Each browser tab has its own."""

import asyncio
import io
from typing import Any

import panel as pn

from trialwise.base.analysis import Analysis
from trialwise.base.parameters import AUTO, is_auto
from trialwise.core.errors import InputError
from trialwise.core.types import PathLike
from trialwise.io.events import list_events
from trialwise.io.reading import Remedy
from trialwise.io.source import Source
from trialwise.single_trial.resting_spectrum import RestingSpectrum
from trialwise.single_trial.single_trials import SingleTrials
from trialwise_app.export import render_html
from trialwise_app.library import Library
from trialwise_app.opener import Opener
from trialwise_app.opening.summary import has_trials, remedy_buttons
from trialwise_app.overview import Overview
from trialwise_app.pages import page_type_for, page_types
from trialwise_app.parts import text
from trialwise_app.parts.live_page import LivePage
from trialwise_app.parts.page import Page

_TABS = f"""
:host .bk-btn-group .bk-btn {{
    background: none !important; box-shadow: none !important; color: {text.MUTED} !important;
    border: 0; border-bottom: 2px solid transparent; border-radius: 0; font-size: 14px; padding: 6px 12px;
}}
:host .bk-btn-group .bk-btn.bk-active {{ color: {text.ACCENT} !important; border-color: {text.ACCENT}; }}
:host .bk-btn-group .bk-btn:hover {{ color: {text.INK} !important; }}
"""


class Shell(pn.viewable.Viewer):
    def __init__(
        self, root: PathLike, file: PathLike | None = None, hints: dict[str, Any] | None = None
    ) -> None:
        super().__init__()
        self._library = Library(root)
        self.source: Source | None = None
        self.picked: dict[str, Any] = {}
        self._analyses: dict[type[Analysis], Analysis] = {}
        self._content: LivePage | Opener | Overview | None = None
        self._page_type = page_type_for(SingleTrials)
        self._families = _tabs(list(dict.fromkeys(page.family() for page in page_types())))
        self._families.param.watch(self._family_chosen, "value")
        self._name = pn.Row(sizing_mode="stretch_width", align="center", styles={"min-width": "0"})
        self._body = pn.Column(sizing_mode="stretch_width")
        button = pn.widgets.Button(
            label="Open a recording", color="primary", align="center", margin=(0, 0, 0, 8)
        )
        button.on_click(lambda _: self._show(Opener(self._library, self.open, self._show_page)))
        overview = pn.widgets.Button(label="Overview", align="center", margin=(0, 0, 0, 14))
        overview.on_click(lambda _: self._show_overview())
        header = pn.Row(
            text.pane(text.paragraph("Trialwise", "title"), width=110, align="center"),
            self._families,
            self._name,
            overview,
            button,
            height=44,
            sizing_mode="stretch_width",
            styles={"background": "#f3f6f9", "border-bottom": f"1px solid {text.RULE}", "padding": "0 14px"},
        )
        self._layout = pn.Column(header, self._body, sizing_mode="stretch_width", margin=0)
        if file is None:
            self._show_page()
        else:
            self.open(Source(file, hints=hints))

    def __panel__(self) -> pn.Column:
        return self._layout

    def open(
        self, source: Source, channel: str = AUTO, event: str = AUTO, trials: bool | None = None
    ) -> None:
        """Show a recording on every page. Of the two opening pages, the one that suits it comes up.

        `trials` says whether it has any, where that is known already.
        """
        self._library.remember(source)
        self.source, self._analyses = source, {}
        self.picked = {"channel": channel, "channels": channel, "event": event}
        if self._page_type.analysis_type in (RestingSpectrum, SingleTrials):
            at_rest = is_auto(event) and not (_has_trials(source) if trials is None else trials)
            self._page_type = page_type_for(RestingSpectrum if at_rest else SingleTrials)
        self._show_page()

    def close(self) -> None:
        """Stop all work and free the data."""
        if self._content is not None:
            self._content.close()
        self._content, self.source, self._analyses = None, None, {}
        self._library.close()

    def analysis(self, kind: type[Analysis]) -> Any:
        if kind not in self._analyses:
            self._analyses[kind] = page_type_for(kind).build(self)
        return self._analyses[kind]

    def _show_page(self, page_type: type[Page] | None = None) -> None:
        page_type = self._page_type = page_type or self._page_type
        self._families.value = page_type.family()
        siblings = {page.title: page for page in page_types() if page.family() == page_type.family()}
        tabs = _tabs(list(siblings), page_type.title)
        tabs.param.watch(lambda event: self._show_page(siblings[event.new]), "value")
        analysis = self.analysis(page_type.analysis_type)
        page = LivePage(page_type(), analysis, library=self._library, heading=tabs)
        remedies = pn.Row(margin=(0, 0, 0, 8))
        page.param.watch(lambda _: remedies.param.update(objects=self._remedies()), "complete")
        remedies.objects = self._remedies()
        page.toolbar.append(remedies)
        page.toolbar.append(_save_button(analysis, page))
        self._name.objects = [page.recording]
        self._show(page)

    def _show_overview(self) -> None:
        source = self.source or self.analysis(self._page_type.analysis_type)._sources()[0]
        self._name.objects = [text.pane(text.paragraph(source.name, "recording"), align="center")]
        self._show(Overview(source, self._reread_in_overview, self._show_page))

    def _reread(self, source: Source) -> None:
        """The open file under other hints. Pages start afresh, because names and units may have changed."""
        self._library.remember(source)
        self.source, self._analyses = source, {}

    def _reread_in_overview(self, source: Source) -> None:
        self._reread(source)
        self._show_overview()

    def _remedies(self) -> list[pn.widgets.Button]:
        """A button for each of the open file's warnings that one step can settle."""
        source = self.source
        reading = source.last_reading() if source else None

        def apply(remedy: Remedy) -> None:
            assert source is not None
            self._reread(source.with_hints(remedy.hints))
            self._show_page()

        return remedy_buttons(reading.remedies if reading else [], apply)

    def _family_chosen(self, event: Any) -> None:
        if event.new != self._page_type.family():
            self._show_page(next(page for page in page_types() if page.family() == event.new))

    def _show(self, content: LivePage | Opener | Overview) -> None:
        if self._content is not None:
            self._content.close()
        self._content = content
        self._body.objects = [content if isinstance(content, LivePage) else content.panel]


def _tabs(labels: list[str], value: str | None = None) -> pn.widgets.RadioButtonGroup:
    look = {"stylesheets": [_TABS], "margin": 0, "align": "center"}
    return pn.widgets.RadioButtonGroup(options=labels, value=value or labels[0], **look)


def _save_button(analysis: Analysis, page: LivePage) -> pn.widgets.FileDownload:
    async def html() -> io.BytesIO:
        return io.BytesIO((await asyncio.to_thread(render_html, analysis)).encode())

    return pn.widgets.FileDownload(
        callback=html,
        filename=f"{analysis._kebab_name()}.html",
        label="Save as HTML",
        disabled=page.param.complete.rx.not_(),
        align="center",
        margin=(0, 0, 0, 8),
    )


def _has_trials(source: Source) -> bool:
    try:
        return has_trials(source.open(), list_events(source.open()))
    except InputError:
        return True  # The page will show the error.


def start_session(root: PathLike, file: PathLike | None = None, hints: dict[str, Any] | None = None) -> Shell:
    """The dashboard for one browser tab."""
    shell = Shell(root, file, hints)
    pn.state.on_session_destroyed(lambda _: shell.close())
    return shell
