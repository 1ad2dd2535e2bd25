import pytest
from playwright.sync_api import expect

import trialwise as tw
from support.browser import serving
from trialwise_app import save_html
from trialwise_app.cli import main


@pytest.fixture(scope="module")
def dashboard(tmp_path_factory):
    with serving("--root", tmp_path_factory.mktemp("root")) as address:
        yield address


def test_signals_are_sent_on(visit, dashboard):
    tab = visit(f"{dashboard}/?page=seeg-referencing")
    expect(tab.finding).to_contain_text("45 contacts give 27 channels")
    tab.choose("reference", "bipolar")
    with tab.answered():
        tab.click("Send to the measures")
    expect(tab.control("data")).to_contain_text("Re-referenced contacts of Simulated resting seeg")
    expect(tab.go_to("On the brain").finding).to_contain_text("left middle frontal")
    expect(visit(tab.page.url).finding).to_have_text(tab.finding.inner_text())


def test_exported_pages_work_offline(visit, cleaned, beamformed, tmp_path):
    save_html(cleaned, tmp_path / "cleaned.html")
    expect(visit(tmp_path / "cleaned.html").finding).to_contain_text("1 eye")
    connectome = tw.ParcelAverage(tw.Connectivity(beamformed, bands="alpha, beta"))
    for analysis, slider in ((beamformed, "band"), (connectome, "frequency")):
        save_html(analysis, file := tmp_path / f"{slider}.html")
        tab = visit(file)
        expect(tab.finding).to_contain_text("alpha")
        before = tab.drawing()
        tab.page.locator(f".tw-pick-{slider} .noUi-handle").press("ArrowRight")
        assert tab.settle().drawing() != before


def test_the_command_line(seeg, tmp_path):
    seeg.raw.save(file := tmp_path / "seeg_raw.fif", verbose="error")
    for name, variable in (("seeg-referencing", "shared"), ("parcel-average", "n_pairs")):
        main(["run", name, str(file), "--out", str(tmp_path / name)])
        assert variable in tw.load_result(tmp_path / name / "result.nc")
