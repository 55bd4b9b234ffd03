import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage import data

import skdiffusion as sd
from skdiffusion.metrics import psnr
from skdiffusion.numerics._operators.learned.weights import SHIPPED

with np.load(SHIPPED) as archive:
    WEIGHTS = dict(archive)


def plain_steps(part, f, guide=None):
    """The equation of the manual, for f shaped (channels, height, width) in units of the noise."""
    u = previous = f
    for t, dilation in enumerate(WEIGHTS[f"{part}_dilation"]):
        w = {
            n.removeprefix(f"{part}_"): a[t].astype(float) for n, a in WEIGHTS.items() if part in n
        }
        filters = np.zeros((len(w["filters"]), 6 * dilation + 1, 6 * dilation + 1))
        filters[:, ::dilation, ::dilation] = w["filters"]
        filters[:, 3 * dilation, 3 * dilation] -= filters.sum(axis=(1, 2))  # stored as float32
        margin = 6 * dilation

        def respond(x, filters=filters, margin=margin):
            return np.stack([ndimage.correlate(np.pad(x, margin, "symmetric"), k) for k in filters])

        z = np.stack([respond(channel) for channel in u])
        energy = np.tensordot(w["coupling"], (z**2).sum(axis=0), 1)
        if guide is not None:
            energy += np.tensordot(w["guidance"], respond(guide) ** 2, 1)
        g = np.tensordot(w["gains"], 1 / (1 + energy), 1) + w["offsets"][:, None, None]
        flow = np.stack([sum(map(ndimage.convolve, g * own, filters)) for own in z])
        flow = flow[:, margin:-margin, margin:-margin]
        u, previous = u - flow - w["reaction"] * (u - f) + w["momentum"] * (u - previous), u
    return u


@pytest.mark.parametrize("shape", [(1, 20, 37), (1, 2, 3), (2, 9, 9), (3, 17, 21)])
def test_against_plain_numpy(rng, shape):
    f = rng.normal(0, 20, shape) + 100 * (np.arange(shape[2]) > 5)
    if len(f) == 3:
        opponent = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
        rotated = np.tensordot(opponent, f / 20, 1)
        luminance = plain_steps("luminance", rotated[:1])
        chroma = plain_steps("chroma", rotated[1:], luminance[0])
        expected = 20 * np.tensordot(opponent.T, np.concatenate([luminance, chroma]), 1)
    else:
        expected = 20 * np.concatenate([plain_steps("luminance", x[None] / 20) for x in f])
    learned = sd.ReactionDiffusion(noise_level=20, channel_axis=0)
    assert_allclose(learned.transform(f), expected, rtol=0, atol=1e-9)
    assert_allclose(learned.transform(f.astype(np.float32)), expected, rtol=0, atol=1e-3)


def test_it_beats_the_classical_filters_on_images_it_never_saw(photograph):
    for clean in (photograph, data.chelsea()[50:250, 100:300]):
        noisy = sd.AddNoise(sigma=25, random_state=0).transform(clean)
        learned, classical = (
            psnr(clean, cls().transform(noisy))
            for cls in (sd.ReactionDiffusion, sd.EdgeEnhancingDiffusion)
        )
        assert learned > classical + 0.7


@pytest.mark.parametrize("shape", [(260, 150), (200, 75, 3)])
def test_threads_chunks_batches_and_stages_agree(rng, shape):
    noisy = rng.normal(100, 25, shape).astype(np.float32)
    learned = sd.ReactionDiffusion(noise_level=25, n_threads=1)
    expected = learned.transform(noisy)
    assert_array_equal(learned.transform(np.stack([noisy[::-1], noisy]))[1], expected)
    assert_array_equal(learned.transform(da.from_array(noisy, 30)).compute(), expected)
    *earlier, last = learned.set_params(n_threads=7).staged_transform(noisy)
    assert len(earlier) == (9 if len(shape) == 2 else 15)
    assert_array_equal(last, expected)


def test_the_noise_level_is_tuned(photograph):
    clean = photograph[:96, :96]
    noisy = sd.AddNoise(sigma=25, random_state=0).transform(clean)
    search = sd.DiffusionSearch(sd.ReactionDiffusion(), n_trials=8, random_state=0).fit(
        noisy, clean
    )
    assert search.best_params_ == {"noise_level": pytest.approx(25, rel=0.15)}


def test_a_volume_is_refused_with_advice():
    with pytest.raises(ValueError, match="slice by slice"):
        sd.ReactionDiffusion(ndim=3).transform(np.ones((8, 8, 8)))


def test_own_weights_are_used(tmp_path, rng):
    assert SHIPPED.stat().st_size < 500_000
    idle = {name: 0 * WEIGHTS[name] for name in ("luminance_gains", "luminance_offsets")}
    np.savez(tmp_path / "idle.npz", **WEIGHTS | idle)
    noisy = rng.normal(size=(20, 20))
    assert_array_equal(sd.ReactionDiffusion(weights=tmp_path / "idle.npz").transform(noisy), noisy)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "Upgrade"),
        ({"luminance_gains": np.ones((10, 4, 4))}, "luminance_gains must be finite, of shape"),
        ({"chroma_dilation": np.zeros(6)}, "chroma_dilation"),
        ({"luminance_filters": abs(WEIGHTS["luminance_filters"])}, "sum to zero"),
        ({"chroma_filters": WEIGHTS["chroma_filters"][:, [1, 2, 0, *range(3, 16)]]}, "mirror"),
        ({"chroma_offsets": np.array([{}])}, "not a weights file"),
    ],
)
def test_bad_weights_are_refused(tmp_path, change, message):
    np.savez(tmp_path / "bad.npz", **WEIGHTS | change)
    with pytest.raises(ValueError, match=message):
        sd.ReactionDiffusion(weights=tmp_path / "bad.npz").fit(np.ones((4, 4)))


def test_missing_and_foreign_files_are_refused(tmp_path):
    learned = sd.ReactionDiffusion(weights=tmp_path / "weights.npz")
    with pytest.raises(FileNotFoundError, match="does not exist"):
        learned.fit(np.ones((4, 4)))
    (tmp_path / "weights.npz").write_text("text")
    with pytest.raises(ValueError, match="not a weights file"):
        learned.fit(np.ones((4, 4)))
