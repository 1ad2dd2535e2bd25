"""Text on pages. Everything is escaped here, so a user's names can never become markup."""

from collections.abc import Iterable
from html import escape
from typing import Any

import panel as pn

INK, MUTED, ACCENT, RULE = "#1c2733", "#566575", "#0b6aa8", "#dbe1e8"
FONT = "system-ui, -apple-system, 'Segoe UI', Helvetica, Arial, sans-serif"

_CSS = f"""
:host {{ font: 13px/1.45 {FONT}; color: {INK}; overflow-wrap: anywhere; }}
p {{ margin: 0; }}
.tw-title {{ font-size: 17px; font-weight: 650; }}
.tw-finding {{ font-size: 15px; }}
.tw-caption, .tw-status {{ color: {MUTED}; }}
.tw-label {{ font-size: 12px; }}
.tw-note, .tw-error {{ padding: 3px 10px; margin-top: 4px; border-left: 3px solid #d99a00; background: #fff8e5; }}
.tw-error {{ padding: 8px 10px; margin-bottom: 4px; border-color: #b3261e; background: #fdeceb; font-size: 14px; }}
.tw-recording {{ font-weight: 600; white-space: nowrap; overflow: hidden; text-overflow: ellipsis; text-align: right; }}
.tw-status {{ text-align: right; white-space: nowrap; }}
.tw-status progress {{ width: 110px; margin-left: 8px; vertical-align: middle; }}
h2 {{ font-size: 14px; margin: 10px 0 4px; }}
.tw-method p {{ max-width: 62em; margin-bottom: 6px; }}
td {{ padding: 1px 16px 1px 0; vertical-align: top; }}
td:first-child {{ color: {MUTED}; white-space: nowrap; }}
"""


def pane(html: str = "", **layout: Any) -> pn.pane.HTML:
    layout = {"margin": 0, "sizing_mode": "fixed" if "width" in layout else "stretch_width", **layout}
    return pn.pane.HTML(html, stylesheets=[_CSS], disable_math=True, **layout)


def paragraph(text: str, kind: str) -> str:
    role = ' role="alert"' if kind == "error" else ""
    return f'<p class="tw-{kind}"{role}>{escape(text)}</p>' if text else ""


def headline(finding: str, notes: Iterable[str]) -> str:
    return paragraph(finding, "finding") + "".join(paragraph(note, "note") for note in notes)


def method(paragraphs: Iterable[str]) -> str:
    body = "".join(f"<p>{escape(text)}</p>" for text in paragraphs)
    return f'<div class="tw-method"><h2>How this is computed</h2>{body}</div>'


def table(heading: str, rows: dict[str, str]) -> str:
    cells = "".join(f"<tr><td>{escape(key)}</td><td>{escape(value)}</td></tr>" for key, value in rows.items())
    return f"<h2>{escape(heading)}</h2><table>{cells}</table>"


def status(label: str, fraction: float | None) -> str:
    value = "" if fraction is None else f' value="{fraction:.2f}"'
    return f'<p class="tw-status" role="status">{escape(label)}<progress{value}></progress></p>'


def p_value(p: float) -> str:
    return "p < 0.0001" if p < 1e-4 else f"p = {p:.2g}"
