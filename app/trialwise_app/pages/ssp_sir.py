from collections.abc import Iterator
from typing import Any

import numpy as np
from bokeh import models
from bokeh.palettes import Viridis256

from trialwise.core.units import counted
from trialwise.tms.ssp_sir import USUAL_SHARE, SspSir
from trialwise.tms.suppression import RULES
from trialwise_app.parts import tms_views
from trialwise_app.parts.page import Page, Session, View
from trialwise_app.plots import figures, teps

_MOST_MAPS, _OVERCORRECTED = 5, 0.5


class SspSirPage(Page):
    analysis_type = SspSir
    title = "SSP-SIR"
    position = 110
    primary = ("n_components", "rule", "mode", "control", "condition", "leadfield", "artifact_window")
    method = (
        "The strongest topographies of the control, or of the signal above 100 Hz in the muscle modes, are "
        "projected out. That distorts the brain's maps too, so sources are estimated from what is left and "
        "projected back through the lead field. One operator serves the average and every trial.",
        "The variance rule counts dimensions by their squared singular values. TESA squares their sum, "
        "which it also calls variance, and removes more. Whatever brain activity resembles a removed "
        "topography is lost with it: the last map shows how much is left of the source that each electrode "
        "sees best. After Mutanen et al. (2016) and Biabani et al. (2019).",
    )

    @classmethod
    def build(cls, session: Session) -> SspSir:
        return SspSir(tms_views.clean_data(session), **tms_views.example_control(session))

    def views(self, analysis: SspSir) -> Iterator[View]:
        share = USUAL_SHARE if isinstance(analysis.n_components, int) else analysis.n_components
        counts = [analysis._subspace.count(share, rule) for rule in RULES]
        butterflies, peak_maps = tms_views.before_and_after(analysis)
        yield View(
            _finding(analysis, share, counts), [butterflies, _removed(analysis, share, counts), peak_maps]
        )


def _removed(analysis: SspSir, share: float, counts: list[int]) -> Any:
    result = analysis.result
    k, shares = result.n_removed.item(), np.diff(result.explained.values[0], prepend=0)
    scree = teps.scree_figure(
        result.explained, share, k, min(max(12, k + 2, max(counts) + 2), result.sizes["dimension"])
    )
    maps = np.full((1, _MOST_MAPS, result.sizes["channel"]), np.nan)
    maps[0, :k] = result.topographies.values[:_MOST_MAPS]
    names = [f"{place + 1}: {shares[place]:.0%}" if place < k else "" for place in range(_MOST_MAPS)]
    title = "Removed topographies" + f" (first {_MOST_MAPS} of {k})" * (k > _MOST_MAPS)
    colours = models.LinearColorMapper(palette=Viridis256, low=0, high=100, nan_color="#00000000")
    left = 100 * result.survival.values[np.newaxis, np.newaxis]
    at_site = result.channel.values == analysis._site
    pictures = [
        tms_views.scalp_maps(title, analysis, maps, names, unit="weight", size=96),
        tms_views.scalp_maps(
            "Source kept, by electrode",
            analysis,
            left,
            [""],
            unit="%",
            colours=colours,
            marked=at_site,
            size=140,
        ),
    ]
    return figures.row(scree, *(one for one in pictures if not isinstance(one, str)))


def _finding(analysis: SspSir, share: float, counts: list[int]) -> str:
    result, site = analysis.result, analysis._site
    what = "the control" if analysis._mode == "control" else "muscle"
    left = result.survival.sel(channel=site).item()
    warning = ", which is overcorrection" if left < _OVERCORRECTED else ""
    return (
        f"{counted(result.n_removed.item(), 'dimension')} of {what} removed, of rank {result['rank'].item()} "
        f"({share:.0%} takes {counts[0]} by variance, {counts[1]} by TESA's rule). "
        f"{tms_views.cleaning_outcome(result, site)} A source under it keeps {left:.0%}{warning}."
    )
