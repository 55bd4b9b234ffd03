"""Threshold, ApplyFunction and classifiers on files."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from skdiffusion import Flatten, PeronaMalik, save_pipeline


def test_a_threshold_is_white_and_a_function_is_called(cli, rng):
    pixels = rng.integers(0, 256, (12, 14), np.uint8)
    Image.fromarray(pixels).save("in.png")
    cli("apply in.png mask.png --filter Threshold --set level=99")
    np.testing.assert_array_equal(Image.open("mask.png"), 255 * (pixels > 99))
    settings = """--set function=scipy.ndimage.median_filter --set "kw_args={'size': 3}" """
    cli(f"apply in.png out.png --filter ApplyFunction {settings}")
    np.testing.assert_array_equal(Image.open("out.png"), ndimage.median_filter(pixels, 3))
    assert "cannot be written" in cli("apply in.png rows.png --filter Flatten", exit_code=1)


@pytest.mark.parametrize("last", [Ridge, LinearDiscriminantAnalysis])  # the second transforms too
def test_a_pipeline_that_predicts_is_refused(cli, last):
    Image.new("L", (8, 8)).save("in.png")
    save_pipeline(make_pipeline(PeronaMalik(), Flatten(), last()), "p.json")
    assert f"ends in {last.__name__}" in cli("apply in.png out.png --pipeline p.json", 1)
    assert not Path("out.png").exists()


def test_words_with_commas_are_a_list(cli, rng):
    np.save("in.npy", pixels := rng.normal(size=(9, 8)))
    cli("apply in.npy out.npy --set K=1 --set n_iter=2 --set boundary=reflect,periodic")
    expected = PeronaMalik(K=1, n_iter=2, boundary=("reflect", "periodic")).transform(pixels)
    np.testing.assert_array_equal(np.load("out.npy"), expected)
