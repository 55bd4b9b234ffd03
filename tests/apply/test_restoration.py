"""Deblur, Inpaint and RemoveOutliers on files."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.pipeline import make_pipeline

import skdiffusion as sd
from skdiffusion.io import Image, read_image, write_image

RAMP = np.tile(np.arange(20, 220, 10, dtype=np.uint8), (12, 1))
HOLE = np.pad(np.ones((4, 4), np.uint8), [(4, 4), (8, 8)])


@pytest.mark.parametrize(
    "options", ["--nodata 0", "--mask valid.png", "--set mask=hole.png", "declared"]
)
def test_inpaint_fills_what_is_missing(cli, options):
    is_declared = options == "declared"
    write_image("in.tif", Image(RAMP * (1 - HOLE), "YX", nodata=0 if is_declared else None))
    write_image("hole.png", 255 * HOLE)
    write_image("valid.png", 1 - HOLE)
    cli(
        f"apply in.tif out.tif --filter Inpaint --set method=harmonic {options * (not is_declared)}"
    )
    assert_array_equal(read_image("out.tif").pixels, RAMP)


def test_only_the_steps_before_inpaint_must_omit_pixels(cli):
    write_image("in.png", RAMP * (1 - HOLE))
    steps = sd.RemoveOutliers(), sd.Inpaint(method="harmonic"), sd.Dilation(n_iter=0)
    sd.save_pipeline(make_pipeline(*steps), "p.json")
    assert "missing pixels filled" in cli("apply in.png out.png --pipeline p.json --nodata 0")
    assert_array_equal(read_image("out.png").pixels, RAMP)


def test_deblur_takes_its_psf_from_a_file(cli):
    psf = np.array([[1, 2, 1]], np.uint8)
    write_image("psf.png", psf)
    write_image("in.tif", blurred := sd.Blur(psf=psf).transform(200 * HOLE))
    cli("apply in.tif out.tif --filter Deblur --set psf=psf.png")
    assert_array_equal(read_image("out.tif").pixels, sd.Deblur(psf=psf).transform(blurred))
