"""Missing pixels are not filtered, do not bleed, and are written back as they were."""

from dataclasses import replace

import nibabel
import numpy as np
import PIL.Image
import pytest
import tifffile

from skdiffusion import HeatEquation, PeronaMalik
from skdiffusion.io import Image, read_image, write_image

HEAT = "--filter HeatEquation --set n_iter=4"
either_way = pytest.mark.parametrize("how", ["--stream", "--no-stream"])
pytestmark = pytest.mark.usefixtures("small_tiles")


def omitting(estimator, pixels, missing):
    masked = np.ma.MaskedArray(pixels, np.broadcast_to(missing, pixels.shape))
    return np.where(missing, pixels, estimator.set_params(nan_policy="omit").transform(masked))


@either_way
@pytest.mark.parametrize(
    ("dtype", "nodata"), [("i2", "-9999"), ("f4", "-3.4028234663852886e+38"), ("f4", "nan")]
)
def test_a_declared_value_is_left_out_and_kept(cli, rng, how, dtype, nodata):
    heights = rng.normal(500, 5, (100, 130)).astype(dtype)
    holes = rng.random(heights.shape) < 0.05
    holes[:60, 70:] = True
    heights[holes] = float(nodata)
    tifffile.imwrite("a.tif", heights, metadata=None, extratags=[(42113, "s", 0, nodata, True)])
    assert "missing pixels kept" in cli(f"apply a.tif b.tif {how}")
    expected = omitting(PeronaMalik(), heights, holes)
    result = read_image("b.tif")
    np.testing.assert_array_equal(result.pixels, np.rint(expected) if dtype == "i2" else expected)
    np.testing.assert_equal(np.float32(result.nodata), np.float32(nodata))


@either_way
def test_a_files_own_mask_is_heeded_unless_the_user_says_none(cli, rng, how):
    pixels, valid = rng.normal(0, 1, (100, 130)).astype("f4"), rng.random((100, 130)) < 0.8
    write_image("a.tif", Image(pixels, "YX", valid=valid))
    cli(f"apply a.tif b.tif {HEAT} {how}")
    result = read_image("b.tif")
    np.testing.assert_array_equal(result.pixels, omitting(HeatEquation(n_iter=4), pixels, ~valid))
    np.testing.assert_array_equal(result.valid, valid)
    cli(f"apply a.tif c.tif {HEAT} {how} --nodata none")
    expected = HeatEquation(n_iter=4).transform(pixels)
    np.testing.assert_array_equal(read_image("c.tif").pixels, expected)


@either_way
@pytest.mark.parametrize(
    ("dtype", "nodata", "levels", "option"),
    [
        ("i2", 0, [-1, 1], HEAT),
        ("f4", 0, [-1, 1], "--filter HeatEquation --set n_iter=1 --set dt=0.25"),
        ("u1", 0, [1, 200], "--filter Threshold --set level=9"),
        ("u1", 255, [0, 254], "--filter Threshold --set level=9"),
    ],
)
def test_no_valid_pixel_becomes_the_nodata_value(cli, rng, how, dtype, nodata, levels, option):
    pixels = rng.choice(levels, (100, 130)).astype(dtype)
    pixels[5:9] = nodata
    np.save("a.npy", pixels)
    cli(f"apply a.npy b.npy {option} --nodata {nodata} {how}")
    np.testing.assert_array_equal(np.load("b.npy") == nodata, pixels == nodata)


def test_nor_does_it_when_the_writer_rounds_a_scaled_image(cli, rng):
    stored = rng.choice([9, 11], (12, 12, 5)).astype("i2")
    stored[0] = 10
    scan = nibabel.Nifti1Image(stored, np.eye(4))
    scan.header.set_slope_inter(2, -1000)
    scan.to_filename("a.nii")
    cli(f"apply a.nii b.nii {HEAT} --nodata -980")
    result = nibabel.load("b.nii").dataobj.get_unscaled()
    np.testing.assert_array_equal(result == 10, stored == 10)
    assert set(np.unique(result)) == {9, 10, 11}


@either_way
@pytest.mark.parametrize("shape", [(2, 22, 24, 26), (22, 24, 26), (24, 26)])
def test_a_mask_fits_the_image_a_volume_or_a_slice(cli, rng, how, shape):
    pixels, inside = rng.normal(0, 1, (2, 22, 24, 26)).astype("f4"), rng.random(shape) < 0.8
    np.save("a.npy", pixels)
    np.save("mask.npy", inside)
    cli(f"apply a.npy b.npy {HEAT} --axes TZYX --mask mask.npy {how}")
    expected = omitting(HeatEquation(n_iter=4, ndim=3), pixels, ~inside)
    np.testing.assert_array_equal(np.load("b.npy"), expected)


def test_a_mask_is_matched_by_its_axes_and_may_be_painted(cli, rng):
    pixels, inside = rng.normal(0, 1, (6, 6, 6)).astype("f4"), rng.random((6, 6, 6)) < 0.7
    write_image("a.tif", Image(pixels, "ZYX"))
    nibabel.Nifti1Image(inside.T.astype("u1"), np.eye(4)).to_filename("mask.nii")
    PIL.Image.fromarray(inside[0, ..., None] * np.uint8([0, 9, 0])).save("mask.png")
    for name, valid in [("mask.nii", inside), ("mask.png", inside[0])]:
        cli(f"apply a.tif b.tif {HEAT} --mask {name} --overwrite")
        expected = omitting(HeatEquation(n_iter=4, ndim=3), pixels, ~valid)
        np.testing.assert_array_equal(tifffile.imread("b.tif"), expected)


@either_way
def test_a_frame_may_be_missing_altogether(cli, rng, how):
    frames = rng.normal(100, 5, (3, 100, 100)).astype("f4")
    frames[1] = -1
    np.save("a.npy", frames)
    cli(f"apply a.npy b.npy --nodata -1 {how}")
    expected = PeronaMalik().transform(frames[::2])
    np.testing.assert_array_equal(np.load("b.npy"), [expected[0], frames[1], expected[1]])


def test_any_filter_will_do_if_no_pixel_is_missing(cli, rng):
    image = Image(rng.integers(1, 99, (9, 9)).astype("i2"), "YX", nodata=-9999)
    write_image("a.tif", image)
    assert "no-data value" in cli("apply a.tif b.tif --filter Median --dtype uint8")
    assert read_image("b.tif").nodata is None
    write_image("a.tif", replace(image, pixels=np.where(np.eye(9), -9999, image.pixels)))
    assert "Median cannot leave out" in cli("apply a.tif c.tif --filter Median", 1)
    assert "cannot hold the no-data value -9999" in cli("apply a.tif c.tif --dtype uint8", 1)


def test_a_mask_that_does_not_fit_is_refused(cli):
    ones = np.ones((5, 6, 7), "u1")
    nibabel.Nifti1Image(ones, np.eye(4)).to_filename("a.nii")
    nibabel.Nifti1Image(ones, np.diag([-1, 1, 1, 1])).to_filename("mirrored.nii")
    np.save("small.npy", ones[1:])
    assert "points another way" in cli("apply a.nii b.nii --mask mirrored.nii", 1)
    assert "has shape (4, 6, 7)" in cli("apply a.nii b.nii --mask small.npy", 1)
    assert "no file nowhere.png" in cli("apply a.nii b.nii --mask nowhere.png", 1)
    assert "--nodata takes" in cli("apply a.nii b.nii --nodata black", 1)
