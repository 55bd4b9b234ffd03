import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal

from skdiffusion import ReactionDiffusion
from skdiffusion._apply import _streaming


def noisy(*shape):
    return np.random.default_rng(0).normal(100, 15, shape).astype(np.float32)


def test_a_file_is_filtered_as_a_volume(cli):
    tifffile.imwrite("a.tif", pixels := noisy(6, 20, 24))
    cli("apply a.tif b.tif --filter ReactionDiffusion --spacing 3,1,1")
    expected = ReactionDiffusion(ndim=3, spacing=(3, 1, 1)).transform(pixels)
    assert_array_equal(tifffile.imread("b.tif"), expected)


@pytest.mark.parametrize("slicewise", [None, (0, 0.5, 0)])
def test_streaming_in_several_passes_is_exact(cli, monkeypatch, slicewise):
    monkeypatch.setattr(_streaming, "TILE_BYTES", 4 * 16**3)
    zarr.create_array("a.zarr", data=(pixels := noisy(260, 9, 10)), chunks=(20, 9, 10))
    settings = f"--set noise_level=15 --set slicewise={str(slicewise).replace(' ', '')}"
    cli(f"apply a.zarr b.zarr --filter ReactionDiffusion {settings}")
    expected = ReactionDiffusion(ndim=3, noise_level=15, slicewise=slicewise).transform(pixels)
    assert_array_equal(zarr.open_array("b.zarr"), expected)
