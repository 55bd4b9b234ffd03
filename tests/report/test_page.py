import base64
import csv
import io
import itertools
import math
import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import stats

from skdiffusion.report._grid import Grid
from skdiffusion.report._model import Candidate, Crop, Example, Method
from skdiffusion.report._pictures import Album, excerpt
from skdiffusion.report._ranking import paired_gap
from skdiffusion.report._storage import FILE_NAME, load_report, save_report


def test_the_page_answers_its_questions_in_order(make_report, render):
    page = render(make_report())
    assert page.sections[1:] == [
        *("result", "explore", "methods", "pictures", "parameters", "trials", "images", "reproduce")
    ]
    assert "first wins by 1.00 dB" in page["result"]
    assert "95% interval +0.87 to +1.13" in page["result"]
    assert "Over the best baseline, third +2.00 dB" in page["result"]
    assert "24.50 dB on 4 test images" in page["result"]
    assert "model = PeronaMalik(K=20)" in page["parameters"]
    assert "K × n_iter" in page["explore"]
    assert re.search(r"first 16 26\.\d\d K 20 second 16", page["methods"])
    for title in ("Score against dt", "history", "Pareto front"):
        assert title in page["trials"]
    for fact in ("1234", "255", "numpy 2.0", 'name = "a study"', "Drawn by the tests"):
        assert fact in page["reproduce"]


def test_the_interval_is_that_of_the_paired_t_test():
    a, b = np.random.default_rng(0).normal(28, 2, (2, 9))
    assert paired_gap(a, b).interval == pytest.approx(stats.ttest_rel(a, b).confidence_interval())


@pytest.mark.parametrize(
    ("first", "second", "verdict"),
    [
        ([30, 28, 29], [29, 29, 28], "first leads by 0.33 dB, which could be chance"),
        ([30], [29], "first leads by 1.00 dB on the one image"),
        ([math.inf, 30], [31, 30], "first leads by ∞ dB"),
        ([math.inf, 30], [math.inf, 30], "ties with"),
        ([30, 31], [math.nan, 40], "first scores 30.50 dB"),
        ([3, 4], [1, 1], "The unfiltered input scores higher than every method"),
    ],
)
def test_the_verdict_claims_no_more_than_the_scores_show(
    make_report, render, first, second, verdict
):
    report = make_report(("first", "second"), n_examples=1)
    (condition,) = report.conditions
    condition.noisy_scores = {"psnr": [20.0] * len(first)}
    for method, scores in zip(condition.methods, (second, first), strict=True):
        method.image_scores = {"psnr": scores}
    page = render(report)
    assert verdict in page["result"]
    assert not re.search(r"\b(nan|inf)\b", page.text)


def test_training_scores_and_estimates_are_called_that(make_report, render):
    report = make_report()
    report.scored_on, report.estimated = "training", True
    page = render(report)
    assert "4 training images" in page["result"]
    assert "Every score on this page is an estimate" in page["result"]
    assert "test" not in page["result"] + page["methods"] + page["images"] + page["trials"]


def test_failures_and_warnings_are_shown(make_report, render):
    report = make_report()
    (condition,) = report.conditions
    condition.methods.append(Method(name="broken", failure="It needs ndim=3."))
    condition.methods[0].warnings = ["K lies on the edge of its range."]
    condition.methods[0].candidates.append(
        Candidate(trial=16, params={}, scores={"psnr": math.nan}, state="failed", reason="Too big.")
    )
    page = render(report)
    assert "broken has no result: It needs ndim=3." in page["result"]
    assert "K lies on the edge" in page["parameters"]
    assert "1 trial failed: Too big." in page["trials"]


def test_names_stay_text(make_report, render):
    name = '"></title></style><script>alert(1)</script><img src=x>'
    report = make_report((name, "second"))
    (condition,) = report.conditions
    report.title = report.config = condition.label = condition.examples[0].name = name
    report.facts, report.credits, report.warnings = {name: name}, [name], [name]
    condition.image_names[0] = condition.methods[0].code = name
    for candidate in condition.methods[0].candidates:
        candidate.params[name] = candidate.reason = name * (candidate.trial % 2)
    page = render(report)
    assert page.tags.count("script") == 1
    assert "img" not in page.tags
    assert f"{name} wins" in page["result"]


def test_no_password_reaches_the_page_or_the_stored_data(make_report, render, tmp_path):
    url = "postgresql://ann:hunter2@localhost/db"
    report = make_report()
    method = report.conditions[0].methods[0]
    report.config = f'# --storage {url} --jobs 2\nname = "mail me@example.org"'
    method.code = 'DiffusionSearch(storage="mysql://localhost/db?password=hunter2", n_trials=3)'
    method.params["storage"] = method.candidates[0].params["storage"] = url
    method.candidates[1].reason = report.facts["Parameters"] = f"storage in ['{url}']"
    page = render(report)
    save_report(report, tmp_path)
    assert "hunter2" not in page.source + repr(load_report(tmp_path))
    assert 'ann:***@localhost/db --jobs 2 name = "mail me@example.org"' in page["reproduce"]
    assert 'password=***", n_trials=3)' in page["parameters"]


def sampled(settings):
    rows = [Candidate(trial=i, params=p, scores={"psnr": i}) for i, p in enumerate(settings)]
    return Grid(Method(name="", candidates=rows), "psnr")


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize("seed", range(3))
def test_each_sampled_value_lies_in_the_interval_that_names_it(scale, seed):
    values = scale * np.random.default_rng(seed).lognormal(3, seed + 0.1, (60, 2))
    axis = sampled([{"K": K, "dt": dt} for K, dt in values.tolist()]).axes["K"]
    assert len(set(axis.labels)) == len(axis.labels) == 9
    for value, band in zip(axis.values, axis.bands, strict=True):
        low, high = map(float, axis.labels[band].split("–"))
        assert 0.99 * low <= value <= 1.01 * high


def test_a_grid_keeps_every_value_and_opens_on_K_and_the_iterations():
    Ks, others = [1 + i / 1e4 for i in range(30)], [True, 1, None, "auto"]
    grid = sampled(
        [
            {"a": a, "f__n_iter": n, "f__K": K, "g__n_iter": m}
            for K, a, n, m in itertools.product(Ks, others, (1, 2, 3), (1, 2))
        ]
    )
    assert grid.shown == ["f__n_iter", "f__K"]
    assert list(map(float, grid.axes["f__K"].labels)) == pytest.approx(Ks)
    assert grid.axes["a"].labels == ["1", "True", "None", "auto"]
    # Crops go to the winner, and then to the best setting of each cell of that map.
    first = grid.by_interest()[:90]
    assert first[0].candidate == 719
    assert {(each.params["a"], each.params["g__n_iter"]) for each in first} == {("auto", 2)}


def test_an_excerpt_is_a_copy_of_the_middle():
    volume = np.random.default_rng(0).integers(0, 255, (4, 5, 300, 20), dtype=np.uint8)
    picture = excerpt(volume)
    np.testing.assert_array_equal(picture, volume[:3, 2, 22:278])
    assert picture.base is None
    assert excerpt(np.zeros((7, 5000))).shape == (1, 1024)


@pytest.mark.parametrize("channels", [1, 3])
def test_pictures_hold_the_pixels_and_the_residual(make_report, channels):
    report = make_report(("first",), shape=(channels, 24, 32), n_examples=1)
    (condition,) = report.conditions
    album = Album(report)
    (view,) = album.add_examples(condition)

    def decode(number):
        content = base64.b64decode(list(album.uris)[number].partition(",")[2])
        return np.moveaxis(np.asarray(Image.open(io.BytesIO(content))), -1, 0)[:channels]

    result, limit = condition.methods[0].results[0], view.residual_limit
    np.testing.assert_allclose(decode(view.results[0]), result, atol=0.501)
    removed = (condition.examples[0].noisy - result).clip(-limit, limit)
    shown = (decode(view.residuals[0]) / 127.5 - 1) * limit
    np.testing.assert_allclose(shown, removed, atol=limit / 13)


def test_a_large_study_stays_small(make_report, render):
    names = [f"method {number}" for number in range(12)]
    page = render(make_report(names, (15, 25, 50), (3, 256, 256), n_examples=2))
    assert len(page.source) < 6e6
    assert "lossy" in page["pictures"]


def test_crops_give_way_until_the_page_is_small(make_report, render, monkeypatch):
    monkeypatch.setattr("skdiffusion.report._page._PAGE_BYTES", 200_000)
    report = make_report(("first",))
    (condition,) = report.conditions
    pictures = np.random.default_rng(0).integers(0, 256, (17, 1, 100, 100), dtype=np.uint8)
    condition.crop = Example(name="noise", noisy=pictures[16])
    condition.methods[0].crops = [Crop(candidate=i, picture=pictures[i]) for i in range(16)]
    page = render(report)
    assert len(page.source) < 200_000
    shown = ["picture" in row for row in page.data["levels"][0]["methods"]["0"]["candidates"]]
    assert shown == [True] * 4 + [False] * 12


def test_the_report_data_of_version_1_opens_with_the_trial_numbers_of_its_study(render):
    """Both files were written by commit 2fcdc46."""
    folder = Path(__file__).with_name("version1")
    report = load_report(folder)
    rows = csv.DictReader((folder / "trials.csv").read_text().splitlines())
    assert [
        (method.name, each.trial, each.scores["psnr"])
        for method in report.conditions[0].methods
        for each in method.candidates
    ] == [(row["method"], int(row["trial"]), float(row["psnr"])) for row in rows]
    page = render(report)
    assert "2 methods · 5 trials · 11 candidates" in page["header"]
    assert "32.70 dB on 2 test images" in page["result"]
    assert "PeronaMalik(K=20, n_iter=8)" in page["parameters"].replace(
        "n_iter=8, K=20", "K=20, n_iter=8"
    )
    assert "K × n_iter" in page["explore"]
    assert "Residual" in page["pictures"]


def test_a_stored_report_gives_the_same_page(make_report, render, tmp_path):
    report = make_report(levels=(15, 25))
    method = report.conditions[0].methods[0]
    method.image_scores["psnr"][0] = math.inf
    method.params = {"flag": True, "count": 1, "size": np.float32(2), "name": "1", "none": None}
    save_report(report, tmp_path)
    loaded = load_report(tmp_path)
    kinds = [type(value) for value in loaded.conditions[0].methods[0].params.values()]
    assert kinds == [bool, int, float, str, type(None)]
    method.params["size"] = 2.0
    assert render(loaded).source == render(report).source


def test_a_missing_damaged_or_newer_file_is_refused(make_report, tmp_path):
    with pytest.raises(FileNotFoundError, match="no finished study"):
        load_report(tmp_path)
    path = save_report(make_report(), tmp_path)
    whole = path.read_bytes()
    for content in (b"", b"text", whole[: len(whole) // 2], whole[:99] + bytes(50) + whole[149:]):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="damaged"):
            load_report(tmp_path)
    np.savez(tmp_path / FILE_NAME, document=np.frombuffer(b'{"format_version": 3}', np.uint8))
    with pytest.raises(ValueError, match=r"format_version 3.*Upgrade"):
        load_report(tmp_path)
