"""Noise, colour, contrast and edges."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skimage import filters

import skdiffusion as sd


@pytest.mark.parametrize("kind", ["gaussian", "poisson", "speckle", "salt_pepper"])
def test_sigma_is_the_size_of_every_kind_of_noise(photograph, kind):
    noise = sd.AddNoise(kind=kind, sigma=20, random_state=0)
    first, second = noise.transform([photograph, photograph])
    assert np.sqrt(np.mean((first - photograph) ** 2)) == pytest.approx(20, rel=0.05)
    assert_array_equal(first, noise.transform(photograph))
    assert not np.array_equal(first, second)


def test_peak_amount_and_no_clipping(photograph):
    counts = sd.AddNoise(kind="poisson", peak=10).transform(photograph) * 10 / photograph.max()
    assert_allclose(counts, counts.round(), atol=1e-4)
    specks = sd.AddNoise(kind="salt_pepper", amount=0.1, random_state=0).transform(photograph)
    assert np.mean(specks != photograph) == pytest.approx(0.1, abs=0.01)
    assert sd.AddNoise(random_state=0).transform(np.zeros((9, 9), np.uint8)).min() < 0


def test_grayscale():
    red = np.zeros((2, 5, 6, 3), np.uint8)
    red[..., 0] = 200
    assert_allclose(sd.Grayscale().transform(red), np.full((2, 5, 6), 60), rtol=1e-6)
    assert_array_equal(sd.Grayscale().transform(red[..., 0]), red[..., 0])
    flat = sd.Grayscale(image_shape=(5, 6, 3)).fit(red.reshape(2, -1))
    assert flat.transform(red.reshape(2, -1)).shape == (2, len(flat.get_feature_names_out()))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"method": "stretch"}, [0, 63.75, 255]),
        ({"method": "stretch", "percentiles": (0, 50), "value_range": (0, 1)}, [0, 1, 1]),
        ({"method": "invert"}, [204, 179, 104]),
        ({"method": "gamma", "gamma": 2}, [51**2 / 255, 76**2 / 255, 151**2 / 255]),
        ({"method": "window", "window": (66, 86)}, [0, 127.5, 255]),
        ({"method": "equalize"}, [85, 170, 255]),
    ],
)
def test_contrast(options, expected):
    result = sd.Contrast(**options).transform(np.array([[51, 76, 151]], np.uint8))
    assert_allclose(result[0], expected, atol=1e-4)
    assert np.isfinite(sd.Contrast(**options).transform(np.full((2, 2), 5.0))).all()


@pytest.mark.parametrize("method", ["sobel", "prewitt", "roberts"])
def test_gradient_detectors_keep_the_images_units(photograph, method):
    result = sd.EdgeDetector(method=method).transform(photograph.astype(np.uint8))
    assert_allclose(result, getattr(filters, method)(photograph))


@pytest.mark.parametrize("scale", [1, 65535])
def test_canny_finds_one_line_at_any_scale(scale):
    step = np.zeros((20, 20, 3))
    step[:, 10], step[:, 11:] = scale / 2, scale
    edges = sd.EdgeDetector(method="canny").transform(step)
    assert edges.shape == (20, 20)
    assert set(np.nonzero(edges)[1]) == {10}
    assert not sd.EdgeDetector(method="canny", high_threshold=9 * scale).transform(step).any()
