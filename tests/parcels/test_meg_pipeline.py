"""One simulated MEG from sensors to connectome. CI shares out whole files, so all that need it are here."""

import numpy as np
import pytest
from playwright.sync_api import expect

import trialwise as tw
from trialwise_app import save_html


@pytest.fixture(scope="module")
def meg():
    return tw.simulate.resting_meg(100)


@pytest.fixture(scope="module")
def cleaned(meg):
    """Shared, so a test must leave its parameters as they are."""
    return tw.MegPreprocessing(meg.raw)


@pytest.fixture(scope="module")
def beamformed(cleaned):
    return tw.ParcelSeries(cleaned)


def test_planted_artefacts_are_found_and_avoided(meg, cleaned):
    result, truth = cleaned.result, meg.truth
    middles = (result.artefact_onset + result.artefact_duration / 2).values
    assert result.artefact_kind.values.tolist() == ["muscle", "jump", "muscle"]
    planted = sorted([*truth.muscle_time.values, truth.jump_time.item()])
    np.testing.assert_allclose(middles, planted, atol=0.15)
    for time in planted:
        assert not ((result.epoch_onset < time) & (time < result.epoch_onset + 4)).any()
    apart = [t for t in truth.blink_time.values if np.abs(middles - t).min() > 1]
    assert all(
        ((result.blink_onset < t) & (t < result.blink_onset + result.blink_duration)).any() for t in apart
    )
    assert {"eye", "heart"} <= set(result.label.values[result.rejected])
    assert result.rejected.sum() <= 4


def test_the_coupled_sources_are_the_strongest_edge(meg, beamformed, tmp_path):
    result = beamformed.result
    nearest = [
        np.linalg.norm(result.position.values - at, axis=1).argmin() for at in meg.truth.position.values
    ]
    ciplv = tw.Connectivity(beamformed, bands="alpha", measures="ciplv").result.ciplv.values[..., 0]
    edge = np.unravel_index(np.nanargmax(ciplv), ciplv.shape)
    assert set(result.parcel.values[list(edge)]) == set(result.parcel_of.values[nearest])
    assert result.relative_power.sel(band="alpha").values.argmax() in nearest
    assert "geometric" in result.notes
    tw.save_result(result, tmp_path / "parcels.nc")
    assert tw.load_result(tmp_path / "parcels.nc").identical(result)


def test_epochs_give_what_the_preprocessing_itself_gives(cleaned):
    direct, through = (
        tw.ParcelSeries(one, spacing=0.035, n_parcels=4) for one in (cleaned, cleaned.to_mne())
    )
    np.testing.assert_allclose(direct.to_mne().get_data(), through.to_mne().get_data(), atol=1e-15)
    assert tw.Connectivity(direct.to_mne(), bands="alpha")._padding == 2
    direct.param.update(n_parcels="auto", atlas=["a"] * 7)
    with pytest.raises(tw.InputError, match="atlas does not match the sources: it has 7 entries"):
        direct.to_mne()


def test_exported_pages_work_offline(visit, cleaned, beamformed, tmp_path):
    connectome = tw.ParcelAverage(tw.Connectivity(beamformed, bands="alpha, beta", measures="ciplv"))
    save_html([cleaned, beamformed, connectome], tmp_path / "pages.html")
    tab = visit(tmp_path / "pages.html")
    for place, words in enumerate(("1 eye", "alpha", "alpha")):
        expect(tab.finding.nth(place)).to_contain_text(words)
    after = tab.drawing()
    for slider in ("band", "frequency"):
        tab.page.locator(f".tw-pick-{slider} .noUi-handle").press("ArrowRight")
        before, after = after, tab.settle().drawing()
        assert after != before
