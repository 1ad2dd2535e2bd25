"""A page as one HTML file that needs neither Python nor the internet."""

import io
import threading
from pathlib import Path
from typing import Any

import panel as pn
from bokeh.document import Document
from bokeh.models import UIElement
from panel.io.notebook import patch_inline_stylesheets
from panel.io.save import save
from panel.io.state import set_curdoc

from trialwise.base.analysis import Analysis
from trialwise.base.parameters import Interval, Setting
from trialwise.base.provenance import parameters_of
from trialwise.core.types import PathLike
from trialwise.core.units import display_unit
from trialwise.io.files import refuse_existing, write_text
from trialwise_app.pages import page_type_for
from trialwise_app.parts import text
from trialwise_app.parts.blocks import Blocks, prepared

# Panel switches its resource mode for the whole process while it saves.
_SAVING = threading.Lock()
# Panel's own template points to icons on its website.
_TEMPLATE = """{% block preamble %}<link rel="icon" href="data:,">
<script type="esms-options">{"shimMode": true}</script>{% endblock %}"""


def save_html(analysis: Analysis, path: PathLike, *, overwrite: bool = False) -> None:
    """Write the analysis's page, with parameters and provenance. Zoom, hover and paging stay live."""
    if not overwrite:
        refuse_existing([Path(path).expanduser()])
    write_text(render_html(analysis), path, overwrite=overwrite)


def render_html(analysis: Analysis) -> str:
    page = page_type_for(type(analysis))()
    analysis = analysis._snapshot()
    *_, view = page.views(analysis)
    title = f"{page.title}: {analysis.result.input_name}"
    document, html = Document(), io.StringIO()
    # Panel caches style sheets by the current document, which must not be that of a live page.
    with set_curdoc(document):
        blocks = Blocks()
        blocks.show(prepared(view.blocks))
        layout = pn.Column(
            text.pane(text.paragraph(title, "title") + text.headline(view.finding, analysis._all_notes())),
            blocks.panel,
            text.pane(text.method(page.method) + _provenance(analysis)),
            sizing_mode="stretch_width",
            margin=(12, 20),
        )
        root = layout.get_root(document)
        document.add_root(root)
        for model in root.select({"type": UIElement}):
            patch_inline_stylesheets(model)
        try:
            with _SAVING:
                save(document, html, title=title, resources="inline", template=_TEMPLATE)
        finally:
            layout._cleanup(root)
            pn.state._views.pop(root.ref["id"], None)
    return html.getvalue()


def _provenance(analysis: Analysis) -> str:
    result, settings = analysis.result, analysis._chain_settings()
    values = {
        settings[name].label: _in_words(settings[name], value)
        for name, value in parameters_of(result).items()
    }
    origin = {
        "Recording": result.input_name,
        "Fingerprint": result.input_fingerprint,
        "Software": f"Trialwise {result.trialwise_version}",
    }
    return text.table("Parameters", values) + text.table("Provenance", origin)


def _in_words(setting: Setting, value: Any) -> str:
    factor, unit = display_unit(setting.unit)
    parts = value if isinstance(value, list) else [value]
    if value is None:
        return "off"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not parts:
        return "none"
    if all(isinstance(part, int | float) for part in parts):
        return (" to " if isinstance(setting, Interval) else ", ").join(
            f"{part * factor:.10g}" for part in parts
        ) + f" {unit}".rstrip()
    return ", ".join(map(str, parts))
