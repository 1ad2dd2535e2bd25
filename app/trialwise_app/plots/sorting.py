"""Subaverages of sorted trials, and one band against the other (Figures 4 and S3)."""

from typing import Any

import numpy as np
import xarray as xr
from bokeh import models
from bokeh.palettes import viridis

from trialwise.core.types import Span
from trialwise.dsp.windows import time_slice
from trialwise_app.plots import figures


def subaverage_figure(
    subaverages: xr.DataArray, title: str, window: Span, times: models.Range1d, **options: Any
) -> models.Plot:
    subaverages = subaverages.isel(time=time_slice(subaverages.time.values, window))
    values, unit = figures.shown(subaverages)
    plot = figures.time_figure(title, unit, 185, times, x_label=None, **options)
    names = [f"{percentile}%" for percentile in subaverages.percentile.values]
    data = {
        "xs": [figures.shown(subaverages.time)[0]] * len(names),
        "ys": list(values),
        "name": names,
        "colour": viridis(len(names) + 1)[:-1],
    }
    lines = plot.multi_line("xs", "ys", line_color="colour", line_width=1.5, source=data)
    read_out = f"@name, $snap_x{{0.00}} ms: $snap_y{{%.3g}} {unit}"
    figures.hover(plot, [lines], read_out, formatters={"$snap_y": "printf"})
    key = models.LegendItem(label={"field": "name"}, renderers=[lines])
    style = {"label_text_font_size": "10px", "glyph_height": 10, "label_height": 10, "glyph_width": 10}
    style |= {"orientation": "horizontal", "location": "top_right", "padding": 0, "margin": 0, "spacing": 6}
    plot.add_layout(models.Legend(items=[key], border_line_color=None, label_standoff=2, **style), "above")
    return plot


def scatter_figure(x: xr.DataArray, y: xr.DataArray, title: str, x_name: str, y_name: str) -> models.Plot:
    (x_values, x_unit), (y_values, y_unit) = figures.shown(x), figures.shown(y)
    plot = figures.figure(title, f"{x_name} ({x_unit})", f"{y_name} ({y_unit})", 250)
    data = {"x": x_values, "y": y_values, "trial": x.trial.values.astype(np.int32) + 1}
    alpha = 0.35 if len(x) > 300 else 0.8
    dots = plot.scatter("x", "y", source=data, size=4, color=figures.COLOURS[0], alpha=alpha, line_color=None)
    figures.hover(plot, [dots], f"trial @trial: @x{{0.00}} {x_unit}, @y{{0.00}} {y_unit}", limit=3)
    return plot
