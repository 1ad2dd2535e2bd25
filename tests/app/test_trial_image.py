"""Each trial carries its own number as a bar code in two colours, so a screenshot shows any blend or loss."""

import io
import re

import mne
import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

import trialwise as tw
from support.browser import serving
from trialwise_app import save_html

RED, BLUE = (103, 0, 31), (5, 48, 97)
N_BITS, SAMPLES_PER_BIT = 12, 10


def bar_codes(n_trials):
    bits = np.arange(n_trials)[:, np.newaxis] >> np.arange(N_BITS - 1) & 1
    # A last bit of the other colour keeps a trial from being flat, and the baseline at the level of the rest.
    code = np.repeat(np.column_stack([bits, 1 - bits[:, 0]]) * 2.0 - 1, SAMPLES_PER_BIT, axis=1)
    return mne.EpochsArray(code[:, np.newaxis] * 1e-5, mne.create_info(["Cz"], 200, "eeg"), verbose="error")


@pytest.fixture(scope="module", params=[pytest.param(150, marks=pytest.mark.thorough), 2000])
def coded(request, tmp_path_factory):
    folder, epochs = tmp_path_factory.mktemp("coded"), bar_codes(request.param)
    epochs.save(folder / "coded-epo.fif", verbose="error")
    save_html(tw.SingleTrials(epochs, band=None), folder / "coded.html")
    with serving(folder / "coded-epo.fif") as address:
        yield {"n_trials": request.param, "served": address, "exported": folder / "coded.html"}


def trials_on_screen(tab):
    """The trial in each device pixel row of the image."""
    canvas = tab.page.locator(".tw-trial-image")
    canvas.scroll_into_view_if_needed()
    scale, box = tab.page.evaluate("devicePixelRatio"), canvas.bounding_box()
    left, top, width, height = (box[key] * scale for key in ("x", "y", "width", "height"))
    screen = np.array(Image.open(io.BytesIO(tab.page.screenshot())).convert("RGB"))
    # The margin above and below shows a row that bleeds into the background.
    pixels = screen[
        round(top) - 1 : round(top + height) + 1, round(left) + 2 : round(left + width * 0.99) - 2
    ]
    pixels = pixels[~(pixels == 255).all(axis=(1, 2))]
    red, blue = (pixels == RED).all(axis=2), (pixels == BLUE).all(axis=2)
    assert (red | blue).all(), f"{np.mean(~(red | blue)):.1%} of the pixels are blends"
    centres = ((np.arange(N_BITS - 1) + 0.5) / N_BITS * width).astype(int)
    return red[:, centres] @ (1 << np.arange(N_BITS - 1))


def assert_shows_its_range_exactly(tab, n_trials):
    label = tab.page.locator(".tw-trial-range").inner_text().replace(",", "")
    first, last, total = map(int, re.fullmatch(r"trials (\d+)-(\d+) of (\d+)", label).groups())
    rows = trials_on_screen(tab)
    assert total == n_trials and len(rows) > last - first
    assert np.array_equal(rows, np.repeat(np.arange(first - 1, last), len(rows) // (last - first + 1)))
    return last


@pytest.mark.parametrize("where", ["served", "exported"])
@pytest.mark.parametrize("scale", [1, 1.25, 1.5, 2])
def test_no_pixel_blends_and_no_trial_is_lost(visit, coded, where, scale):
    tab = visit(coded[where], scale, size=None)
    assert tab.page.evaluate("devicePixelRatio") == scale
    if where == "served":
        tab.control("band").get_by_role("checkbox").uncheck()
        expect(tab.page.get_by_text("Single trials, unfiltered")).to_be_visible()
    tab.page.get_by_label("Colour limit").first.fill("1")
    while assert_shows_its_range_exactly(tab, coded["n_trials"]) < coded["n_trials"]:
        tab.click("Next trials")


@pytest.mark.parametrize("scale", [0.9, 1.1, 1.25, 1.5])
def test_also_at_an_emulated_scale(visit, coded, scale):
    tab = visit(coded["exported"], emulated_scale=scale)
    tab.page.get_by_label("Colour limit").first.fill("1")
    for offset in range(4):
        tab.page.evaluate(f"document.body.style.marginTop = '{offset}px'")
        assert_shows_its_range_exactly(tab, coded["n_trials"])


def test_hover_names_trial_time_and_value_and_a_click_shows_the_trace(visit, coded):
    tab = visit(coded["exported"])
    canvas = tab.page.locator(".tw-trial-image")
    row_height, width = int(canvas.get_attribute("data-row-height")), canvas.bounding_box()["width"]
    seventh_trial_at_25_ms = {"x": width * 25 / 600, "y": 1 + 6.5 * row_height}
    canvas.hover(position=seventh_trial_at_25_ms)
    expect(tab.page.locator(".tw-trial-hover")).to_have_text("trial 7, 25 ms: -10 µV")
    canvas.click(position=seventh_trial_at_25_ms)
    expect(tab.page.locator(".tw-trial-trace").first).to_have_text("trial 7")
