import sys
from dataclasses import replace

import nibabel
import numpy as np
import pytest

from skdiffusion.io import Image, _npy, read_image, write_image
from skdiffusion.io._cast import cast
from skdiffusion.io._internal import open_image

AFFINE = np.array([[0, -0.5, 0, 10], [0.5, 0, 0, -20], [0, 0, 3, 5], [0, 0, 0, 1]])
SUFFIXES = [".png", ".jpg", ".bmp", ".tif", ".nii", ".nii.gz", ".npy"]


def noise(*shape, dtype=np.int16):
    return np.random.default_rng(0).integers(0, 250, shape).astype(dtype)


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize("suffix", [".nii", ".NII.GZ"])
def test_nifti_keeps_its_whole_header(tmp_path, kind, suffix):
    before = kind(noise(5, 6, 7, 2), AFFINE)
    before.set_qform(AFFINE, "scanner")
    before.header.set_xyzt_units("mm", "sec")
    before.header["descrip"] = b"scan"
    before.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"note"))
    before.to_filename(tmp_path / "a.nii")
    image = read_image(tmp_path / "a.nii")
    assert (image.axes, image.voxel_size, image.unit) == (
        "XYZT",
        {"X": 0.5, "Y": 0.5, "Z": 3},
        "mm",
    )
    write_image(tmp_path / f"b{suffix}", image)
    with nibabel.openers.Opener(str(tmp_path / f"b{suffix}")) as file:
        assert file.read() == (tmp_path / "a.nii").read_bytes()


def test_scaled_nifti_is_read_in_real_units_and_stored_as_before(tmp_path):
    before = nibabel.Nifti1Image(noise(5, 6, 7), AFFINE)
    before.header.set_slope_inter(0.5, -1024)
    before.to_filename(tmp_path / "a.nii")
    image = read_image(tmp_path / "a.nii")
    np.testing.assert_array_equal(image.pixels, noise(5, 6, 7) / 2 - 1024)
    write_image(tmp_path / "b.nii", replace(image, pixels=image.pixels + 0.4))
    after = nibabel.load(tmp_path / "b.nii").dataobj
    np.testing.assert_array_equal(after.get_unscaled(), noise(5, 6, 7) + 1, strict=True)
    assert (after.slope, after.inter) == (0.5, -1024)
    with pytest.warns(UserWarning, match="clipped"):
        write_image(tmp_path / "b.nii", replace(image, pixels=image.pixels + 1e6))


def test_a_picture_comes_back_from_nifti_the_same_way_up(tmp_path):
    write_image(tmp_path / "a.nii", noise(5, 6, dtype="u1"))
    write_image(tmp_path / "a.png", read_image(tmp_path / "a.nii"))
    np.testing.assert_array_equal(read_image(tmp_path / "a.png").pixels, noise(5, 6))


def test_rgb_nifti(tmp_path):
    voxels = noise(5, 6, 7, 3, dtype="u1").view([(name, "u1") for name in "RGB"])[..., 0]
    nibabel.Nifti1Image(voxels, AFFINE).to_filename(tmp_path / "a.nii")
    image = read_image(tmp_path / "a.nii")
    assert image.axes == "XYZC"
    write_image(tmp_path / "b.nii", image)
    assert (tmp_path / "b.nii").read_bytes() == (tmp_path / "a.nii").read_bytes()


@pytest.mark.parametrize("suffix", [".tif", ".nii", ".zarr"])
@pytest.mark.parametrize("axes", ["TZYX", "XYZT", "CZYX"])
def test_axes_and_voxel_size_survive_a_change_of_format(tmp_path, suffix, axes):
    sizes = {"Z": 3.0, "Y": 0.5, "X": 0.25}
    write_image(tmp_path / f"a{suffix}", Image(noise(2, 5, 6, 7), axes, None, sizes, "mm"))
    image = read_image(tmp_path / f"a{suffix}")
    assert (image.voxel_size, image.unit) == (sizes, "mm")
    in_order = np.moveaxis(image.pixels, [image.axes.index(axis) for axis in axes], range(4))
    np.testing.assert_array_equal(in_order.squeeze(), noise(2, 5, 6, 7), strict=True)


@pytest.mark.parametrize(
    ("shape", "axes"), [((9,), "X"), ((5, 3), "YX"), ((5, 6, 3), "YXC"), ((5, 6, 7), "NYX")]
)
def test_npy_axes_are_those_of_transform(tmp_path, shape, axes):
    np.save(tmp_path / "a.npy", noise(*shape, dtype=">f4"))
    assert read_image(tmp_path / "a.npy").axes == axes
    write_image(tmp_path / "b.NPY", read_image(tmp_path / "a.npy"))
    assert (tmp_path / "b.NPY").read_bytes() == (tmp_path / "a.npy").read_bytes()


@pytest.mark.parametrize(
    ("array", "message"),
    [(np.array([{}]), "object"), (np.zeros(3, complex), "complex"), (np.zeros((0, 3)), "empty")],
)
def test_npy_that_is_no_image_is_refused(tmp_path, array, message):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(ValueError, match=message):
        read_image(tmp_path / "a.npy")


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.95])
def test_a_truncated_file_is_refused_by_name(tmp_path, suffix, share):
    path = tmp_path / f"cut{suffix}"
    write_image(path, noise(40, 40, dtype="u1"))
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])
    with pytest.raises(ValueError, match=rf"cut\{suffix}: it is (truncated|empty)"):
        read_image(path)


@pytest.mark.parametrize("suffix", [*SUFFIXES, ".zarr"])
def test_the_size_limit_can_be_set(tmp_path, suffix):
    write_image(tmp_path / f"a{suffix}", noise(10, 10, dtype="u1"))
    assert read_image(tmp_path / f"a{suffix}", max_pixels=100).pixels.size == 100
    with pytest.raises(ValueError, match="above the limit of 99"):
        read_image(tmp_path / f"a{suffix}", max_pixels=99)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fill_the_disk(path, image):
        path.write_bytes(b"half")
        raise OSError("No space left on device")

    (tmp_path / "a.npy").write_bytes(b"old")
    monkeypatch.setattr(_npy, "write", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        write_image(tmp_path / "a.npy", noise(3, 3))
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize(
    ("package", "format", "suffix", "extra"),
    [("nibabel", "nifti", ".nii", "medical"), ("zarr", "zarr", ".zarr", "dask")],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, package, format, suffix, extra):
    monkeypatch.setitem(sys.modules, package, None)
    monkeypatch.delitem(sys.modules, f"skdiffusion.io._{format}", raising=False)
    with pytest.raises(ImportError, match=rf"{package}.*skdiffusion\[{extra}\]"):
        write_image(tmp_path / f"a{suffix}", noise(3, 3))


@pytest.mark.parametrize("dtype", ["u1", "i2", ">u2", "i4", "u4", "i8", "u8"])
@pytest.mark.parametrize("source", ["f4", "f8"])
def test_casting_rounds_and_never_wraps(dtype, source):
    low, one, two, high = cast(np.array([-1e30, 1.4, 1.6, 1e30], source), np.dtype(dtype)).tolist()
    assert (low, one, two) == (np.iinfo(dtype).min, 1, 2)
    assert high == pytest.approx(np.iinfo(dtype).max, rel=1e-15)


def test_nifti_geometry_is_in_lps_and_follows_the_sform(tmp_path):
    header = nibabel.Nifti1Header()
    header.set_sform(AFFINE, "scanner")  # which leaves pixdim at 1
    nibabel.Nifti1Image(noise(5, 6, 7), None, header).to_filename(tmp_path / "a.nii")
    image = read_image(tmp_path / "a.nii")
    assert (image.voxel_size, image.origin) == ({"X": 0.5, "Y": 0.5, "Z": 3}, (-10, 20, 5))
    assert image.direction == {"X": (0, -1, 0), "Y": (1, 0, 0), "Z": (0, 0, 1)}
    write_image(tmp_path / "b.zarr", image)
    write_image(tmp_path / "b.nii", read_image(tmp_path / "b.zarr"))
    after = nibabel.load(tmp_path / "b.nii")
    np.testing.assert_allclose([after.get_sform(), after.get_qform()], [AFFINE] * 2, atol=1e-6)
    write_image(tmp_path / "c.nii", replace(image, origin=(1, 2, 3)))
    assert nibabel.load(tmp_path / "c.nii").affine[:3, 3].tolist() == [-1, -2, 3]
    with pytest.warns(UserWarning, match="origin and direction"):
        write_image(tmp_path / "b.tif", image)


def test_a_gzip_without_its_checksum_is_truncated(tmp_path):
    path = tmp_path / "a.nii.gz"
    write_image(path, noise(40, 40))
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(ValueError, match="truncated"):
        read_image(path)


@pytest.mark.parametrize("order", "CF")
def test_npy_is_read_by_slices_as_numpy_slices_it(tmp_path, order):
    pixels = np.asarray(noise(3, 150, 120, dtype="f8"), order=order)
    np.save(tmp_path / "a.npy", pixels)
    lazy = open_image(tmp_path / "a.npy").pixels
    for key in np.s_[1, -1, ..., ::-2, 5:5, (..., 7), (slice(1, 9), slice(9, 99, 7), slice(-5))]:
        np.testing.assert_array_equal(lazy[key], pixels[key], strict=True)
