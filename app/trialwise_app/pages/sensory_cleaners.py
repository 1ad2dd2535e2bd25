from collections.abc import Iterator

from trialwise.core.units import counted
from trialwise.tms.sensory_ica import SensoryIca
from trialwise.tms.sensory_regression import SensoryRegression
from trialwise_app.parts import tms_views
from trialwise_app.parts.component_browser import ComponentBrowser
from trialwise_app.parts.page import Page, Session, View
from trialwise_app.plots import teps


class SensoryRegressionPage(Page):
    analysis_type = SensoryRegression
    title = "Regression"
    position = 120
    primary = ("control", "condition", "site")
    method = (
        "At each time, a straight line is fitted to the response against the control, across channels, and "
        "the residual is kept. Each trial loses the same fitted part. The residual is uncorrelated with "
        "the control by construction, so a low correlation afterwards proves nothing; and the fit takes "
        "something away even where the control holds only noise. After Biabani et al. (2019).",
    )

    @classmethod
    def build(cls, session: Session) -> SensoryRegression:
        return SensoryRegression(tms_views.clean_data(session), **tms_views.example_control(session))

    def views(self, analysis: SensoryRegression) -> Iterator[View]:
        result = analysis.result
        blocks = list(tms_views.before_and_after(analysis))
        times = blocks[0].children[0].x_range
        blocks.append(
            teps.curves(
                "Slope of the response on the control",
                "Slope (µV/µV)",
                {"slope": result.slope},
                times,
                height=160,
            )
        )
        yield View(
            "The control is regressed out at each time. "
            f"{tms_views.cleaning_outcome(result, analysis._site)}",
            blocks,
        )


class SensoryIcaPage(Page):
    analysis_type = SensoryIca
    title = "ICA"
    position = 130
    primary = ("share", "reject", "control", "condition", "site")
    method = (
        "FastICA decomposes both conditions together, at the rank of the data. Components are ordered by "
        "their share of the control average's variance from -100 to 400 ms, and the first that reach the "
        "chosen share are removed. Each card shows a component's map and its average in the control. After "
        "Biabani et al. (2019).",
    )

    @classmethod
    def build(cls, session: Session) -> SensoryIca:
        return SensoryIca(tms_views.clean_data(session), **tms_views.example_control(session))

    def views(self, analysis: SensoryIca) -> Iterator[View]:
        result, (ica, shares), rejected = analysis.result, analysis._components, analysis._reject
        control, (butterflies, peak_maps) = teps.cropped(result.control), tms_views.before_and_after(analysis)
        browser = ComponentBrowser(
            "Components, by their share of the control",
            "reject",
            analysis._response.layout,
            ica.maps.T,
            control.time.values,
            ica.unmixing @ control.values,
            ["sensory" if before < analysis.share else "other" for before in shares.cumsum() - shares],
            [f"With those before it, {total:.1%} of the control." for total in shares.cumsum()],
            rejected,
            shares,
            key=ica.key,
        )
        finding = (
            f"{len(rejected)} of {counted(len(ica), 'component')} removed, with "
            f"{shares[list(rejected)].sum():.0%} of the control's variance. "
            f"{tms_views.cleaning_outcome(result, analysis._site)}"
        )
        yield View(finding, [butterflies, browser, peak_maps])
