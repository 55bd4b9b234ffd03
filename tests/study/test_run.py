"""Studies from end to end."""

import json
import os
import shutil
import signal
import uuid
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np
import pytest
from search_support import Blur, in_processes, needs_fork, signal_at_call, skimage_score
from study_support import invoke, save_images

from skdiffusion import load_pipeline
from skdiffusion.report._storage import load_report
from skdiffusion.study import run_study
from skdiffusion.study._run import Study

HEAT = '[[method]]\nname = "heat"\nn_trials = 2\nsteps = [{ filter = "HeatEquation" }]\n'
BLUR = """
[[method]]
name = "blur"
n_trials = 6
steps = [{ filter = "search_support.Blur", sigma = { low = 1, high = 3 } }]
"""
NOISE = 'noise = { kind = "gaussian", sigma = 20 }'
light = pytest.mark.usefixtures("no_page")


def test_the_report_is_written_and_can_be_rebuilt_without_the_study(folder):
    output = folder.write(('name = "pm"', 'name = "<script>[/b]"')).run()
    assert f"{float(folder.table()[0]['psnr']):.2f}" in output
    assert "<script>[/b]" in output
    page = folder.out / "report.html"
    text = page.read_text(encoding="utf-8")
    assert "&lt;script&gt;[/b]" in text
    assert "<script>[/b]" not in text
    page.unlink()
    (folder.out / "optuna.log").unlink()
    shutil.rmtree(folder.path / "images")
    invoke("report", folder.out)
    assert page.read_text(encoding="utf-8") == text
    assert "no finished study" in invoke("report", folder.path, exit_code=1)


@light
def test_results_are_the_saved_pipelines_clipped_scores_on_the_test_images(folder):
    folder.write(("sigma = 20", "sigma = [40, 12.5]"), more=HEAT).run()
    images, rows = Study(folder.config, None).images, folder.table()
    levels = [(row["method"], row["sigma"]) for row in rows]
    assert levels == [("pm", "40"), ("heat", "40"), ("pm", "12.5"), ("heat", "12.5")]
    for row in rows:
        pipeline, sigma = load_pipeline(folder.out / row["pipeline"]), float(row["sigma"])
        noisy = np.stack([images.pair(images.test, i, sigma)[0] for i in range(3)])
        assert np.std(noisy - folder.clean[2:]) == pytest.approx(sigma, rel=0.05)
        assert noisy.min() < 0
        results = pipeline.transform(noisy).clip(0, 255)
        for metric in ("psnr", "ssim"):
            expected = skimage_score(metric, folder.clean[2:], results)
            assert float(row[metric]) == pytest.approx(expected, abs=1e-9)
        trained = pipeline.transform(images.training_data(sigma)[0]).clip(0, 255)
        expected = skimage_score("psnr", folder.clean[:2], trained)
        assert float(row["train_score"]) == pytest.approx(expected, abs=1e-9)
        assert float(row["seconds"]) > 0
    best = max(rows[:2], key=lambda row: float(row["psnr"]))
    assert (folder.out / "best.json").read_text() == (folder.out / best["pipeline"]).read_text()
    assert len(folder.table("trials")) == 2 * (3 + 2)


@light
def test_test_images_do_not_influence_the_parameters(folder):
    folder.run()
    before = folder.table()[0]
    save_images(folder.path / "images/test", folder.clean[2:] // 2)
    shutil.rmtree(folder.out)
    folder.run()
    assert folder.table()[0]["params"] == before["params"]
    assert folder.table()[0]["psnr"] != before["psnr"]


def test_an_images_noise_depends_only_on_itself_and_the_seed(folder):
    def noise(index):
        images = Study(folder.config, None).images
        noisy, clean = images.pair(images.test, index, 20.0)
        return (noisy - clean).ravel()

    last = noise(-1)
    assert abs(np.corrcoef(last, noise(0))[0, 1]) < 0.15
    (folder.path / "images/test/0.png").unlink()
    folder.write(more=HEAT)
    np.testing.assert_array_equal(noise(-1), last)
    folder.write(("seed = 0", "seed = 1"))
    assert abs(np.corrcoef(last, noise(-1))[0, 1]) < 0.15


@light
def test_running_again_continues_and_a_seed_repeats(folder):
    for n_trials in (4, 10, 10):
        folder.write(("n_trials = 3", f"n_trials = {n_trials}")).run()
        assert len({row["param_K"] for row in folder.table("trials")}) == n_trials
    continued = folder.scores(), folder.scores("trials")
    shutil.rmtree(folder.out)
    folder.run()
    assert (folder.scores(), folder.scores("trials")) == continued


@light
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("high = 80", "high = 90"), "K was in the range 5.0 to 80.0, log, now"),
        (("seed = 0", "seed = 1"), "seed was 0, now 1"),
        (('"gaussian"', '"speckle"'), "noise was gaussian, now speckle"),
        (('"psnr"', '"ssim"'), "metric was psnr, now ssim"),
        (("[data]", "[data]\nmax_train = 1"), "clean images was 2 with hash"),
    ],
)
def test_a_changed_study_is_refused_before_any_trial(folder, change, message):
    folder.run()
    before = folder.table()
    folder.write(change, ('[[method]]\nname = "pm"', BLUR + '[[method]]\nname = "pm"'))
    assert message in folder.run(exit_code=1)
    assert Blur.calls == []
    assert folder.table() == before


@light
@needs_fork
@pytest.mark.parametrize(("which", "status"), [("SIGKILL", -9), ("SIGINT", 0)])
def test_a_stopped_study_loses_no_finished_trial(folder, which, status):
    def stopped_in_the_third_trial(_):
        signal_at_call(3, signal.Signals[which])
        assert "Interrupted" in folder.run(exit_code=130)

    folder.write(more=BLUR)
    assert in_processes(stopped_in_the_third_trial) == [status]
    folder.run()
    trials = folder.scores("trials")
    assert [row["state"] for row in trials] == ["complete"] * 9
    assert Blur.calls[:4] == [float(row["param_sigma"]) for row in trials[5:]]
    shutil.rmtree(folder.out)
    folder.run()
    assert folder.scores("trials") == trials


@light
def test_a_grid_on_three_jobs_has_each_point_once(folder):
    folder.write(
        ("n_trials = 3", 'sampler = "grid"'),
        ("low = 5, high = 80, log = true", "choices = [10, 20]"),
        ("low = 0.05, high = 0.25", "low = 0.1, high = 0.2, step = 0.1"),
        ("low = 1, high = 100", "choices = [3, 9]"),
    ).run("--jobs", 3)
    trials = folder.table("trials")
    assert (
        len({(t["param_K"], t["param_dt"], t["param_n_iter"]) for t in trials}) == len(trials) == 8
    )
    assert folder.table()[0]["n_trials"] == "4"


@needs_fork
@pytest.mark.skipif(
    "SKDIFFUSION_TEST_POSTGRES" not in os.environ,
    reason="SKDIFFUSION_TEST_POSTGRES does not name a PostgreSQL server",
)
def test_two_worker_processes_share_a_study_on_postgresql(folder):
    url = os.environ["SKDIFFUSION_TEST_POSTGRES"]
    password = urlsplit(url).password or "not-needed-here"
    if not urlsplit(url).password:
        url += f"{'&' if '?' in url else '?'}password={password}"
    folder.write(('"small"', f'"{uuid.uuid4().hex}"'), more=BLUR)

    def work(index):
        folder.out = folder.path / f"machine{index}"
        (folder.path / f"{index}.txt").write_text(folder.run("--storage", url), encoding="utf-8")

    assert in_processes(work, 2) == [0, 0]
    tables = []
    for index in range(2):
        folder.out = folder.path / f"machine{index}"
        tables.append(folder.scores("trials"))
        assert [row["state"] for row in tables[-1]] == ["complete"] * 9
        assert not (folder.out / "optuna.log").exists()
    assert tables[0] == tables[1]
    files = [path for path in folder.path.rglob("*") if path.is_file()]
    assert not any(password.encode() in path.read_bytes() for path in files)
    assert password not in repr(load_report(folder.out))


@light
def test_a_method_that_fails_does_not_cost_the_others(folder):
    folder.write(("sigma = {", 'fault = "raise", sigma = {'), more=BLUR)
    assert "blur: All 6 trials failed. The first: RuntimeError" in folder.run(exit_code=1)
    good, bad = folder.table()
    assert float(good["psnr"]) > 25
    assert (bad["psnr"], bad["pipeline"]) == ("", "")
    assert folder.table("trials")[-1]["reason"] == "RuntimeError: out of order"
    assert (folder.out / "best.json").exists()


@light
def test_names_stay_text_and_inside_the_folder(folder):
    folder.write(('"pm"', '"=1+1"'), ('"heat"', '"../../é"'), more=HEAT).run()
    assert [row["method"] for row in folder.table()] == ["'=1+1", "../../é"]
    assert folder.table("trials")[0]["method"] == "'=1+1"
    assert len(list((folder.out / "pipelines").iterdir())) == 2


def test_identical_images_break_nothing(folder):
    folder.write(("sigma = 20", "sigma = 0"), ("low = 1,", "low = 0,")).run()
    assert folder.table()[0]["psnr"] == "inf"
    json.loads((folder.out / "best.json").read_text(), parse_constant=pytest.fail)


@light
def test_real_pairs_with_a_pipeline_and_two_metrics(folder):
    save_images(folder.path / "noisy", folder.noisy.clip(0, 255).astype(np.uint8))
    save_images(folder.path / "clean", folder.clean)
    folder.write(
        ('"images/train"\ntest = "images/test"', '{ noisy = "noisy", clean = "clean" }'),
        (NOISE, ""),
        ('"psnr"', '["ssim", "psnr"]'),
        ("[[method.steps]]", '[[method.steps]]\nfilter = "Median"\nsize = 1\n[[method.steps]]'),
        ("{ low = 1, high = 100 }", "7"),
    )
    (row,) = run_study(folder.config, folder.out)
    assert (row["sigma"], row["pipeline"]) == (None, "pipelines/pm.json")
    assert row["params"].keys() == {"peronamalik__K", "peronamalik__dt"}
    assert load_pipeline(folder.out / "best.json")[-1].n_iter == 7
    report = load_report(folder.out)
    assert (report.metrics, report.scored_on) == (["ssim", "psnr"], "test")
    assert len(report.conditions[0].image_names) == 2


def test_with_only_noisy_images_scores_are_flagged_as_estimates(folder):
    save_images(folder.path / "noisy", folder.noisy.clip(0, 255).astype(np.uint8))
    folder.write(('"images/train"\ntest = "images/test"', '{ noisy = "noisy" }'), (NOISE, ""))
    assert "estimated without clean images" in folder.run()
    (row,) = folder.table()
    assert (row["estimated"], row["ssim"]) == ("True", "")
    assert load_report(folder.out).estimated
    smooth = load_pipeline(folder.out / "best.json").transform(folder.noisy)
    gain = skimage_score("psnr", folder.clean, smooth) - skimage_score(
        "psnr", folder.clean, folder.noisy
    )
    assert gain > 3


@light
def test_volumes(folder):
    (folder.path / "volumes").mkdir()
    for index in range(2):
        np.save(folder.path / f"volumes/{index}.npy", np.tile(folder.clean[index], (6, 1, 1)))
    folder.write(('"images/train"\ntest = "images/test"', '"volumes"\nndim = 3')).run()
    best = load_pipeline(folder.out / "best.json")[0]
    assert best.ndim == 3
    assert best.dt <= 1 / 6


@light
def test_testing_on_training_images_is_pointed_out(folder):
    assert "also training images" in folder.write(("images/test", "images/train")).run()
    assert load_report(folder.out).scored_on == "training"


@light
def test_a_version_1_study_continues(folder):
    """The files in version1/ are never regenerated: later releases must open them."""
    stored = Path(__file__).with_name("version1")
    write_version1_images(folder.path)
    folder.out.mkdir()
    shutil.copy(stored / "optuna.log", folder.out)
    folder.config.write_text((stored / "study.toml").read_text().replace("= 3", "= 4"))
    folder.run()
    trials = folder.table("trials")
    assert [row["state"] for row in trials] == ["complete"] * 4
    assert trials[0]["param_K"] == "20.0"
    assert (folder.out / "optuna.log").read_bytes().startswith((stored / "optuna.log").read_bytes())


def test_a_version_1_pipeline_loads():
    pipeline = load_pipeline(Path(__file__).with_name("version1") / "pipeline.json")
    assert pipeline["tensor"].tensor.dtype == np.float64
    assert pipeline["inner"]["smooth"].spacing == (1, 1)
    np.testing.assert_allclose(pipeline.transform([[0.0, 1.0]]), [[0.036788, 0.963212]], atol=1e-6)


def write_version1_images(path):
    rows, columns = np.indices((16, 16))
    clean = [60 + 100 * (columns > 5 + i) for i in range(2)]
    noise = (rows**2 * 7 + columns**3 * 5 + rows * columns * 3) % 41 - 20
    save_images(path / "clean", [image.astype(np.uint8) for image in clean])
    save_images(path / "noisy", [(image + noise).astype(np.uint8) for image in clean])
