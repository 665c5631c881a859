"""The page in a real browser."""

import shutil

import pytest

from tests.report.conftest import DATASET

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
