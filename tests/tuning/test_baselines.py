"""The wrappers give scikit-image's results, in the image's own units."""

import numpy as np
import pytest
from scipy import ndimage
from search_support import photographs
from skimage import restoration

from skdiffusion import DiffusionSearch
from skdiffusion.baselines import Gaussian, Median, NonLocalMeans, TotalVariation, Wavelet

NOISY, CLEAN = photographs(side=64)
IMAGE = NOISY[0].astype(float)
ALL = [Gaussian, Median, NonLocalMeans, TotalVariation, Wavelet]


@pytest.mark.parametrize(
    ("baseline", "direct"),
    [
        (Gaussian(sigma=1.5), lambda u: ndimage.gaussian_filter(u, 1.5)),
        (Median(size=5), lambda u: ndimage.median_filter(u, 5)),
        (TotalVariation(weight=12), lambda u: restoration.denoise_tv_chambolle(u, 12)),
        (Wavelet(noise_level=20), lambda u: restoration.denoise_wavelet(u, 20, "sym4")),
        (
            NonLocalMeans(h=12, noise_level=20),
            lambda u: restoration.denoise_nl_means(u, 5, 6, 12, sigma=20),
        ),
    ],
)
def test_equal_to_the_function_that_it_wraps(baseline, direct):
    np.testing.assert_allclose(baseline.transform(IMAGE), direct(IMAGE), atol=1e-8)


@pytest.mark.parametrize("baseline", ALL)
def test_defaults_follow_the_scale_and_keep_shapes(baseline):
    smooth = baseline().transform(IMAGE)
    np.testing.assert_allclose(255 * baseline().transform(IMAGE / 255), smooth, atol=0.01)
    np.testing.assert_allclose(baseline().transform(np.full((8, 8), 5.0)), 5)
    for shape, ndim in [((15, 17, 3), 2), ((1, 9), 2), ((1, 1), 2), ((9, 8, 7), 3)]:
        sample = np.random.default_rng(0).random(shape)
        assert baseline(ndim=ndim).transform(sample).shape == shape


@pytest.mark.filterwarnings("ignore:The best .* edge")
@pytest.mark.parametrize("baseline", ALL)
def test_tuned_over_its_own_range(baseline):
    found = DiffusionSearch(baseline(), n_trials=4, random_state=0).fit(NOISY, CLEAN)
    assert found.best_score_ > np.mean(found.noisy_scores_["psnr"]) + 3
    assert len(set(found.cv_results_["mean_test_score"])) == 4
