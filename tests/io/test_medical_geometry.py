"""NRRD and MetaImage, and conversions between all the medical formats."""

import itertools
from dataclasses import replace

import nibabel
import nrrd
import numpy as np
import pytest
import SimpleITK as sitk
from scanner_support import (
    ORIGIN,
    SPACING,
    TURN,
    assert_same,
    copy_through,
    ct_series,
    noise,
    placed,
    read_with_itk,
)

from skdiffusion.io import Image, read_image, write_image
from skdiffusion.io._internal import save_image

pytestmark = pytest.mark.filterwarnings("ignore:Not carried over", "ignore:The DICOM output is a")
VOLUME = noise(4, 6, 8) - 50
KINDS = [".nrrd", ".mha", ".nii", ""]  # the last is a DICOM series


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("suffix", [".nrrd", ".nhdr", ".mha", ".mhd"])
def test_what_itk_wrote_comes_through_unchanged(tmp_path, suffix, compress):
    flat = sitk.GetImageFromArray(noise(6, 8, dtype="f8"))
    flat.SetOrigin((3, -4))
    flat.SetDirection((0, -1, 1, 0))
    movie = sitk.JoinSeries([placed(VOLUME), placed(VOLUME + 1)], 5, 0.25)
    for before in (placed(VOLUME), placed(noise(4, 6, 8, 3, dtype="u1")), flat, movie):
        sitk.WriteImage(before, str(tmp_path / f"a{suffix}"), compress)
        copy_through(tmp_path / f"a{suffix}", tmp_path / f"b{suffix}", "--overwrite")
        assert_same(read_with_itk(tmp_path / f"b{suffix}"), before)


@pytest.mark.parametrize(("source", "target"), list(itertools.product(KINDS, [*KINDS, ".dcm"])))
def test_conversion_keeps_origin_direction_and_spacing(tmp_path, source, target):
    source, target = tmp_path / f"a{source}", tmp_path / f"b{target}"
    if source.suffix:
        sitk.WriteImage(placed(VOLUME), str(source))
    else:
        ct_series(source, VOLUME)
    save_image(target, read_image(source), None if target.suffix else "dicom")
    assert_same(read_with_itk(target), placed(VOLUME))
    if target.suffix == ".nii":
        ras = np.c_[TURN * SPACING, ORIGIN] * [[-1], [-1], [1]]
        np.testing.assert_allclose(nibabel.load(target).affine[:3], ras, atol=1e-4)


@pytest.mark.parametrize("name", ["b", "b.dcm"])
def test_a_mirrored_grid_keeps_its_place_in_dicom(tmp_path, name):
    before = placed(VOLUME, TURN * [1, 1, -1])
    sitk.WriteImage(before, str(tmp_path / "a.mha"))
    save_image(tmp_path / name, read_image(tmp_path / "a.mha"), "dicom")
    assert_same(read_with_itk(tmp_path / name), before[:, :, ::-1])


@pytest.mark.parametrize("suffix", [".nrrd", ".mha", ".dcm"])
def test_a_single_slice_keeps_its_place_and_spacing(tmp_path, suffix):
    (source,) = ct_series(tmp_path / "a", VOLUME[:1], SpacingBetweenSlices=2.5).iterdir()
    write_image(tmp_path / f"b{suffix}", read_image(source))
    assert_same(read_with_itk(tmp_path / f"b{suffix}"), placed(VOLUME[:1]))


def test_nrrd_keeps_its_space_and_fields(tmp_path):
    header = {
        "space": "right-anterior-superior",
        "space directions": np.vstack([(TURN * SPACING).T, [np.nan] * 3]),
        "space origin": ORIGIN,
        "kinds": ["domain"] * 3 + ["list"],
        "measurement frame": TURN,
        "DWMRI_gradient_0000": "1 0 0",
    }
    nrrd.write(str(tmp_path / "a.nrrd"), noise(8, 6, 4, 2), header)
    image = read_image(tmp_path / "a.nrrd")
    assert image.axes == "NZYX"
    np.testing.assert_allclose(image.origin, read_with_itk(tmp_path / "a.nrrd").GetOrigin())
    write_image(tmp_path / "b.nrrd", image)
    np.testing.assert_equal(*(nrrd.read_header(str(tmp_path / f"{n}.nrrd")) for n in "ab"))
    for name, result in (("b.mha", image), ("b.nrrd", replace(image, origin=(1, 2, 3)))):
        with pytest.warns(UserWarning, match="DWMRI_gradient_0000"):
            write_image(tmp_path / name, result)
    assert read_with_itk(tmp_path / "b.nrrd").GetOrigin() == (1, 2, 3)


def test_nrrd_micrometres_are_not_metres(tmp_path):
    header = 'type: uchar\ndimension: 2\nsizes: 2 1\nspacings: 2 3\nunits: "µm" "µm"\nencoding: raw'
    (tmp_path / "a.nrrd").write_bytes(f"NRRD0004\n{header}\n\nab".encode())
    write_image(tmp_path / "b.nrrd", read_image(tmp_path / "a.nrrd"))
    write_image(tmp_path / "c.mha", read_image(tmp_path / "b.nrrd"))
    assert read_with_itk(tmp_path / "c.mha").GetSpacing() == pytest.approx((0.002, 0.003))


@pytest.mark.parametrize("name", ["a.nrrd", "Müller 5%.nhdr", "a.MHA", "Müller 5%d.mhd"])
def test_time_and_channels_under_any_name(tmp_path, name):
    pixels = noise(2, 4, 6, 8, 3, dtype=">u2")
    write_image(tmp_path / name, Image(pixels, "TZYXC", voxel_size={"X": 2}))
    image = read_image(tmp_path / name)
    assert (image.axes, image.voxel_size["X"]) == ("TZYXC", 2)
    np.testing.assert_array_equal(image.pixels, pixels)


def test_nrrd_keeps_alpha(tmp_path):
    pixels, alpha = noise(6, 8, 3, dtype="u1"), noise(6, 8, dtype="u1")
    write_image(tmp_path / "a.nrrd", Image(pixels, "YXC", alpha))
    np.testing.assert_array_equal(read_image(tmp_path / "a.nrrd").alpha, alpha)


@pytest.mark.parametrize(("source", "target"), [("a.mhd", "a.nhdr"), ("a.nhdr", "a.mhd")])
def test_a_detached_file_spares_the_data_of_its_namesake(tmp_path, source, target):
    sitk.WriteImage(placed(VOLUME), str(tmp_path / source))
    write_image(tmp_path / target, replace(read_image(tmp_path / source), pixels=VOLUME + 1))
    assert_same(read_with_itk(tmp_path / source), placed(VOLUME))
    assert_same(read_with_itk(tmp_path / target), placed(VOLUME + 1))
    (tmp_path / "a.raw").unlink()
    with pytest.raises(ValueError, match=r"its data file a\.raw is missing"):
        read_image(tmp_path / source)
