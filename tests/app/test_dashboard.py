import shutil

import pytest
from playwright.sync_api import expect

from support.browser import serving


@pytest.fixture(scope="module")
def dashboard(tmp_path_factory, real_data):
    root = tmp_path_factory.mktemp("root")
    for name in ("eeglab_sample/eeglab_data.set", "eeglab_sample/eeglab_data.fdt", "rest/Subject05_1.edf"):
        shutil.copy(real_data / name, root)
    with serving("--root", root) as address:
        yield address


def test_first_screen_is_a_simulation_that_follows_its_controls(visit, dashboard, tmp_path):
    tab = visit(dashboard)
    expect(tab.page.locator(".tw-recording")).to_have_text("Simulated median nerve")
    before = tab.drawing()
    tab.type("band", 500, 700)
    expect(tab.finding).to_contain_text("500–700 Hz")
    assert tab.drawing() != before

    exported = visit(tab.save_html(tmp_path / "page.html"))
    expect(exported.finding).to_have_text(tab.finding.inner_text())
