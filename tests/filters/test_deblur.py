"""Blur and Deblur."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage import data

import skdiffusion as sd
from skdiffusion.baselines import RichardsonLucy, Wiener
from skdiffusion.io import write_image
from skdiffusion.metrics import psnr

SCENE = data.camera()[80:184, 170:274].astype(np.float32)
INSIDE = np.s_[12:-12, 12:-12]
SLANT = np.eye(7, 10) * np.arange(1, 11)


def observed(psf, scene=SCENE, sigma=2.55):
    """The middle of a blurred scene, whose borders hold light from outside."""
    blurred = sd.Blur(psf=psf).transform(scene)[INSIDE]
    return sd.AddNoise(sigma=sigma, random_state=0).transform(blurred)


@given(seed=st.integers(0, 999), ndim=st.integers(1, 3))
def test_blur_is_scipys_convolution(seed, ndim):
    rng = np.random.default_rng(seed)
    u, widths = rng.normal(size=rng.integers(5, 12, ndim)), rng.uniform(0, 1, ndim)
    kernel = rng.uniform(0.5, 1, rng.integers(2, 6, ndim))
    blur = sd.Blur(ndim=ndim, channel_axis=None)
    expected = ndimage.convolve(u, kernel / kernel.sum())
    assert_allclose(blur.set_params(psf=kernel).transform(u), expected, atol=1e-12)
    expected = ndimage.gaussian_filter(u, widths)
    assert_allclose(blur.set_params(psf=widths).transform(u), expected, atol=1e-12)


@pytest.mark.parametrize("psf", [1.6, (0.5, 2.0), SLANT], ids=["round", "oval", "slanted"])
def test_it_beats_the_classic_methods_and_its_borders_do_not_ring(psf):
    clean, noisy = SCENE[INSIDE], observed(psf)
    result = sd.Deblur(psf=psf).transform(noisy)
    rivals = [Wiener(psf=psf, balance=each) for each in (0.001, 0.004, 0.016, 0.06)]
    rivals += [RichardsonLucy(psf=psf, n_iter=each) for each in (3, 10)]
    best = max(psnr(clean, each.transform(noisy), 255) for each in rivals)
    assert psnr(clean, result, 255) - 0.5 > best > psnr(clean, noisy, 255) + 0.5
    is_border = np.pad(np.zeros((72, 72), bool), 4, constant_values=True)
    assert np.std((result - clean)[is_border]) < 0.9 * np.std((noisy - clean)[is_border])


def test_a_volume():
    grid = np.indices((20, 28, 28))
    clean = 100.0 * (np.sum((grid - 12.0) ** 2, axis=0) < 60) + 50 * (grid[2] > 20)
    settings = {"psf": (1.8, 1, 1), "ndim": 3}
    noisy = sd.Blur(**settings).transform(clean) + np.random.default_rng(0).normal(
        0, 2, clean.shape
    )
    result = sd.Deblur(**settings, n_iter=5).transform(noisy.astype(np.float32))
    assert psnr(clean, result, 255) > psnr(clean, noisy, 255) + 3


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (257, 3e4), (-1, 0)])
def test_units_do_not_matter(scale, offset):
    noisy, model = observed(1.0).astype(float)[:48, :48], sd.Deblur(n_iter=3)
    result = (model.transform(scale * noisy + offset) - offset) / scale
    assert_allclose(result, model.transform(noisy), atol=0.05)


def test_missing_pixels_stay_missing_and_spoil_nothing():
    noisy, model = observed(1.2), sd.Deblur(psf=1.2, nan_policy="omit")
    is_missing = np.random.default_rng(0).random(noisy.shape) < 0.05
    result = model.transform(np.ma.MaskedArray(np.where(is_missing, 1e6, noisy), is_missing))
    assert_array_equal(result.mask, is_missing)
    assert psnr(SCENE[INSIDE], result, 255) > model.score(noisy, SCENE[INSIDE]) - 0.5


def test_strength_smooths_and_no_rounds_or_no_contrast_change_nothing():
    noisy = observed(1.0)[:40, :40]
    rough, smooth = (sd.Deblur(strength=each).transform(noisy) for each in (0.5, 8))
    assert np.diff(smooth).std() < np.diff(rough).std()
    assert_array_equal(sd.Deblur(n_iter=0).transform(noisy), noisy)
    assert_array_equal(sd.Deblur().transform(np.full((9, 9, 3), 7.0)), 7)


def test_a_psf_may_be_a_file_and_is_stored_with_its_pipeline(tmp_path):
    write_image(tmp_path / "psf.png", SLANT.astype(np.uint8))
    noisy = observed(SLANT)[:32, :32]
    expected = sd.Deblur(psf=SLANT, n_iter=2).transform(noisy)
    for psf in (tmp_path / "psf.png", SLANT):
        sd.save_pipeline(sd.Deblur(psf=psf, n_iter=2), tmp_path / "p.json")
        assert_array_equal(sd.load_pipeline(tmp_path / "p.json").transform(noisy), expected)


@pytest.mark.parametrize(
    ("psf", "message"),
    [
        (np.zeros((3, 3)), "positive sum"),
        ([[1, -2, 1.1]], "too many negative"),
        ([[1, np.nan]], "psf must be"),
        (np.ones((3, 3, 3)), "must have 2 axes"),
        ((1, 2, 3), "one width or 2 widths"),
        ((1, -2), "widths must be from 0"),
        (500, "widths must be from 0"),
        (30, "more than the image's shape"),
        (np.fft.ifftshift(np.pad(np.ones((3, 3)), 6)), "centred on its corners"),
        ("absent.tif", "no file"),
    ],
)
def test_a_psf_that_makes_no_sense_is_refused(psf, message):
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        sd.Deblur(psf=psf).transform(SCENE[:20, :20])
