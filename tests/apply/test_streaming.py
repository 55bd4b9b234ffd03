"""Any format that is read in pieces streams into any that is written in pieces."""

import itertools
from pathlib import Path

import numpy as np
import pytest

from skdiffusion import PeronaMalik
from skdiffusion._apply import _filtering
from skdiffusion.io import Image, read_image, write_image

FIXED = "--set K=20 --set n_iter=3"
ENDINGS = [".tif", ".npy", ".zarr", ".mrc", ".h5/group/data", "-slices"]
VOLUME = np.random.default_rng(0).normal(100, 15, (23, 26, 29)).astype(np.float32)
pytestmark = pytest.mark.usefixtures("small_tiles")


def fixed(**others):
    return PeronaMalik(K=20, n_iter=3, **others)


@pytest.mark.parametrize(("source", "target"), list(itertools.product(ENDINGS, ENDINGS)))
def test_every_pairing_equals_the_whole_result(cli, source, target):
    if source == "-slices":
        for i, plane in enumerate(VOLUME):
            write_image(f"a-slices/{i:04}.tif", plane)
    else:
        write_image(f"a{source}", Image(VOLUME, "ZYX"))
    stack = "--stack" * ("-slices" in (source, target))
    assert ", streamed" in cli(f"apply a{source} b{target} {FIXED} --axes ZYX {stack}")
    if target == "-slices":
        result = [read_image(f"b-slices/{i:04}.tif").pixels for i in range(len(VOLUME))]
    else:
        result = read_image(f"b{target}").pixels
    np.testing.assert_array_equal(result, fixed(ndim=3).transform(VOLUME), strict=True)
    assert len(list(Path().iterdir())) == 2


def test_the_size_decides_unless_the_user_does(cli, monkeypatch):
    np.save("a.npy", VOLUME)
    command = f"apply a.npy b.npy {FIXED} --overwrite"
    assert "streamed" not in cli(f"{command} --no-stream")
    monkeypatch.setattr(_filtering, "STREAM_ABOVE_BYTES", VOLUME.nbytes)
    assert "streamed" not in cli(command)
    assert "streamed" in cli(f"{command} --stream")
    assert "all at once" in cli("apply a.npy b.nii.gz --axes ZYX --stream", 1)


def test_what_cannot_be_tiled_is_filtered_whole_if_that_is_allowed(cli, monkeypatch):
    pixels = VOLUME.reshape(-1, 58)
    np.save("a.npy", pixels)
    command = f"apply a.npy b.npy {FIXED} --set solver=aos"
    assert "cannot be tiled" in cli(f"{command} --stream", 1)
    with monkeypatch.context() as patch:
        patch.setattr(_filtering, "MAX_PIXELS", 1000)
        assert "--no-stream" in cli(command, 1)
    assert [path.name for path in Path().iterdir()] == ["a.npy"]
    assert "filtered whole, in memory, since PeronaMalik cannot be tiled" in cli(command)
    np.testing.assert_array_equal(np.load("b.npy"), fixed(solver="aos").transform(pixels))
