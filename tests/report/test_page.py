import base64
import io
import math
import re

import numpy as np
import pytest
from PIL import Image
from scipy import stats

from skdiffusion.report._model import Method, Trial
from skdiffusion.report._pictures import Album, excerpt
from skdiffusion.report._ranking import paired_gap
from skdiffusion.report._sensitivity import charts, pareto_front
from skdiffusion.report._storage import FILE_NAME, load_report, save_report


def test_the_page_answers_its_questions_in_order(make_report, render):
    page = render(make_report())
    assert page.sections[1:] == [
        *("result", "parameters", "pictures", "sensitivity", "images", "reproduce")
    ]
    assert "first wins by 1.00 dB" in page["result"]
    assert "95% interval +0.87 to +1.13" in page["result"]
    assert "Over the best baseline, third +2.00 dB" in page["result"]
    assert "24.50 dB on 4 test images" in page["result"]
    assert "model = PeronaMalik(K=20)" in page["parameters"]
    for title in ("K × n_iter", "K × dt", "against iterations", "history", "Pareto front"):
        assert title in page["sensitivity"]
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
    assert "test" not in page["result"] + page["images"] + page["sensitivity"]


def test_failures_and_warnings_are_shown(make_report, render):
    report = make_report()
    (condition,) = report.conditions
    condition.methods.append(Method(name="broken", failure="It needs ndim=3."))
    condition.methods[0].warnings = ["K lies on the edge of its range."]
    condition.methods[0].trials.append(
        Trial(number=16, params={}, scores={"psnr": math.nan}, state="failed", reason="Too big.")
    )
    page = render(report)
    assert "broken has no result: It needs ndim=3." in page["result"]
    assert "K lies on the edge" in page["parameters"]
    assert "1 trial failed: Too big." in page["sensitivity"]


def test_names_stay_text(make_report, render):
    name = '"></title></style><script>alert(1)</script><img src=x>'
    report = make_report((name, "second"))
    (condition,) = report.conditions
    report.title = report.config = condition.label = condition.examples[0].name = name
    report.facts, report.credits, report.warnings = {name: name}, [name], [name]
    condition.image_names[0] = condition.methods[0].code = name
    for trial in condition.methods[0].trials:
        trial.params[name] = name * (trial.number % 2)
    page = render(report)
    assert page.tags.count("script") == 1
    assert "img" not in page.tags
    assert f"{name} wins" in page["result"]


def grid(score, Ks=(5, 10, 20), dts=(0.1, 0.2)):
    points = [{"K": K, "dt": dt} for K in Ks for dt in dts]
    trials = [Trial(number=i, params=p, scores={"psnr": score(**p)}) for i, p in enumerate(points)]
    return Method(name="grid", trials=trials)


def test_a_heat_map_puts_each_score_at_its_parameters():
    heat_map = charts(grid(lambda K, dt: K + dt), ["psnr"])[0]
    top_down = sorted(heat_map.cells, key=lambda cell: (cell.y, cell.x))
    assert [float(cell.text) for cell in top_down] == [20.1, 20.2, 10.1, 10.2, 5.1, 5.2]
    assert [label for _, label in sorted(heat_map.y.ticks)] == ["20", "10", "5"]
    assert [cell.text for cell in heat_map.cells if cell.chosen] == ["20.20"]


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_a_binned_cell_shows_its_best_trial(scale):
    Ks = (scale * np.linspace(10, 50, 41)).tolist()
    heat_map = charts(grid(lambda K, dt: K / scale, Ks), ["psnr"])[0]
    assert len(heat_map.cells) == 16
    assert {float(cell.text) for cell in heat_map.cells if cell.chosen} == {50}
    assert min(float(cell.text) for cell in heat_map.cells) in (14, 15)


@pytest.mark.parametrize("score", [0.0, math.inf, -math.inf, -1e300])
def test_charts_survive_flat_and_extreme_scores(make_report, render, score):
    report = make_report(("first",))
    (method,) = report.conditions[0].methods
    for every in (True, False):
        method.trials = grid(lambda K, dt, every=every: score if every or K == 5 else dt).trials
        page = render(report)
        assert "K × dt" in page["sensitivity"]
        assert not re.search(r'[",\s]-?(nan|inf)[",\s]', page.source)


def test_the_pareto_front_holds_exactly_the_unbeaten_trials():
    scores = np.random.default_rng(1).random((60, 2))
    trials = [
        Trial(number=i, params={}, scores={"a": a, "b": b}) for i, (a, b) in enumerate(scores)
    ]
    unbeaten = {i for i, row in enumerate(scores) if not (scores > row).all(axis=1).any()}
    assert {trial.number for trial in pareto_front(trials, "a", "b")} == unbeaten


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
    np.savez(tmp_path / FILE_NAME, document=np.frombuffer(b'{"format_version": 2}', np.uint8))
    with pytest.raises(ValueError, match=r"format_version 2.*Upgrade"):
        load_report(tmp_path)
