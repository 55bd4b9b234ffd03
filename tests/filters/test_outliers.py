"""RemoveOutliers."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from skimage import data

import skdiffusion as sd
from skdiffusion.metrics import psnr

SCENE = data.camera()[60:260, 140:340]


def test_hot_pixels_go_and_the_others_stay():
    hot = sd.AddNoise(kind="hot_pixels", amount=0.01, random_state=0).transform(SCENE)
    result, is_hot = sd.RemoveOutliers().transform(hot), hot > SCENE + 10.0
    assert (result < hot)[is_hot].all()
    assert np.mean((result == hot)[hot == SCENE]) > 0.995


def test_dense_salt_and_pepper():
    damaged = sd.AddNoise(kind="salt_pepper", amount=0.3, random_state=0).transform(SCENE)
    ours, median = (f.score(damaged, SCENE) for f in (sd.RemoveOutliers(), sd.baselines.Median()))
    assert ours > median + 4


@given(seed=st.integers(0, 999), ndim=st.integers(1, 3), scale=st.sampled_from([1e-9, 1, -1e6]))
def test_exactly_the_spikes_are_replaced(seed, ndim, scale):
    rng = np.random.default_rng(seed)
    shape = {1: (900,), 2: (31, 29), 3: (9, 11, 10)}[ndim]
    is_spike = np.zeros(shape, bool)
    is_spike[(slice(seed % 2 + (ndim == 1), None, 4),) * ndim] = True
    is_spike &= rng.random(shape) < 0.3
    u = rng.uniform(-1, 1, shape) + is_spike * rng.uniform(50, 500, shape) * rng.choice(
        [-1, 1], shape
    )
    result = sd.RemoveOutliers(ndim=ndim).transform(scale * u)
    assert_array_equal(result != scale * u, is_spike)
    assert abs(result / scale).max() <= 1 + 1e-9


@pytest.mark.parametrize("width", [0.65, 1.0, 2.0])
def test_point_sources_lines_and_saturated_areas_stay_among_hot_pixels(rng, width):
    rows, columns = np.indices((100, 100))
    sky = rng.normal(100, 3, rows.shape)
    for centre in rng.random((12, 2)) + [(y, x) for y in (10, 30, 50) for x in (10, 35, 60, 85)]:
        sky += 3000 * np.exp(-((rows - centre[0]) ** 2 + (columns - centre[1]) ** 2) / 2 / width**2)
    sky[65, 10:40] = sky[70:72, 50:52] = sky[range(62, 72), range(70, 80)] = 2000
    sky[80:90, 10:30] = 4095
    hot = sky.copy()
    hot[96, 3::6] = 4095
    assert_array_equal(sd.RemoveOutliers().transform(hot) != hot, hot != sky)


def test_single_photons_are_no_outliers(rng):
    counts = rng.poisson(0.05, (80, 80)).astype(np.uint16)
    assert_array_equal(sd.RemoveOutliers().transform(counts), counts)
    counts[::9, ::7] = 60000
    assert_array_equal(sd.RemoveOutliers().transform(counts) != counts, counts == 60000)


def test_a_cameras_hot_pixel_goes_from_every_slice(rng):
    stack = rng.normal(100, 5, (8, 20, 20))
    stack[:, 7, 9] += 400
    assert sd.RemoveOutliers(ndim=3).transform(stack).max() < 130


def test_polarity_threshold_and_missing_pixels(rng):
    u = rng.uniform(99, 101, (12, 12))
    u[3, 3], u[8, 8], u[3, 4] = 130, 0, np.nan

    def changed(**settings):
        result = sd.RemoveOutliers(nan_policy="omit", **settings).transform(u)
        assert_array_equal(np.isnan(result), np.isnan(u))
        return u[np.abs(result - u) > 0].tolist()

    assert (changed(), changed(polarity="bright"), changed(polarity="dark")) == (
        [130, 0],
        [130],
        [0],
    )
    assert changed(threshold=60) == changed(noise_level=10) == [0]


def test_tiles_give_the_whole_images_result():
    colour = data.astronaut()[:90, 150:250]
    damaged = sd.AddNoise(kind="salt_pepper", amount=0.2, random_state=0).transform(colour)
    whole = sd.RemoveOutliers().transform(damaged)
    assert_array_equal(sd.RemoveOutliers().transform(da.from_array(damaged, (17, 23, 3))), whole)
    assert psnr(colour, whole) > 30
