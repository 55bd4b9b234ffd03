import io
from dataclasses import replace

import mrcfile
import numpy as np
import pytest
import SimpleITK as sitk
from scanner_support import assert_same, copy_through, noise, placed, read_with_itk

from skdiffusion.io import Image, read_image, write_image

VOLUME = noise(5, 6, 8, dtype="f4")


def make(path, pixels=VOLUME, **header):
    with mrcfile.new(path, pixels, compression="gzip" if path.suffix == ".gz" else None) as file:
        file.voxel_size = (1.5, 2, 4)
        for key, value in header.items():
            file.header[key] = value
    return path


@pytest.mark.parametrize("dtype", ["i1", "i2", ">u2", "f2", "f4"])
@pytest.mark.parametrize("suffix", [".mrc", ".map.gz"])
def test_what_mrcfile_wrote_comes_through_unchanged(tmp_path, dtype, suffix):
    source = make(tmp_path / f"a{suffix}", VOLUME.astype(dtype), origin=(1, 2, 3))
    with mrcfile.open(source, "r+") as file:
        file.set_extended_header(np.arange(80, dtype="u1"))
        file.header.exttyp = b"MRCO"
    copy_through(source, tmp_path / f"b{suffix}")
    with mrcfile.open(source) as before, mrcfile.open(tmp_path / f"b{suffix}") as after:
        np.testing.assert_array_equal(after.data, before.data, strict=True)
        assert (after.voxel_size, after.header.origin) == (before.voxel_size, before.header.origin)
        assert after.extended_header.tobytes() == before.extended_header.tobytes()
        assert after.header.rms == pytest.approx(VOLUME.std())


def test_a_new_file_is_valid_and_placed_as_itk_sees_it(tmp_path):
    sizes = {"X": 0.05, "Y": 0.075, "Z": 0.25}
    image = Image(VOLUME.T, "XYZ", None, sizes, "nm", origin=(-10.15, 2.025, 0.7))
    write_image(tmp_path / "a.mrc", image)
    assert mrcfile.validate(tmp_path / "a.mrc", io.StringIO())
    assert_same(read_with_itk(tmp_path / "a.mrc"), placed(VOLUME, np.eye(3)))


def test_a_direction_is_named_as_lost(tmp_path):
    sitk.WriteImage(placed(VOLUME), str(tmp_path / "a.mha"))
    with pytest.warns(UserWarning, match="the direction"):
        write_image(tmp_path / "b.mrc", read_image(tmp_path / "a.mha"))


def test_a_crystallographic_map_has_its_own_axes_start_and_cell(tmp_path):
    fields = {"mapc": 3, "mapr": 1, "maps": 2, "nxstart": 10, "cellb": (90, 90, 120)}
    image = read_image(make(tmp_path / "a.map", **fields))
    assert (image.axes, image.voxel_size) == ("YXZ", {"X": 1.5, "Y": 2, "Z": 4})
    np.testing.assert_allclose(image.origin, (0, 0, 40))
    np.testing.assert_allclose(image.direction["Y"], (-0.5, 0.75**0.5, 0))
    write_image(tmp_path / "b.map", image)
    assert (tmp_path / "b.map").read_bytes()[:76] == (tmp_path / "a.map").read_bytes()[:76]


@pytest.mark.parametrize(
    ("name", "shape", "header", "axes"),
    [
        ("a.mrc", (5, 6, 8), {}, "ZYX"),
        ("a.mrc", (5, 6, 8), {"ispg": 0}, "NYX"),
        ("a.mrc", (6, 6, 6), {"ispg": 0}, "ZYX"),
        ("a.mrc", (6, 6, 6), {"ispg": 0, "mz": 1}, "NYX"),
        ("a.rec", (5, 6, 8), {"ispg": 0, "map": b"", "machst": 0}, "ZYX"),
        ("a.mrcs", (6, 6, 6), {"ispg": 0}, "NYX"),
        ("a.st", (5, 6, 8), {}, "NYX"),
        ("a.mrc", (6, 8), {}, "YX"),
        ("a.mrc", (2, 5, 6, 8), {}, "NZYX"),
    ],
)
def test_stacks_are_told_from_volumes(tmp_path, name, shape, header, axes):
    image = read_image(make(tmp_path / name, noise(*shape), **header))
    for each in (image, Image(image.pixels, image.axes)):
        write_image(tmp_path / "b.mrc", each)
        assert read_image(tmp_path / "b.mrc").axes == axes
        np.testing.assert_array_equal(mrcfile.read(tmp_path / "b.mrc"), noise(*shape))


def test_imods_unsigned_bytes(tmp_path):
    pixels = noise(5, 6, 8, dtype="u1", top=256)
    content = bytearray(make(tmp_path / "a.rec", pixels.view("i1")).read_bytes())
    content[152:156] = b"IMOD"
    (tmp_path / "a.rec").write_bytes(content)
    image = read_image(tmp_path / "a.rec")
    for values in (pixels, pixels.view("i1")):
        write_image(tmp_path / "b.rec", replace(image, pixels=values))
        np.testing.assert_array_equal(read_image(tmp_path / "b.rec").pixels, values, strict=True)
    np.testing.assert_array_equal(image.pixels, pixels)


def test_what_mrc_cannot_hold_or_we_cannot_filter_is_refused(tmp_path):
    with pytest.raises(ValueError, match="cannot hold float64"):
        write_image(tmp_path / "a.mrc", VOLUME.astype(float))
    with pytest.raises(ValueError, match="complex numbers"):
        read_image(make(tmp_path / "a.mrc", VOLUME.astype("c8")))
