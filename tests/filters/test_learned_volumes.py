"""ReactionDiffusion on volumes, and on channels that are not RGB."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from skimage import data

import skdiffusion as sd
from skdiffusion.metrics import psnr

Z, Y, X = np.indices((32, 34, 36), np.float32)
SHELLS = 50 + 50 * np.tanh(3 * np.sin(np.sqrt((Z - 9) ** 2 + (Y - 14) ** 2 + (X - 20) ** 2) / 2))
SCENES = np.float32([x[100:164, 200:264] for x in (data.camera(), data.coins(), data.moon())])
SCENES = 100 * (SCENES / SCENES.std((1, 2), keepdims=True)) / 4


def add(clean, sigma=10):
    return (clean + np.random.default_rng(0).normal(0, sigma, clean.shape)).astype(np.float32)


def score(estimator, clean):
    return psnr(clean, estimator.transform(add(clean)), 100)


def learned(**options):
    return sd.ReactionDiffusion(**{"ndim": 3, "noise_level": 10} | options)


def test_it_beats_slices_and_the_classical_filters():
    rivals = learned(ndim=2), sd.EdgeEnhancingDiffusion(ndim=3, noise_level=10)
    best = max(score(each, SHELLS) for each in rivals)
    assert score(sd.ReactionDiffusion(ndim=3), SHELLS) > best + 1


@pytest.mark.parametrize(
    "clean",
    [SHELLS[::6], SHELLS[:2], SHELLS[:1], SCENES, np.concatenate([SCENES, SCENES.mT, -SCENES])],
    ids=["thick", "two", "one", "few unrelated", "unrelated"],
)
@pytest.mark.parametrize("axis", [0, 2])
def test_thick_and_few_slices_do_as_well_as_slice_by_slice(clean, axis):
    noisy = add(clean)
    flat = learned(ndim=2, channel_axis=None).transform(noisy)
    whole = learned(channel_axis=None).transform(np.moveaxis(noisy, 0, axis))
    assert psnr(clean, np.moveaxis(whole, axis, 0), 100) > psnr(clean, flat, 100) - 0.02


def test_shares_of_slices_are_added():
    noisy = add(SHELLS[:12, :13, :14])
    whole, flat = learned(slicewise=None).transform(noisy), learned(ndim=2).transform(noisy)
    assert_allclose(
        learned(slicewise=(0.25, 0, 0)).transform(noisy), 0.75 * whole + flat / 4, atol=1e-3
    )
    assert_allclose(learned(slicewise=(1, 0, 0)).transform(noisy), flat, atol=1e-3)


def test_spacing_tells_which_slices_to_try():
    noisy = add(SHELLS)
    assert learned().estimate_params(noisy)["slicewise"] is None
    shares = learned(spacing=(1, 3, 1)).estimate_params(noisy)["slicewise"]
    assert shares[0] == shares[2] == 0 and shares[1] < 0.4


@given(st.permutations(range(3)), st.sets(st.integers(0, 2)), st.sampled_from([-3, 0.01]))
def test_it_commutes_with_the_symmetries_of_the_grid(order, flipped, gain):
    def turn(x):
        return gain * np.flip(x, tuple(flipped)).transpose(order) + 7

    noisy = add(SHELLS[:5, :9, :18])
    turned = learned(noise_level=10 * abs(gain), slicewise=None).transform(turn(noisy))
    assert_allclose(turned, turn(learned(slicewise=None).transform(noisy)), atol=2e-3 * abs(gain))


@pytest.mark.parametrize("slicewise", [None, (0, 0.5, 0)])
def test_tiles_chunks_and_stages_agree_with_gaps_and_a_map(rng, tiny_tiles, slicewise):
    noisy = rng.normal(50, 10, (200, 6, 7)).astype(np.float32)
    noisy[rng.random(noisy.shape) < 0.02] = noisy[90:104] = np.nan
    profile = {"channels": [{"brightness": [0, 99], "factor": [0.5, 2]}]}
    estimator = learned(nan_policy="omit", noise_profile=profile, slicewise=slicewise)
    expected = estimator.transform(noisy)
    assert_array_equal(np.isnan(expected), np.isnan(noisy))
    assert np.nanstd(expected) < 4
    assert_array_equal(estimator.transform(da.from_array(noisy, 100)).compute(), expected)
    assert_array_equal(list(estimator.staged_transform(noisy))[-1], expected)
    counts = tiny_tiles()
    assert_array_equal(estimator.transform(noisy), expected)
    assert max(counts) > 1


def test_estimated_values_repeat_the_result():
    noisy = add(np.stack([SHELLS[::6], 100 - SHELLS[::6]], -1))
    values = sd.ReactionDiffusion(ndim=3).estimate_params(noisy)
    assert values["slicewise"][0] > 0 and np.shape(values["channels"]) == (2, 2)
    expected = sd.ReactionDiffusion(ndim=3).transform(noisy)
    assert_array_equal(sd.ReactionDiffusion(ndim=3, **values).transform(noisy), expected)


def test_the_noise_level_is_tuned():
    clean = SHELLS[:20, :20, :20]
    search = sd.DiffusionSearch(sd.ReactionDiffusion(ndim=3), n_trials=6, random_state=0)
    assert search.fit(add(clean), clean).best_params_["noise_level"] == pytest.approx(10, rel=0.3)


@pytest.mark.parametrize("ndim", [2, 3])
def test_channels_that_are_alike_help_one_another(ndim):
    scene = SCENES[0] if ndim == 2 else SHELLS[:16, :20, :20]
    echoes = np.stack([scene * factor for factor in (1, 0.8, -0.6, 0.4)], -1)
    alone = score(learned(ndim=ndim, channels="independent"), echoes)
    assert score(learned(ndim=ndim), echoes) > alone + 1.5


def test_a_channel_with_more_noise_does_not_spoil_the_others():
    clean, levels = np.dstack([SCENES[0]] * 2), np.array([3, 40])
    noisy = add(clean, levels)
    alone, together = (
        learned(ndim=2, noise_level=levels, channels=mode).transform(noisy) - clean
        for mode in ("independent", "auto")
    )
    assert np.all(together.std((0, 1)) < [1.02, 0.7] * alone.std((0, 1)))


def test_three_stains_are_not_taken_for_colour():
    stains = np.dstack(SCENES)
    assert score(learned(ndim=2), stains) > score(learned(ndim=2, channels="rgb"), stains) + 0.5
    for sigma in (2, 50):
        photograph = add(data.chelsea()[::3, ::3], sigma)
        assert learned(ndim=2).estimate_params(photograph)["channels"] == "rgb"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "v1"}, "slice by slice"),
        ({"model": "v0"}, "model"),
        ({"channels": "rgb"}, "2-D"),
        ({"channels": [[1, 2], [2, 4]]}, "invertible"),
        ({"slicewise": (0.6, 0.6, 0)}, "at most 1"),
        ({"slicewise": (0.5, 0)}, "three shares"),
        ({"spacing": (1, 2)}, "spacing has 2 values"),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        learned(**options).fit(np.ones((8, 8, 8)))
