"""The page and MLflow's views in a real browser."""

import itertools
import shutil
import subprocess
import sys

import pytest

from tests.report.conftest import DATASET
from tests.support.made_up import grid, store
from vrdist import load_results

playwright = pytest.importorskip("playwright.sync_api", reason="needs playwright")


@pytest.fixture(scope="module")
def browser():
    found = filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"]))
    if (path := next(found, None)) is None:
        pytest.skip("needs chromium on PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path)


def test_the_page_is_self_contained_and_names_stay_text(browser, hostile, tmp_path):
    alone = shutil.copy(hostile / "report.html", tmp_path)
    # Without the page's own policy, so that only its escaping keeps markup from running.
    page = browser.new_page(offline=True, bypass_csp=True)
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(f"file://{alone}")
    assert requests == [f"file://{alone}"]
    assert page.evaluate("window.hit") is None
    assert (page.locator("script").count(), page.locator("img, b").count()) == (1, 0)
    assert page.locator("h1").inner_text() == DATASET
    assert page.locator("#command").inner_text() == "vrdist sweep passes=30"
    text = page.locator("body").inner_text()
    for words in "<b>ZeroDivisionError</b>", "not reproduced", "on edge: L low", "<img src=x":
        assert words in text
    assert set(page.locator("h2").all_inner_texts()) >= {
        "Tuned curves",
        "Claims",
        "Cost to reach a gap",
        "Speed-up",
        "Sensitivity",
        "Heat maps",
        "Failed runs",
        "Diverged runs",
    }


def test_the_axis_switches_and_a_method_can_be_hidden(browser, hostile):
    page, errors = browser.new_page(offline=True), []
    page.on("pageerror", errors.append)
    page.on("console", errors.append)
    page.goto((hostile / "report.html").as_uri())
    label = page.locator("svg.panel:visible").first
    assert "against seconds" in label.get_attribute("aria-label")
    page.locator("[data-choose=passes]").first.click()
    assert "against passes" in label.get_attribute("aria-label")

    curve = label.locator("g[data-series=svrg]").first
    assert curve.bounding_box()["width"] > 200
    page.locator("button[data-series=svrg]:visible").first.click()
    assert not curve.is_visible()
    assert not errors


@pytest.mark.slow
def test_mlflow_opens_on_the_winners_and_charts_them_in_their_colours(browser, tmp_path):
    out = store(tmp_path, grid(["svrg", "mine"], l2=[1e-4, 1e-6], L=[0.01, 0.05, 0.25]))
    command = [sys.executable, "-m", "vrdist.cli", "ui", out, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as ui:
        try:
            lines = itertools.takewhile(lambda line: "Ctrl-C" not in line, ui.stdout)
            table, _, curves = (line.split()[-1] for line in lines if "//" in line)
            page = browser.new_page(viewport={"width": 2400, "height": 1200})
            page.set_default_timeout(120_000)
            page.route(lambda url: "//127.0.0.1:" not in url, lambda route: route.abort())
            page.goto(table)
            page.wait_for_selector(".ag-row >> text=diverged")
            rows = [
                " ".join(page.locator(f"[row-index='{k}']").all_inner_texts()) for k in range(13)
            ]
            page.goto("about:blank")
            page.goto(curves)
            drawn = page.locator(".js-plotly-plot path.js-line")
            drawn.nth(1).wait_for(state="attached")
            strokes = drawn.evaluate_all("lines => lines.map(line => line.style.stroke)")
        finally:
            ui.terminate()
    results = load_results(out)
    for text, best in zip(rows, results.best.to_pylist(), strict=False):
        penalty = {1e-4: "l2=1e-4", 1e-6: "l2=1e-6"}[best["l2"]]
        assert f"{best['label']} L=0.05 | toy {penalty}" in text
        assert "finished" in text
        assert f"{best['gap']:.1e}" in text
    assert sum("diverged" in text for text in rows[5:]) == 4
    keys = results.plot().legends[0].legend_handles
    assert set(strokes) == {f"rgb{(*bytes.fromhex(key.get_color()[1:]),)}" for key in keys}
