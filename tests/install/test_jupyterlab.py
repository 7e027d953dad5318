"""A user's session in a real JupyterLab, driven through a browser."""

import os
import re
import secrets
import shutil
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import pytest

from trialwise.reproduce import read_results
from trialwise.reproduce._catalog import read_notebook

NAME = "your_spike_timing"
CELLS = [
    "from trialwise import plots\nfrom trialwise.reproduce import Run\n\n"
    f'run = Run("{NAME}", globals())\nrun.summary()',
    'n_trials, _ = run.load("", recorded=None, simulated=lambda: -1, own=lambda spikes: len(spikes.trials))',
    'def draw(slope):\n    fig, ax = plots.figure("a", height=1)\n    ax["a"].plot([0, slope])\n    return fig\n\n'
    'run.browse(draw, [1, -1], "A line")',
    'run.keep(n_trials=n_trials)\nrun.say(f"Seed {seed} on {n_trials} trials", at_top=True)',
    "run.finish()",
]
BROWSER_FLAGS = "gpu quic background-networking component-update sync"
PATIENCE_S = 180


class Lab:
    def __init__(self, page):
        self.page, self.cells = page, page.locator(".jp-Notebook .jp-CodeCell")

    def type_parameters(self, text):
        self.cells.first.locator(".cm-content").click()
        self.page.keyboard.press("ControlOrMeta+a")
        self.page.keyboard.insert_text(text)

    def run(self, *places):
        for cell in map(self.cells.nth, places):
            before = cell.locator(".jp-InputPrompt").inner_text()
            cell.locator(".cm-content").click()
            self.page.keyboard.press("ControlOrMeta+Enter")
            wait_until(lambda: cell.locator(".jp-InputPrompt").inner_text() not in (before, "[*]:", "[ ]:"))  # noqa: B023

    def output(self, place):
        return self.cells.nth(place).locator(".jp-OutputArea").first


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)
    return value


@pytest.fixture
def address(tmp_path):
    """Of a server whose folder holds a small notebook under a shipped one's name and parameters."""
    pytest.importorskip("jupyterlab")
    parameters = next(cell for cell in read_notebook(NAME).cells if cell.cell_type == "code")
    notebook = nbformat.v4.new_notebook(cells=[parameters, *map(nbformat.v4.new_code_cell, CELLS)])
    notebook.metadata["kernelspec"] = {"name": "python3", "display_name": "Python 3"}
    nbformat.write(notebook, tmp_path / "mine.ipynb")
    private = {f"JUPYTER_{kind}_DIR": str(tmp_path / "jupyter") for kind in ("CONFIG", "DATA", "RUNTIME")}
    variables = {key: value for key, value in os.environ.items() if key != "MPLBACKEND"} | private
    variables["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{variables['PATH']}"
    token = secrets.token_hex()
    options = [
        *("--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0", f"--IdentityProvider.token={token}"),
        *("--LabApp.news_url=None", "--LabApp.extension_manager=readonly"),  # it asks nothing of the network
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    with (tmp_path / "server.log").open("w") as log:
        command = [sys.executable, "-m", "jupyterlab", *options]
        server = subprocess.Popen(command, cwd=tmp_path, env=variables, stdout=log, stderr=log)
    try:
        said = wait_until(lambda: re.search(r"http://127.0.0.1:[1-9]\d*/lab", (tmp_path / "server.log").read_text()))
        yield f"{said[0]}/tree/mine.ipynb?token={token}"
    finally:
        server.terminate()
        server.wait()


@pytest.fixture
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("needs Chromium or Chrome on the PATH")
    with playwright.sync_playwright() as driver:
        flags = ["--no-first-run", *(f"--disable-{what}" for what in BROWSER_FLAGS.split())]
        yield driver.chromium.launch(executable_path=program, args=flags)


@pytest.fixture
def lab(browser, address):
    page = browser.new_page(viewport={"width": 1300, "height": 3000})
    page.set_default_timeout(PATIENCE_S * 1000)
    page.goto(address)
    page.get_by_text("| Idle").wait_for()
    return Lab(page)


def test_a_session_of_edits(lab, tmp_path):
    rows = [f"{trial},u{unit},{10 + 7 * trial + unit}" for trial in range(4) for unit in range(2)]
    (tmp_path / "mine.csv").write_text("\n".join(["trial,unit,time_ms", *rows]))
    shipped = nbformat.read(tmp_path / "mine.ipynb", 4).cells[0].source
    typed = shipped.replace('data: str = "auto"', 'data = "mine.csv"').replace("out_dir: str = None", 'out_dir = "out"')

    def stored():
        results = read_results(tmp_path / "out" / NAME)
        return results["parameters"]["data"], results["parameters"]["seed"], results["metrics"]["n_trials"]

    lab.type_parameters(typed + "\nsead = 1")
    lab.run(0, 1)
    lab.output(1).get_by_text("Did you mean seed?").last.wait_for()

    lab.type_parameters(typed)
    lab.run(0, 1)
    lab.output(1).get_by_text("What was found appears here").wait_for()
    lab.run(2, 3, 4, 5)
    assert stored() == ("mine.csv", 0, 4)
    lab.output(1).get_by_text("Seed 0 on 4 trials").wait_for()

    picture = lab.output(3).locator(".jp-RenderedImage img")
    first = picture.screenshot()
    address = picture.get_attribute("src")
    lab.output(3).locator(".noUi-handle").press("ArrowRight")
    wait_until(lambda: picture.get_attribute("src") != address and picture.evaluate("image => image.complete"))
    assert picture.screenshot() != first

    lab.type_parameters(f"from pathlib import Path\n{typed}\ndata: str = Path('mine.csv')\nseed = 7")
    lab.run(0, 4, 5)
    lab.output(5).get_by_text("seed changed after this run began").last.wait_for()
    assert stored() == ("mine.csv", 0, 4)
    lab.run(1, 4, 5)
    lab.output(5).get_by_text("has not loaded its data since").last.wait_for()
    assert stored() == ("mine.csv", 0, 4)
    lab.run(*range(6))
    assert stored() == ("mine.csv", 7, 4)
    lab.output(1).get_by_text("Seed 7 on 4 trials").wait_for()
