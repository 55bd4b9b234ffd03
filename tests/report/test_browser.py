"""Every control of the page, in Chromium and without a network."""

import csv
import io
import itertools
import math
import shutil
from contextlib import contextmanager
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

from skdiffusion.report._model import Candidate, Crop, Example
from skdiffusion.report._notebook import displayable
from skdiffusion.report._page import render_report

sync_api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on PATH")
LONG_NAME = "=<script>alert(1)</script>" + "_long" * 12
LAPTOP, PHONE = {"width": 1280, "height": 800}, {"width": 360, "height": 740}
KS, COUNTS, KINDS = (5, 10, 20), (1, 2), ("a", "=b")


def score(K, n_iter, kind):
    """Kind "a" is the better one except at the largest K."""
    return K + n_iter / 10 + (0.01 if kind == "a" else 0.02 if K == 20 else 0)


def grid_of(Ks=KS, counts=COUNTS, kinds=KINDS, score=score):
    return [
        Candidate(
            trial=row // len(counts),
            params={"K": K, "kind": kind, "n_iter": n},
            scores={"psnr": score(K, n, kind), "ssim": 1 / K + n / 1000},
            spread=0.25,
            seconds=n / 1000,
            gap=(-1.0, 0.5 if K == 20 else -0.5),
        )
        for row, (K, kind, n) in enumerate(itertools.product(Ks, kinds, counts))
    ]


@pytest.fixture(scope="module")
def tab():
    with sync_api.sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=flags)
        yield browser.new_page(offline=True)


@pytest.fixture(scope="module")
def study(make_report, tmp_path_factory):
    report = make_report(("first", "second", LONG_NAME), levels=(15, 25, 50))
    report.title = LONG_NAME
    # At the last level, "second" wins with a perfect result.
    report.conditions[2].methods[1].image_scores["psnr"][0] = np.inf
    condition = report.conditions[0]
    # The first method in the config, so the page opens on it.
    method = condition.methods[0]
    method.candidates = grid_of()
    method.candidates[-1].gap, method.candidates[0].cut_short = None, True
    method.candidates[2].state, method.candidates[2].reason = "failed", "Too big."
    condition.crop = Example(name="flat", noisy=np.zeros((1, 8, 8), np.uint8))
    # A crop's grey level gives its row away. The first row has none.
    method.crops = [
        Crop(candidate=row, picture=np.full((1, 8, 8), 20 * row, np.uint8)) for row in range(1, 12)
    ]
    return render_report(report, tmp_path_factory.mktemp("report") / "report.html")


@contextmanager
def opened(page, path, size=LAPTOP):
    page.set_viewport_size(size)
    complaints, requests = [], []
    listeners = {
        "console": lambda message: complaints.append(message.text),
        "pageerror": lambda error: complaints.append(error),
        "request": lambda sent: requests.append(sent.url),
    }
    for event, listener in listeners.items():
        page.on(event, listener)
    page.goto(path.as_uri())
    yield page
    assert page.evaluate("document.documentElement.scrollWidth") <= size["width"]
    for event, listener in listeners.items():
        page.remove_listener(event, listener)
    page.goto("about:blank")
    assert complaints == []
    assert [url for url in requests if not url.startswith(("data:", "blob:"))] == [path.as_uri()]


@pytest.fixture(params=[LAPTOP, PHONE], ids=["laptop", "phone"])
def page(request, tab, study):
    with opened(tab, study, request.param) as page:
        yield page


class Explorer:
    def __init__(self, page):
        self.root = page.locator(".explorer:visible")
        self.map = self.root.locator("[data-chart=map]")
        self.detail = self.root.locator(".detail")

    def set(self, name, option):
        menu = self.root.locator(f"xpath=.//label[text()='{name}']/select")
        menu.select_option(label=option)

    def texts(self, selector):
        return self.root.locator(selector).all_text_contents()

    def scores(self):
        """The numbers on the map, in reading order."""
        read = (
            "cells => cells.map(c => [+c.getAttribute('y'), +c.getAttribute('x'), +c.textContent])"
        )
        return [number for *_, number in sorted(self.map.locator(".on-cell").evaluate_all(read))]

    def click(self, text):
        self.map.locator(f".cell:has(+ .on-cell:text-is('{text}'))").click()

    def crop(self):
        picture = self.detail.locator(".picture").first.screenshot()
        return np.median(Image.open(io.BytesIO(picture)).convert("L")) / 20


def download(page, button):
    with page.expect_download() as event:
        button.click()
    return event.value.path().read_text(encoding="utf-8")


def test_the_map_shows_a_maximum_or_a_slice_on_one_scale(page):
    explorer = Explorer(page)
    assert explorer.scores() == [20.12, 20.22, 10.11, 10.21, 5.11, 5.21]
    assert explorer.texts("[data-chart=map] .y-tick") == ["5", "10", "20"]
    assert "maximum over kind" in explorer.map.inner_text()
    assert explorer.texts(".curve-label") == ["K = 5", "K = 10", "K = 20"]
    for kind in ("winner", "tied", "cut"):
        assert explorer.map.locator(f".mark.{kind}:not(.key)").count() == 1

    shared = explorer.texts(".colour-bar text")
    explorer.set("Colour scale", "its own")
    own = explorer.texts(".colour-bar text")
    assert own == ["training PSNR (dB)", "5.11", *own[2:-1], "20.22"] != shared

    explorer.set("kind", "=b")
    assert explorer.scores() == [20.12, 20.22, 10.1, 10.2, 5.2]
    assert explorer.map.locator(".mark.failed:not(.key)").count() == 1
    assert "The slice at kind = =b. Each score is that of one" in explorer.map.inner_text()
    assert explorer.texts(".colour-bar text") == own

    explorer.set("kind", "a")
    assert explorer.map.locator(".mark.winner").count() == 0
    explorer.set("Rows", "n_iter")  # the two axes swap
    assert explorer.scores() == [5.21, 10.21, 20.21, 5.11, 10.11, 20.11]
    explorer.set("Columns", "kind")
    assert explorer.scores() == [20.21, 20.22, 20.11, 20.12]
    explorer.set("Score", "SSIM")
    assert explorer.scores() == [0.202, 0.202, 0.201, 0.101]  # the last one's K = 5 failed


def test_a_cell_shows_its_setting_and_its_crop(page):
    explorer = Explorer(page)
    assert explorer.crop() == 11
    explorer.click("10.21")
    assert "K = 10, kind = a, n_iter = 2" in page.locator(".tip").text_content()
    assert explorer.crop() == 5
    text = " ".join(explorer.detail.inner_text().split())
    for fact in ("Trial 2", "K 10 kind a n_iter 2", "SD 0.25 over images · 2 ms per image"):
        assert fact in text
    assert "−10.01 against this method's best (95% interval −1.00 to −0.50): a clear" in text

    page.keyboard.press("ArrowLeft")
    page.keyboard.press("ArrowUp")
    assert "within chance" in explorer.detail.inner_text()
    explorer.click("5.11")
    assert "The nearest has K = 10, kind = a and n_iter = 1" in explorer.detail.inner_text()


def test_selecting_and_sorting(page):
    def shown():
        parts = page.locator("#parameters [data-method]:visible, #trials [data-explored]:visible")
        return [heading.split(" at ") for heading in parts.locator("h3").all_text_contents()]

    assert shown() == [["first", "σ = 15"], [LONG_NAME, "σ = 15"]]
    page.get_by_role("button", name="σ = 50").first.click()
    assert shown()[0] == ["second", "σ = 50"]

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
    page.locator("#images").get_by_role("button", name="SSIM", exact=True).click()
    assert images.locator("td").first.inner_text() == "0.8000"

    page.locator("#trials").get_by_role("button", name="first").click()
    assert shown() == [["first", "σ = 50"]] * 2
    page.locator("#pictures").get_by_role("button", name="a9").click()
    assert "Result 31.00 dB" in page.locator(".tiles:visible").inner_text()
    page.get_by_role("link", name="Parameters").click()
    assert 0 < page.locator("#parameters").bounding_box()["y"] < 150
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.locator("#parameters .copy:visible").click()
    assert page.evaluate("navigator.clipboard.readText()").strip() == "model = PeronaMalik(K=20)"


def test_every_table_and_chart_downloads(tab, study):
    with opened(tab, study) as page:
        buttons = page.locator("[data-csv]:visible").all()
        files = [list(csv.DictReader(download(page, each).splitlines())) for each in buttons]
        standings, settings, levels, candidates, images = files
        assert standings[2]["Method"] == f"'{LONG_NAME}"
        assert float(standings[1]["Gap low"]) == pytest.approx(-1.129923, abs=1e-6)
        assert (settings[0]["Trials"], settings[0]["Parameters"]) == ("16", '{"K":20.0}')
        assert levels[1]["σ = 50"] == "inf"
        assert images[0] == {
            "Image": "a10",
            "first": "9",
            "second": "8",
            f"'{LONG_NAME}": "7",
            "noisy input": "5",
        }
        assert [(int(row["trial"]), float(row["psnr"])) for row in candidates] == [
            (each.trial, each.scores["psnr"]) for each in grid_of()
        ]
        assert (candidates[2]["param_kind"], candidates[2]["reason"]) == ("'=b", "Too big.")

        texts = {}
        for button in page.locator("[data-svg]:visible").all():
            # Chromium drops downloads beyond ten in a second.
            page.wait_for_timeout(100)
            title, *others = ElementTree.fromstring(download(page, button)).itertext()
            texts[title] = others
    assert list(texts) == [
        *("K × n_iter", "Score against n_iter", "Quality against time", "Search history"),
        *("Score against time", "Pareto front", "Score against kind"),
    ]
    assert {"20.22", "Each score is the maximum over kind."} <= set(texts["K × n_iter"])
    assert {"first", "second", "time per image"} <= set(texts["Quality against time"])
    assert "in both scores: 3 of 11." in " ".join(texts["Pareto front"])


def test_rounds_flat_scores_and_extreme_ones_are_drawn(tab, make_report, tmp_path):
    values = [0.0, math.inf, -math.inf, -1e300]
    report = make_report([str(value) for value in values])
    report.rounds = ["4 samples", "12 samples"]
    for method in report.conditions[0].methods:
        value = float(method.name)
        later = grid_of(Ks=(5, 10), score=lambda K, *_, value=value: value if K == 5 else 7.0)
        for candidate in later:
            candidate.round = 1
        method.candidates = grid_of(score=lambda *_, value=value: value) + later
    with opened(tab, render_report(report, tmp_path / "r.html")) as page:
        explorer = Explorer(page)
        for value in values:
            page.locator("#explore").get_by_role("button", name=str(value), exact=True).click()
            explorer.set("Colour scale", "its own")
            assert explorer.map.locator(".cell").count() == 6
            explorer.set("Round", "2: 12 samples")
            assert explorer.map.locator(".cell").count() == 4
            assert "Round 2 of 2, with 12 samples" in explorer.map.inner_text()
        assert "NaN" not in page.locator("main").inner_html()


def test_5000_candidates_stay_small_and_are_all_drawn(tab, make_report, tmp_path):
    report = make_report(("first",), shape=(3, 256, 256), n_examples=3)
    (condition,) = report.conditions
    (method,) = condition.methods
    method.candidates = grid_of(np.geomspace(3, 99, 50).tolist(), range(1, 26), "abcd")
    crops = np.random.default_rng(0).integers(0, 256, (125, 3, 80, 80), dtype=np.uint8)
    condition.crop = Example(name="noise", noisy=crops[0])
    method.crops = [Crop(candidate=row, picture=each) for row, each in enumerate(crops)]
    path = render_report(report, tmp_path / "r.html")
    assert path.stat().st_size < 8e6
    with opened(tab, path) as page:
        assert page.locator(".cell").count() == 50 * 25
        assert page.locator("[data-chart=along] .dot:not(.key)").count() == 5000
        assert len(download(page, page.locator("[data-csv=search]")).splitlines()) == 5001
        page.set_viewport_size(PHONE)
        page.wait_for_function(
            "() => document.querySelector('.canvas svg').viewBox.baseVal.width < 360"
        )


def test_the_page_works_in_a_notebooks_frame(tab, study, tmp_path):
    notebook = tmp_path / "notebook.html"
    notebook.write_text(f'<meta charset="utf-8">{displayable(study)._repr_html_()}', "utf-8")
    with opened(tab, notebook) as page:
        frame = page.frame_locator("iframe")
        frame.get_by_role("link", name="Explore").click()
        explorer = Explorer(frame)
        explorer.set("kind", "a")
        assert explorer.scores()[0] == 20.11
        assert download(page, explorer.map.locator("[data-svg]")).startswith("<svg")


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
    page.locator(".viewer:visible").get_by_role("button", name="1×").click()
    assert np.median(pixels()) == whole
