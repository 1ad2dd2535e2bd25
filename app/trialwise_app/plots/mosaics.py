"""Many small pictures in one figure. A figure for each would take several times as long to build."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from bokeh import models

from trialwise.core.types import Array
from trialwise_app.plots import figures, maps
from trialwise_app.plots.scalp import scalp_images

# A tile spans -1 to 1. These are the distances between centres, and the room for a row's name.
ACROSS, DOWN, _NAME_WIDTH = 2.4, 2.3, 0.5
_KEY_WIDTH, _TITLE_HEIGHT, _MARGIN = 92, 30, 10  # px
TEXT = {"text_font_size": "11px", "text_color": figures.INK, "text_align": "center"}


def tile_figure(
    title: str, columns: Sequence[str], rows: Sequence[str], colours: models.ColorMapper, unit: str, size: int
) -> tuple[models.Plot, Array]:
    """An empty grid of tiles `size` px wide, with their names, and the (row, column, xy) centres."""
    scale, lines = size / ACROSS, 1 + max(name.count("\n") for name in columns)
    x = -ACROSS / 2 - _NAME_WIDTH * any(rows), ACROSS * (len(columns) - 0.5)
    y = -DOWN * (len(rows) - 0.5), DOWN / 2 + (4 + 14 * lines) / scale
    frame = {"frame_width": round(np.ptp(x) * scale), "frame_height": round(np.ptp(y) * scale)}
    plot = figures.figure(
        title,
        None,
        None,
        frame["frame_height"] + _TITLE_HEIGHT + _MARGIN,
        width=frame["frame_width"] + _KEY_WIDTH,
        x_range=figures.fixed_range(*x),
        y_range=figures.fixed_range(*y),
        x_axis_type=None,
        y_axis_type=None,
        tools=[],
        min_border=0,
        min_border_left=0,
        min_border_right=0,
        **frame,
    )
    across, down = ACROSS * np.arange(len(columns)), -DOWN * np.arange(len(rows))
    names = {
        "x": np.r_[across, np.full(len(rows), -ACROSS / 2 - 0.08)],
        "y": np.r_[np.full(len(columns), DOWN / 2 + 0.04), down],
        "angle": np.r_[np.zeros(len(columns)), np.full(len(rows), np.pi / 2)],
        "text": [*map(str, columns), *map(str, rows)],
    }
    add(plot, names, models.Text(x="x", y="y", angle="angle", text="text", text_baseline="bottom", **TEXT))
    maps.colour_bar(plot, colours, unit)
    return plot, np.stack(np.meshgrid(across, down), axis=-1)


def add(plot: models.Plot, data: dict, glyph: models.Glyph, **options: object) -> models.GlyphRenderer:
    """Like the figure's own methods, without the three further glyphs that those make for selections."""
    return plot.add_glyph(models.ColumnDataSource(data), glyph, **options)


def add_images(
    plot: models.Plot, images: Array, centres: Array, colours: models.ColorMapper
) -> models.GlyphRenderer:
    data = {"image": list(images), "x": centres[:, 0] - 1, "y": centres[:, 1] - 1}
    return add(plot, data, models.Image(image="image", x="x", y="y", dw=2, dh=2, color_mapper=colours))


def add_outlines(plot: models.Plot, outlines: Sequence[Array], centres: Array) -> None:
    """One (point, xy) line for each tile, broken at NaN."""
    points = np.vstack([[*(line + at), [np.nan] * 2] for line, at in zip(outlines, centres, strict=True)])
    data = {"x": points[:, 0].astype(np.float32), "y": points[:, 1].astype(np.float32)}
    add(plot, data, models.Line(x="x", y="y", line_color=figures.INK, line_width=1.2))


def _head() -> Array:
    around, ear, gap = np.linspace(0, 2 * np.pi, 49), np.linspace(-np.pi / 2, np.pi / 2, 7), [np.nan]
    ear_x, ear_y = 0.985 + 0.1 * np.cos(ear), 0.17 * np.sin(ear)
    x = np.r_[np.cos(around), gap, -0.14, 0, 0.14, gap, ear_x, gap, -ear_x]
    return np.column_stack([x, np.r_[np.sin(around), gap, 0.99, 1.14, 0.99, gap, ear_y, gap, ear_y]])


@lru_cache(maxsize=4)
def _scalp_weights(layout: bytes) -> Array:
    places = np.frombuffer(layout).reshape(-1, 2)
    return scalp_images(places, np.eye(len(places)))


def quick_scalp_images(layout: Array, values: Array) -> Array:
    """`scalp_images`, with the splines of a layout worked out once. A map of NaN stays empty."""
    used = np.isfinite(values).any(axis=0) | ~np.isfinite(values).any()
    weights = _scalp_weights(np.ascontiguousarray(layout[used], dtype=float).tobytes())
    return np.tensordot(values[:, used].astype(np.float32), weights, 1)


def scalp_tiles(
    title: str,
    layout: Array,
    channels: Sequence[str],
    values: Array,
    columns: Sequence[str],
    rows: Sequence[str] = ("",),
    *,
    unit: str,
    colours: models.ColorMapper | None = None,
    marked: Array | None = None,
    size: int = 104,
) -> models.Plot:
    """Scalp maps of (row, column, channel) `values`. `marked`, of the same shape, draws white dots."""
    colours = colours or maps.diverging(values)
    plot, centres = tile_figure(title, columns, rows, colours, unit, size)
    centres, flat = centres.reshape(-1, 2), values.reshape(-1, len(channels))
    shown = np.isfinite(flat).sum(axis=1)
    add_images(plot, quick_scalp_images(layout, flat), centres, colours)
    add_outlines(plot, [_head() if one else np.empty((0, 2)) for one in shown], centres)
    places = (centres[:, np.newaxis] + layout).reshape(-1, 2).astype(np.float32)
    is_marked = np.broadcast_to(False if marked is None else marked, values.shape).ravel()
    data = {
        "x": np.where(np.isfinite(flat).ravel(), places[:, 0], np.nan),
        "y": places[:, 1],
        "name": np.tile(np.array(channels, dtype=object), len(flat)),
        "value": flat.ravel().astype(np.float32),
        "size": np.where(is_marked, 5.0, 1.2),
    }
    dots = models.Scatter(
        x="x", y="y", size="size", fill_color="white", line_color=figures.INK, line_width=0.6
    )
    tip = f"@name: @value{{%.3g}} {unit}"
    figures.hover(plot, [add(plot, data, dots)], tip, formatters={"@value": "printf"})
    return plot
