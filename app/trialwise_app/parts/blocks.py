"""The blocks of a view on screen. Each is updated in place for as long as its kind stays the same."""

from typing import Any

import panel as pn
from bokeh.model import Model

from trialwise_app.parts import text
from trialwise_app.parts.live_figure import LiveFigure, Outline
from trialwise_app.parts.trial_image import TrialImage
from trialwise_app.plots.trial_pictures import TrialPictures


class _Caption:
    def __init__(self, caption: str) -> None:
        self.panel = text.pane(margin=(4, 0))
        self.show(caption)

    def show(self, caption: str) -> None:
        self.panel.object = text.paragraph(caption, "caption")


class _Pictures:
    def __init__(self, pictures: TrialPictures) -> None:
        self.panel = TrialImage(sizing_mode="stretch_width", margin=0)
        self.show(pictures)

    def show(self, pictures: TrialPictures) -> None:
        self.panel.param.update(pixels=pictures.pixels, description=pictures.description)


_SLOTS: dict[type, Any] = {str: _Caption, TrialPictures: _Pictures, Outline: LiveFigure}


def prepared(blocks: list[Any]) -> list[Any]:
    """The part of showing that needs no event loop."""
    return [Outline(block) if isinstance(block, Model) else block for block in blocks]


class Blocks:
    def __init__(self) -> None:
        self.panel = pn.Column(sizing_mode="stretch_width", margin=(4, 0, 0, 0))
        self._slots: list[Any] = []

    def show(self, blocks: list[Any]) -> None:
        """`blocks` come from `prepared`."""
        slots = []
        for place, block in enumerate(blocks):
            kind = _SLOTS[type(block)]
            if place < len(self._slots) and isinstance(self._slots[place], kind):
                self._slots[place].show(block)
                slots.append(self._slots[place])
            else:
                slots.append(kind(block))
        if slots != self._slots:
            self._slots = slots
            self.panel.objects = [slot.panel for slot in slots]
