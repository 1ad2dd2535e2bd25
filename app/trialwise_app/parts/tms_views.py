"""What the TMS-EEG pages share: where their data come from, and the view of a cleaning."""

from contextlib import suppress
from typing import Any

import mne
import numpy as np
import xarray as xr

from trialwise.core.errors import InputError
from trialwise.core.types import Array
from trialwise.io.source import SIMULATED, Source
from trialwise.simulate.tms_head import CONDITIONS, clean_averages
from trialwise.stats.rank_correlations import mean_r
from trialwise.tms import peaks
from trialwise.tms.cleaner import Cleaner
from trialwise.tms.peaks import PEAKS
from trialwise.tms.preprocessing import TmsPreprocessing
from trialwise_app.parts import tms_controls  # noqa: F401  It registers its controls.
from trialwise_app.parts.page import Session
from trialwise_app.plots import figures, mosaics, teps

EARLY, LATE = (0.016, 0.06), (0.08, 0.3)  # s


def needs_preprocessing(session: Session) -> bool:
    with suppress(InputError):  # The page will show it.
        return session.source is None or isinstance(session.source.open(), mne.io.BaseRaw)
    return False


def clean_data(session: Session) -> Any:
    """The preprocessing page's outcome, unless the open recording is cut in trials already."""
    return session.analysis(TmsPreprocessing) if needs_preprocessing(session) else session.source


def example_control(session: Session) -> dict[str, str]:
    return {"control": CONDITIONS[1]} if session.source is None else {}


def example_group(n_subjects: int) -> tuple[list[Source], list[Source]]:
    """Clean averages and their controls, made when they are first opened."""
    made: dict[int, list[mne.Evoked]] = {}

    def source(subject: int, condition: int) -> Source:
        def make() -> mne.Evoked:
            if subject not in made:
                made[subject] = clean_averages(subject)
            return made[subject][condition]

        return Source(make, name=f"{SIMULATED} {CONDITIONS[condition]} {subject + 1}")

    return [source(one, 0) for one in range(n_subjects)], [source(one, 1) for one in range(n_subjects)]


def during(values: xr.DataArray, window: tuple[float, float]) -> Array:
    return values.sel(time=slice(*window)).values


def late_r(r: xr.DataArray) -> float:
    late = during(r, LATE)
    return float(mean_r(late)) if late.size else np.nan


def early_share(cleaned: xr.DataArray, original: xr.DataArray, site: str) -> float:
    """The rms of the early response under the coil, after over before."""
    after, before = (np.linalg.norm(during(one.sel(channel=site), EARLY)) for one in (cleaned, original))
    return float(after / before) if before else np.nan


def cleaning_outcome(result: xr.Dataset, site: str) -> str:
    sentences, kept = [], early_share(result.cleaned, result.original, site)
    if "control" in result and np.isfinite(before := late_r(result.original_r)):
        after = late_r(result.cleaned_r)
        sentences.append(
            f"The correlation with the control at 80–300 ms goes from {before:z.2f} to {after:z.2f}."
        )
    if np.isfinite(kept):
        sentences.append(f"At 16–60 ms, “{site}” has {kept:.0%} of its original size.")
    return " ".join(sentences)


def peak_titles(latencies: Array) -> list[str]:
    return [
        f"{name}, {time * 1e3:.0f} ms" if np.isfinite(time) else f"{name}: no data"
        for name, time in zip(PEAKS, latencies, strict=True)
    ]


def before_and_after(analysis: Cleaner) -> tuple[Any, Any]:
    """A row of butterfly plots, and the maps at the original's peaks."""
    result, site, response = analysis.result, analysis._site, analysis._response
    times, scale = teps.time_axis(response.times), teps.common_scale(result.original, result.cleaned)
    plots = [
        teps.butterfly(f"Before ({site} in orange)", result.original, site, times, scale),
        teps.butterfly("After", result.cleaned, site, times, scale),
    ]
    if "control" in result:
        lines = {"before": result.original_r, "after": result.cleaned_r}
        plots.append(teps.correlations("Spatial correlation with the control", lines, times))
    elif "weight" in result:
        plots.append(
            teps.curves("Where the cleaning applies", "Weight (0 to 1)", {"weight": result.weight}, times)
        )
    samples = peaks.find_peaks(response.average[analysis._site_row], response.times)[0]
    values = peaks.at_peaks(
        np.array([result.original.values, result.cleaned.values]), np.array([samples] * 2)
    )
    titles = peak_titles(np.where(samples < 0, np.nan, response.times[samples]))
    maps = scalp_maps("Maps at the peaks", analysis, values * 1e6, titles, ("before", "after"), unit="µV")
    return figures.row(*plots), maps


def scalp_maps(title: str, analysis: Any, values: Array, *names: Any, **options: Any) -> Any:
    """`scalp_tiles` on the analysis's channels, or a caption if they have no positions."""
    response = analysis._response
    if np.isnan(layout := response.layout).all():
        return f"{title}: not shown, because the electrodes have no positions."
    return mosaics.scalp_tiles(title, layout, response.channels, values, *names, **options)
