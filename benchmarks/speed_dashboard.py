"""The served dashboard in Chromium, from an input event to the repainted picture.

With the argument `quick`, the 30 tabs of the memory row are left out.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

import trialwise as tw
from harness import SPEED_HEADER, print_table, seconds, verdict
from trialwise_app import save_html

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.browser import Tab, launcher, serving

# Sets a control, and resolves with the seconds until the trial image has been painted again.
UNTIL_REPAINTED = """(control, value) => new Promise((resolve) => {
    const paint = CanvasRenderingContext2D.prototype.putImageData, start = performance.now();
    CanvasRenderingContext2D.prototype.putImageData = function (...values) {
        paint.apply(this, values);
        if (this.canvas.className !== "tw-trial-image") return;
        CanvasRenderingContext2D.prototype.putImageData = paint;
        requestAnimationFrame(() => resolve((performance.now() - start) / 1000));
    };
    control.value = value;
    for (const kind of ["input", "change"]) control.dispatchEvent(new Event(kind));
})"""


def row(what, measured, limit, unit="s"):
    return what, f"{measured:.2f} {unit}", f"{limit:g} {unit}", verdict(measured <= limit)


def redraw(tab, control, values):
    times = []
    for value in values:
        times.append(control.evaluate(UNTIL_REPAINTED, str(value)))
        tab.settle()
    return statistics.median(times)


def server_gigabytes():
    (server,) = (child for child in psutil.Process().children() if "serve" in child.cmdline())
    return server.memory_info().rss / 1e9


def start_rows(browser):
    helped = seconds(
        lambda: subprocess.run([sys.executable, "-m", "trialwise_app", "--help"], capture_output=True)
    )
    yield row("`trialwise --help`", helped, 1)
    starts = [time_to_first_plot(browser) for _ in range(3)]
    yield row("`trialwise serve` to the first plot", statistics.median(starts), 8)


def time_to_first_plot(browser):
    start = time.perf_counter()
    with serving() as address:
        page = Tab(browser, address).page
        while not page.locator(".tw-trial-image").count():  # Playwright's own wait looks only twice a second.
            page.wait_for_timeout(50)
        elapsed = time.perf_counter() - start
        page.context.close()
    return elapsed


def memory_rows(browser):
    with serving() as address:
        held = []
        for _ in range(3):
            for _ in range(10):
                Tab(browser, address).settle().page.context.close()
            time.sleep(22)  # The server keeps a session for up to 18 s, in case its tab comes back.
            held.append(server_gigabytes())
        growth = f"{held[0]:.2f} GB before, {held[2]:.2f} GB after"
        yield (
            "server memory over 20 more tabs",
            growth,
            "flat (10% at most)",
            verdict(held[2] <= 1.1 * held[0]),
        )


def paper_size_rows(browser, folder):
    file = folder / "simulated_raw.fif"
    tw.simulate.median_nerve(duration=612).raw.save(file, verbose="error")
    with serving(file) as address:
        tab = Tab(browser, address).settle()
        yield row(
            "a new colour limit", redraw(tab, tab.page.get_by_label("Colour limit").first, range(30, 35)), 0.2
        )
        orders = ["by response rms", "as recorded"] * 3
        yield row(
            "a new trial order, in the image's menu", redraw(tab, tab.page.get_by_label("Order"), orders), 0.2
        )
        low_edge = tab.control("band").locator("input:not([type=checkbox])").first
        yield row("a new band", redraw(tab, low_edge, range(400, 450, 10)), 1)
        by = tab.go_to("Sorting").control("by").locator("select")
        yield row("a new sorting, with its subaverages", redraw(tab, by, ["latency", "rms"] * 3), 0.2)
    trials = tw.SingleTrials(file)
    kinds = (tw.TimeFrequency, tw.BurstDetectability, tw.TrialSorting, tw.TrialAutocorrelation)
    for what, analyses in {
        "the trials' page": trials,
        "all five pages on trials": [trials, *(k(trials) for k in kinds)],
    }.items():
        save_html(analyses, folder / "report.html", overwrite=True)
        yield row(f"HTML file of {what}", (folder / "report.html").stat().st_size / 1e6, 15, "MB")


if __name__ == "__main__":
    with launcher() as at_scale, tempfile.TemporaryDirectory() as scratch:
        rows = [*start_rows(at_scale(1)), *paper_size_rows(at_scale(1), Path(scratch))]
        print_table(SPEED_HEADER, rows if "quick" in sys.argv else [*rows, *memory_rows(at_scale(1))])
