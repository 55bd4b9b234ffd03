import io
import shutil

import numpy as np
import pytest
from PIL import Image

from skdiffusion.report._page import render_report

sync_api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on PATH")
LONG_NAME = "<script>alert(1)</script>" + "_long" * 12


@pytest.fixture(scope="module")
def browser():
    with sync_api.sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update"]
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=flags)


@pytest.fixture(scope="module")
def address(make_report, tmp_path_factory):
    report = make_report(("first", "second", LONG_NAME), levels=(15, 25, 50))
    report.title = LONG_NAME
    # At the last level, "second" wins with a perfect result.
    report.conditions[2].methods[1].image_scores["psnr"][0] = np.inf
    return render_report(report, tmp_path_factory.mktemp("report") / "report.html").as_uri()


@pytest.fixture(params=[(1280, 800), (360, 740)], ids=["laptop", "phone"])
def page(request, browser, address):
    width, height = request.param
    page = browser.new_page(viewport={"width": width, "height": height}, offline=True)
    complaints, requests = [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(error))
    page.on("request", lambda sent: requests.append(sent.url))
    page.goto(address)
    yield page
    page.close()
    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [address]


def test_selecting_and_sorting(page):
    def heading():
        return page.locator("#parameters h3:visible").inner_text()

    assert heading() == "first at σ = 15"
    page.get_by_role("button", name="σ = 50").first.click()
    assert heading() == "second at σ = 50"

    table = page.locator(".standings:visible")
    for column, expected in [
        ("Time per image", ["second", "first", LONG_NAME, "noisy input"]),
        ("Time per image", [LONG_NAME, "first", "second", "noisy input"]),
        ("PSNR", ["second", "first", LONG_NAME, "noisy input"]),
    ]:
        table.get_by_role("button", name=column).click()
        names = table.locator("tbody th").all_text_contents()
        assert [name.removesuffix(" baseline") for name in names] == expected
    images = page.locator("#images table:visible")
    images.get_by_role("button", name="Image").click()
    assert images.locator("tbody th").all_text_contents() == ["a9", "a10", "b", "c"]

    page.select_option("#method", label=LONG_NAME)
    assert heading() == f"{LONG_NAME} at σ = 50"
    page.locator("summary:visible").click()
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]


def test_the_slider_and_the_zoom_change_the_picture(page):
    slider = page.locator(".slider:visible")

    def pixels():
        return np.asarray(Image.open(io.BytesIO(slider.screenshot())).convert("L"), float)

    def drag_to(share):
        slider.scroll_into_view_if_needed()
        box = slider.bounding_box()
        page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        page.mouse.down()
        page.mouse.move(box["x"] + share * box["width"], box["y"] + box["height"] / 2)
        page.mouse.up()

    def noise():
        """The deviation down a column, a quarter of the way across a horizontal ramp."""
        shown = pixels()
        return shown[20:-20, shown.shape[1] // 4].std()

    drag_to(0.05)
    assert noise() < 4
    drag_to(0.95)
    assert noise() > 8
    page.locator(".comparison:visible select").select_option(label="Clean")
    assert noise() < 0.5

    whole = np.median(pixels())
    tile = page.locator(".tiles:visible .picture").first
    tile.click(position={"x": tile.bounding_box()["width"] - 4, "y": 20})
    assert np.median(pixels()) > whole + 40  # the bright end of the ramp fills the view
