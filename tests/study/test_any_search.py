"""Studies on other metrics, with folds, choices of filters and Optuna's own parts."""

import numpy as np
import pytest
from skimage.metrics import normalized_root_mse
from study_support import save_images

from skdiffusion import load_pipeline

MASKS = """\
[data]
train = { noisy = "noisy", clean = "masks" }
[search]
metric = "dice"
cv = 2
n_trials = 4
[[method]]
"""


def with_masks(folder, steps):
    noisy, masks = folder.noisy.clip(0, 255).astype(np.uint8), folder.clean > 100
    save_images(folder.path / "noisy", noisy)
    save_images(folder.path / "masks", masks.astype(np.uint8) * 255)
    folder.config.write_text(f"{MASKS}steps = [{steps}]")
    output = folder.run()
    assert "dice" in output
    assert "PSNR" not in output
    return noisy, masks


@pytest.mark.parametrize(
    "smooth",
    [
        '{ filter = { choices = ["Gaussian", "PeronaMalik"] } }',
        '{ choices = [{ filter = "Gaussian" }, { filter = "PeronaMalik", dt = 0.2 }] }',
    ],
)
def test_dice_across_filters_with_folds(folder, smooth):
    noisy, masks = with_masks(folder, smooth + ', { filter = "Threshold", level = 100 }')
    (result,), trials = folder.table(), folder.table("trials")
    assert (result["psnr"], result["method"]) == ("", "Gaussian or PeronaMalik+Threshold")
    assert [bool(row["param_step1__K"]) for row in trials] == [False, True] * 2
    for row in trials:
        folds = [float(row[f"split{fold}_dice"]) for fold in range(2)]
        assert float(row["dice"]) == pytest.approx(np.mean(folds))
    assert float(result["train_score"]) == max(float(row["dice"]) for row in trials)
    assert float(result["held_out_score"]) <= float(result["train_score"]) + 1e-3
    found = load_pipeline(folder.out / "best.json").transform(noisy) > 0
    assert np.mean(found == masks) > np.mean((noisy > 100) == masks)


def test_a_classifier_of_pixels(folder):
    steps = """{ filter = "HeatEquation", dt = 0.2, n_iter = { choices = [1, 300] } },
        { filter = "Flatten", rows = "pixels" }, { filter = "sklearn.naive_bayes.GaussianNB" }"""
    with_masks(folder, steps)
    (result,) = folder.table()
    assert float(result["dice"]) > 0.9
    assert load_pipeline(folder.out / "best.json")[0].n_iter == 1


def test_import_paths_beside_the_config(folder):
    (folder.path / "beside_the_config.py").write_text(
        "def enough(study, trial):\n    if trial.number == 1:\n        study.stop()\n"
    )
    search = """metric = "-skimage.metrics.normalized_root_mse"
        sampler = "optuna.samplers.RandomSampler"
        callbacks = "beside_the_config.enough"
        timeout = 600"""
    start = 'name = "pm"', 'name = "pm"\ninitial_params = [{ K = 33 }]'
    folder.write(('metric = "psnr"', search), start).run()
    assert [row["param_K"] == "33.0" for row in folder.table("trials")] == [True, False]
    error = -float(folder.table()[0]["neg_normalized_root_mse"])
    assert 0 < error < normalized_root_mse(folder.clean, folder.noisy) / 1.5


def test_only_the_pipeline_of_a_removed_method_is_deleted(folder):
    folder.write(more='[[method]]\nname = "old"\nsteps = [{ filter = "Gaussian" }]').run()
    (folder.out / "pipelines/mine.json").write_text("{}")
    folder.write().run()
    names = {path.name for path in (folder.out / "pipelines").iterdir()}
    assert names == {"mine.json", "pm-sigma20.json"}


def test_brighter_test_images_neither_stop_a_study_nor_are_clipped(folder):
    wide = folder.clean.astype(np.uint16)
    save_images(folder.path / "images/train", wide[:2] * 4)
    save_images(folder.path / "images/test", wide[2:] * 4)
    folder.run()
    trials = folder.table("trials")
    save_images(folder.path / "images/test", wide[2:] * 4 + 2000)
    before = float(folder.table()[0]["psnr"])
    folder.run()
    assert folder.table("trials") == trials
    assert float(folder.table()[0]["psnr"]) == pytest.approx(before, abs=0.5)
