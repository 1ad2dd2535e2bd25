"""What a page says about its analysis. `LivePage` and the HTML export decide how that is shown."""

import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from trialwise.base.analysis import Analysis

FAMILIES = {
    "single_trial": "Single trials",
    "tms": "TMS-EEG",
    "readiness": "Readiness",
    "dynamics": "Dynamics",
}


@dataclass(frozen=True)
class View:
    """A finding in plain text, above blocks: Bokeh layouts, `TrialPictures`, or captions in plain text."""

    finding: str
    blocks: list[Any]


class Page:
    analysis_type: ClassVar[type[Analysis]]
    title: ClassVar[str]
    position: ClassVar[int]
    # The parameters in plain sight, upstream ones included. The rest are folded away.
    primary: ClassVar[tuple[str, ...]]
    # "How this is computed", a paragraph each.
    method: ClassVar[tuple[str, ...]]

    def __init__(self) -> None:
        # Ties this page's time axes together in the browser, and apart from those of other pages.
        self.link = uuid.uuid4().hex

    def views(self, analysis: Any) -> Iterator[View]:
        """Runs off the event loop. A slow page yields what it has early; the last view is the whole."""
        raise NotImplementedError

    @classmethod
    def example(cls) -> Analysis:
        """The analysis on simulated data. Needed where it has no upstream analysis."""
        raise NotImplementedError

    @classmethod
    def family(cls) -> str:
        return FAMILIES[cls.analysis_type.__module__.split(".")[1]]
