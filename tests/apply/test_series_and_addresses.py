"""A DICOM series and a dataset in an HDF5 file, as input and as output."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from scanner_support import ct_series, noise

from skdiffusion import HeatEquation
from skdiffusion.io import read_image, write_image

HEAT = "--filter HeatEquation --set n_iter=2"
VOLUME = noise(5, 8, 9)


def smoothed(pixels, **layout):
    return np.rint(HeatEquation(n_iter=2, ndim=3, nan_policy="omit", **layout).transform(pixels))


@pytest.mark.parametrize("target", ["out", "out.nii", "out.h5/ct"])
def test_a_series_is_one_volume_whose_padding_is_kept(cli, target):
    volume = np.where(np.eye(8, 9), -2000, VOLUME).astype("i2")
    ct_series(Path("in"), volume, PixelPaddingValue=-2000)
    assert "5×8×9" in cli(f"apply in {target} {HEAT}")
    expected = smoothed(np.ma.masked_equal(volume, -2000), spacing=(5, 1.5, 1))
    result = read_image(target)
    pixels = result.pixels.transpose([result.axes.index(axis) for axis in "ZYX"])
    np.testing.assert_array_equal(pixels, np.where(volume == -2000, volume, expected))


def test_each_series_of_a_tree_is_found(cli):
    Path("in/study").mkdir(parents=True)
    for folder in ("in/a", "in/study/b"):
        ct_series(Path(folder), VOLUME)
    Path("in/DICOMDIR").write_bytes(bytes(128) + b"DICM")
    assert "Filtered 1 of 1" in cli(f"apply in flat {HEAT}")
    assert "Filtered 2 of 2" in cli(f"apply in out --recursive {HEAT}")
    assert len(list(Path("out/study/b").iterdir())) == len(VOLUME)
    write_image("in/a/preview.png", VOLUME[0].astype("u1"))
    assert "5×8×9" in cli(f"apply in/a a.nii --stack {HEAT}")


def test_a_dataset_is_added_to_its_file_and_replaced_only_when_asked(cli):
    with h5py.File("a.h5", "w") as file:
        file["raw"], file["note"] = VOLUME, "text"
    cli(f"apply a.h5/raw a.h5/results/smooth {HEAT}")
    for target in ("a.h5/results/smooth", "a.h5/note", "a.h5/raw"):
        assert "--overwrite" in cli(f"apply a.h5/raw {target}", 1)
    cli(f"apply a.h5/raw out/ {HEAT}")
    with h5py.File("a.h5") as file, h5py.File("out/a.h5") as other:
        np.testing.assert_array_equal(file["raw"], VOLUME)
        np.testing.assert_array_equal(file["results/smooth"], smoothed(VOLUME))
        np.testing.assert_array_equal(other["raw"], smoothed(VOLUME))
