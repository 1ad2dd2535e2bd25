import re
import shutil

import mne
import pytest
from playwright.sync_api import expect

import trialwise as tw
from support.browser import PROJECT, free_port, listening, serving


@pytest.fixture(scope="module")
def dashboard():
    with serving("--root", PROJECT / "data_samples") as address:
        yield address


@pytest.fixture(scope="module")
def real_dashboard(eeglab):
    with serving(eeglab, "--root", eeglab.parents[1]) as address:
        yield address


def test_first_screen_is_a_simulation_that_follows_its_controls(visit, dashboard, tmp_path):
    tab, other_tab = visit(dashboard), visit(dashboard)
    expect(tab.page.locator(".tw-recording")).to_have_text("Simulated median nerve")
    before = tab.drawing()
    tab.type("band", 500, 700)
    expect(tab.finding).to_contain_text("500–700 Hz")
    assert tab.drawing() != before
    expect(other_tab.finding).to_contain_text("450–750 Hz")

    exported = visit(tab.save_html(tmp_path / "page.html"))
    expect(exported.finding).to_have_text(tab.finding.inner_text())
    assert str(PROJECT) not in (tmp_path / "page.html").read_text(encoding="utf-8")

    tab.go_to("Sorting")
    expect(tab.finding).to_contain_text("sorted by rms (500–700 Hz")
    tab.choose("by", "latency")
    expect(tab.finding).to_contain_text("sorted by latency")


def test_zooming_an_average_zooms_the_trial_image(visit, dashboard):
    tab = visit(dashboard)
    image, ticks = tab.page.locator(".tw-trial-image").bounding_box(), tab.page.locator(".times").first
    expect(ticks).to_contain_text("150")
    on_the_average = image["y"] - 110
    tab.page.mouse.move(image["x"] + image["width"] * 0.3, on_the_average)
    tab.page.mouse.down()
    tab.page.mouse.move(image["x"] + image["width"] * 0.45, on_the_average, steps=5)
    tab.page.mouse.up()
    expect(ticks).to_have_text("Time (ms)101520253035")


def test_the_trim_slider_redraws_the_spectrum(visit, dashboard):
    tab = visit(dashboard).go_to("Spectrum")
    expect(tab.finding).to_contain_text("The strongest rhythm is at 10 Hz")
    expect(tab.finding).to_contain_text(re.compile(r"floor is met at (9[5-9]0|1,000) Hz"))
    before = tab.drawing()
    with tab.answered():
        tab.control("trim").locator(".noUi-handle").press("Home")
    assert tab.drawing() != before


def test_real_recording_and_an_error_that_the_page_survives(visit, real_dashboard):
    tab = visit(real_dashboard)
    expect(tab.error).to_have_count(0)
    tab.choose("channel", "Pz")
    tab.choose("event", "square (80)")
    good = "80 trials of “square” on Pz. The wideband average peaks at 430 ms with +31.2 µV."
    expect(tab.finding).to_have_text(good)

    tab.type("band", None, 750)
    expect(tab.error).to_contain_text("Nyquist frequency, 64 Hz")
    expect(tab.finding).to_have_text(good)
    expect(tab.page.get_by_role("button", name="Save as HTML")).to_be_disabled()
    tab.type("band", None, 20)
    expect(tab.error).to_have_count(0)

    tab.type("window", -2000, None)
    expect(tab.page.locator(".tw-note")).to_contain_text(["2 of 80 trials dropped at the record's edges"])


def test_a_rest_file_opens_on_its_spectrum(visit, real_data):
    with serving(real_data / "rest" / "S003R02.edf") as address:
        expect(visit(address).finding).to_contain_text("The strongest rhythm is at 10 Hz")


def test_a_file_that_breaks_while_open_gets_a_message(visit, tmp_path):
    raw = tw.simulate.median_nerve(duration=5).raw
    raw.add_channels([mne.io.RawArray(raw.get_data(), mne.create_info(["B"], 20_000, "mag"))], True)
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    with serving(tmp_path / "a_raw.fif") as address:
        tab = visit(address)
        (tmp_path / "a_raw.fif").write_bytes((tmp_path / "a_raw.fif").read_bytes()[:100_000])
        tab.choose("channel", "B")
        expect(tab.error).to_contain_text("truncated")


def test_panel_serve_gives_the_same_pages(visit, tmp_path):
    port = free_port()
    file = shutil.copy(PROJECT / "data_samples" / "simulated_rest_raw.fif", tmp_path)
    command = ["panel", "serve", PROJECT / "app" / "dashboard.py", "--address", "127.0.0.1", "--port", port]
    command += ["--allow-websocket-origin", f"127.0.0.1:{port}", "--args", file]
    with listening(command, port) as address:
        expect(visit(f"{address}/dashboard").finding).to_contain_text("In the burst band it reads")
