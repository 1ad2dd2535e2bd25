import os

import nbformat
from playwright.sync_api import expect

from support.browser import Tab, free_port, listening

CELLS = (
    """import trialwise as tw
from trialwise_app import explore
trials = tw.SingleTrials(tw.simulate.median_nerve(duration=10).raw)
explore(trials)""",
    'print("band is", trials.band)\ntrials.band = (300, 600)',
)


def test_a_page_in_jupyterlab_follows_its_widgets_and_python(chromium, tmp_path):
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS)))
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3", "language": "python"}
    nbformat.write(notebook, tmp_path / "page.ipynb")
    port = free_port()
    command = ["jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1", f"--port={port}"]
    command += [
        "--IdentityProvider.token=test",
        "--LabApp.news_url=None",
        "--LabApp.extension_manager=readonly",
    ]
    command += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    private = {
        f"JUPYTER{part}_DIR": str(tmp_path / part) for part in ("_CONFIG", "_RUNTIME", "LAB_WORKSPACES")
    }
    with listening(command, port, cwd=tmp_path, env=os.environ | private) as address:
        tab = Tab(chromium(1), f"{address}/lab/tree/page.ipynb?token=test", size=(1600, 1400))

        def run_cell(place):
            tab.page.locator(".jp-CodeCell .cm-content").nth(place).click()
            tab.page.keyboard.press("Control+Enter")

        expect(tab.page.get_by_text("(ipykernel) | Idle")).to_be_visible()
        run_cell(0)
        expect(tab.finding).to_contain_text("450–750 Hz")
        before = tab.settle().drawing()
        low_edge = tab.control("band").locator("input:not([type=checkbox])").first
        low_edge.click()
        tab.page.keyboard.type("500\n")
        expect(tab.finding).to_contain_text("500–750 Hz")
        assert tab.settle().drawing() != before

        run_cell(1)
        expect(tab.page.get_by_text("band is (500.0, 750.0)")).to_be_visible()
        expect(tab.finding).to_contain_text("300–600 Hz")
        expect(tab.control("band").locator("input:not([type=checkbox])").first).to_have_value("300")
        tab.click("Share")
        expect(tab.page.locator(".tw-code")).to_contain_text("band=(300.0, 600.0)")
        assert [problem for problem in tab.problems if problem.startswith("requested")] == []
