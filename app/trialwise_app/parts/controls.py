"""A widget for each kind of parameter, built from its declaration."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import panel as pn

from trialwise.base import parameters
from trialwise.base.parameters import AUTO, Setting, is_auto
from trialwise.core.units import display_unit
from trialwise.io.source import Source

SIDEBAR_WIDTH = 236
_LAYOUT = {"width": SIDEBAR_WIDTH, "margin": (4, 0)}
_COMPACT = ":host { --font-size: 13px; } input[type=checkbox] { accent-color: #0b6aa8; }"


@dataclass
class Offer:
    """What there is to choose from, as label: value."""

    channels: dict[str, str] = field(default_factory=dict)
    events: dict[str, str] = field(default_factory=dict)
    recordings: dict[str, Source] = field(default_factory=dict)


class Control:
    """Calls `on_edit` with a new value. `show` changes the widget without calling it."""

    def __init__(self, setting: Any, on_edit: Callable[[Any], None]) -> None:
        self.setting, self._showing = setting, False
        self.factor, unit = display_unit(setting.unit)
        self.label = f"{setting.label} ({unit})" if unit else setting.label
        self._in_use: Any = None
        self.panel, watched = self._build()
        for widget in watched:
            widget.param.watch(lambda _: self._showing or on_edit(self._read()), "value")

    def show(self, value: Any, in_use: Any, offer: Offer) -> None:
        """`in_use` is what an unset value resolved to, or `AUTO` if that is not known."""
        self._showing, self._in_use = True, in_use
        try:
            self._write(value, offer)
        finally:
            self._showing = False

    def _make(self, kind: type, **options: Any) -> Any:
        return kind(**{"label": self.label, "description": self.setting.doc, **_LAYOUT, **options})

    def _build(self) -> tuple[Any, list[Any]]:
        raise NotImplementedError

    def _read(self) -> Any:
        raise NotImplementedError

    def _write(self, value: Any, offer: Offer) -> None:
        raise NotImplementedError

    def _shown(self, number: float) -> float:
        return float(f"{number * self.factor:.10g}")

    def _stored(self, number: float) -> float:
        return float(f"{number / self.factor:.12g}")


class _Slider(Control):
    def _build(self) -> tuple[Any, list[Any]]:
        start, end = map(self._shown, self.setting.bounds)
        step = 10 ** math.floor(math.log10((end - start) / 20))
        slider = pn.widgets.FloatSlider(label=self.label, start=start, end=end, step=step, **_LAYOUT)
        return slider, [slider]

    def _read(self) -> float:
        return self._stored(self.panel.value)

    def _write(self, value: float, offer: Offer) -> None:
        self.panel.value = self._shown(value)


class _Number(Control):
    """Left empty, it shows the value in use in grey."""

    def _build(self) -> tuple[Any, list[Any]]:
        box = self._make(pn.widgets.FloatInput, value=None, step=1)
        return box, [box]

    def _read(self) -> Any:
        return self.setting.default if self.panel.value is None else self._stored(self.panel.value)

    def _write(self, value: Any, offer: Offer) -> None:
        hint = AUTO if is_auto(self._in_use) else f"{self._in_use * self.factor:.4g} (auto)"
        self.panel.param.update(value=None if is_auto(value) else self._shown(value), placeholder=hint)


class _Interval(Control):
    """Two numbers, and a tick box if the step can be switched off. An empty number is the one in use."""

    def _build(self) -> tuple[Any, list[Any]]:
        half = {"value": None, "step": 1, "width": SIDEBAR_WIDTH // 2 - 3, "margin": 0}
        self._edges = [
            pn.widgets.FloatInput(css_classes=[f"tw-{self.setting.name}-{end}"], **half)
            for end in ("from", "to")
        ]
        self._on = pn.widgets.Checkbox(label=self.label, value=True, margin=0, stylesheets=[_COMPACT])
        self._was_on = True
        title = self._on if self.setting.can_be_off else pn.widgets.StaticText(value=self.label, margin=0)
        tip = pn.widgets.TooltipIcon(value=self.setting.doc, margin=(0, 4))
        boxes = pn.Row(*self._edges, width=SIDEBAR_WIDTH, styles={"gap": "6px"})
        return pn.Column(pn.Row(title, tip, height=22), boxes, **_LAYOUT), [self._on, *self._edges]

    def _read(self) -> Any:
        typed = [box.value for box in self._edges]
        switched_off, self._was_on = self._was_on and not self._on.value, self._on.value
        if switched_off:
            return None
        if typed == [None, None]:
            return AUTO if self._in_use is not None or self._edges[0].placeholder != "from" else ...
        known = self._in_use if isinstance(self._in_use, tuple | list) else (None, None)
        edges = tuple(
            old if new is None else self._stored(new) for new, old in zip(typed, known, strict=True)
        )
        return ... if None in edges else edges

    def _write(self, value: Any, offer: Offer) -> None:
        active = self._in_use if is_auto(value) else value
        self._on.value = self._was_on = active is not None
        for place, box in enumerate(self._edges):
            if isinstance(value, tuple):
                box.value = self._shown(value[place])
            else:
                known = isinstance(active, tuple | list)
                hint = f"{active[place] * self.factor:.4g} (auto)" if known else ("from", "to")[place]
                box.param.update(value=None, placeholder="off" if value is None else hint)


class _Menu(Control):
    def _build(self) -> tuple[Any, list[Any]]:
        menu = self._make(pn.widgets.Select, options=[])
        return menu, [menu]

    def _read(self) -> Any:
        return self._values[self.panel.value]

    def _write(self, value: Any, offer: Offer) -> None:
        values: dict[str, Any] = {}
        if self.setting.can_be_auto:
            values[
                "automatic" if is_auto(self._in_use) or not is_auto(value) else f"{self._in_use} (auto)"
            ] = AUTO
        if isinstance(self.setting, parameters.Choice):
            values |= {option: option for option in self.setting.options}
        else:
            values |= offer.events if isinstance(self.setting, parameters.EventName) else offer.channels
        if self.setting.can_be_off:
            values["off"] = None
        if value not in values.values():
            values[str(value)] = value
        self._values = values
        self.panel.param.update(options=list(values), value=next(k for k, v in values.items() if v == value))


class _Channels(Control):
    def _build(self) -> tuple[Any, list[Any]]:
        menu = self._make(pn.widgets.MultiChoice, placeholder="all", search_option_limit=10)
        return menu, [menu]

    def _read(self) -> Any:
        return list(self.panel.value) or AUTO

    def _write(self, value: Any, offer: Offer) -> None:
        chosen = [] if is_auto(value) else list(value)
        self.panel.param.update(options=list(dict.fromkeys([*offer.channels, *chosen])), value=chosen)


class _Recordings(Control):
    """`show` takes the parameter's sources, whatever it was given as."""

    def _build(self) -> tuple[Any, list[Any]]:
        label = "Recordings" if self.setting.name == "data" else self.label
        most = None if self.setting.many else 1
        menu = self._make(pn.widgets.MultiChoice, label=label, placeholder="add…", max_items=most)
        return menu, [menu]

    def _read(self) -> Any:
        chosen = [self._sources[label] for label in self.panel.value]
        return (chosen if self.setting.many else chosen[0]) if chosen else None

    def _write(self, value: list[Source], offer: Offer) -> None:
        offered = {source.path or source.name: label for label, source in offer.recordings.items()}
        chosen: dict[str, Source] = {}
        for source in value:
            label = offered.get(source.path or source.name, source.name)
            chosen[f"{label} ({len(chosen) + 1})" if label in chosen else label] = source
        self._sources = offer.recordings | chosen
        self.panel.param.update(options=list(self._sources), value=list(chosen))


def control_for(setting: Setting, on_edit: Callable[[Any], None]) -> Control:
    """`on_edit` gets `...` while the user has not finished a value."""
    if (
        type(setting) is parameters.Quantity
        and not setting.can_be_auto
        and math.isfinite(sum(setting.bounds))
    ):
        return _Slider(setting, on_edit)
    kinds: dict[type, type[Control]] = {
        parameters.Quantity: _Number,
        parameters.Interval: _Interval,
        parameters.ChannelNames: _Channels,
        parameters.Input: _Recordings,
    }
    return next((kind for base, kind in kinds.items() if isinstance(setting, base)), _Menu)(setting, on_edit)
