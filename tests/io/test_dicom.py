import shutil
from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from hypothesis import given
from hypothesis import strategies as st
from pydicom import uid
from pydicom.encaps import encapsulate
from pydicom.pixels import apply_color_lut, apply_modality_lut
from scanner_support import (
    ORIGIN,
    TURN,
    assert_same,
    copy_through,
    ct_series,
    ct_slice,
    noise,
    read_with_itk,
    save,
    texts,
)

from skdiffusion.io import Image, read_image, write_image
from skdiffusion.io._dicom._derived import item
from skdiffusion.io._dicom._values import in_new_scale
from skdiffusion.io._internal import save_image
from skdiffusion.io._placement import to_affine

pytestmark = pytest.mark.filterwarnings("ignore:Not carried over", "ignore:The DICOM output is a")
SAMPLES = Path(pydicom.__file__).parent / "data" / "test_files"
VOLUME = noise(5, 6, 8, top=3000)


def real_values(path):
    dataset = pydicom.dcmread(path)
    if dataset.PhotometricInterpretation == "PALETTE COLOR":
        return apply_color_lut(dataset.pixel_array, dataset)
    return apply_modality_lut(dataset.pixel_array, dataset)


def test_an_oblique_series_without_suffixes_is_ordered_by_position(tmp_path):
    ct_series(tmp_path / "a", VOLUME, RescaleSlope=1, RescaleIntercept=-1024)
    (tmp_path / "a" / "notes.txt").write_text("not a slice")
    shutil.copy(SAMPLES / "rtplan.dcm", tmp_path / "a")
    image = read_image(tmp_path / "a")
    np.testing.assert_array_equal(image.pixels, VOLUME - 1024, strict=True)
    assert (image.axes, image.unit) == ("ZYX", "mm")
    assert image.voxel_size == pytest.approx({"Z": 2.5, "Y": 0.75, "X": 0.5})
    np.testing.assert_allclose([image.direction[axis] for axis in "XYZ"], TURN.T, atol=1e-6)
    np.testing.assert_allclose(image.origin, ORIGIN)


def test_the_output_is_a_derived_series_of_the_same_study(tmp_path):
    source = ct_series(tmp_path / "a", VOLUME, KVP=120, LargestImagePixelValue=3000)
    save_image(tmp_path / "b", read_image(source), "dicom")
    assert_same(read_with_itk(tmp_path / "b"), read_with_itk(source))
    pairs = [[pydicom.dcmread(tmp_path / d / p.name) for d in "ab"] for p in source.iterdir()]
    for before, after in pairs:
        assert after.ImageType == ["DERIVED", "SECONDARY", "AXIAL"]
        assert after.SourceImageSequence[0].ReferencedSOPInstanceUID == before.SOPInstanceUID
        assert after.file_meta.MediaStorageSOPInstanceUID == after.SOPInstanceUID
        assert "LargestImagePixelValue" not in after
        for same in ("StudyInstanceUID", "FrameOfReferenceUID", "SOPClassUID", "KVP", "PixelData"):
            assert after[same].value == before[same].value
    assert len({each.SOPInstanceUID for pair in pairs for each in pair}) == 10
    assert len({each.SeriesInstanceUID for pair in pairs for each in pair}) == 2


def test_a_tilted_gantry_shears_the_grid(tmp_path):
    step = TURN @ [0, 1, 2.5]
    image = read_image(ct_series(tmp_path / "a", VOLUME, step=step))
    for name in ("b.nrrd", "b.mha", "b.dcm"):
        write_image(tmp_path / name, image)
        np.testing.assert_allclose(to_affine(read_image(tmp_path / name))[:3, 2], step, atol=1e-6)
    corner = read_with_itk(tmp_path / "b.nrrd").TransformIndexToPhysicalPoint((0, 0, 4))
    np.testing.assert_allclose(corner, ORIGIN + 4 * step, atol=1e-6)


def test_each_slice_has_its_own_rescale(tmp_path):
    ct_series(tmp_path / "a", VOLUME, lambda z: {"RescaleSlope": 0.5 + z, "RescaleIntercept": z})
    image, z = read_image(tmp_path / "a"), np.arange(5).reshape(5, 1, 1)
    np.testing.assert_array_equal(image.pixels, VOLUME * (0.5 + z) + z)
    save_image(tmp_path / "b", image, "dicom")
    for path in (tmp_path / "a").iterdir():
        np.testing.assert_array_equal(real_values(tmp_path / "b" / path.name), real_values(path))


@pytest.mark.parametrize("change", [lambda a: a - 2000, lambda a: (a / 3000).astype("f4")])
def test_values_that_the_old_scale_cannot_hold_get_a_new_one(tmp_path, change, recwarn):
    dataset = ct_slice(VOLUME[0].astype("u2"), RescaleSlope=1, RescaleIntercept=-1024)
    image = read_image(save(dataset, tmp_path / "a.dcm"))
    pixels = change(image.pixels)
    write_image(tmp_path / "b.dcm", replace(image, pixels=pixels))
    np.testing.assert_allclose(real_values(tmp_path / "b.dcm"), pixels, rtol=0, atol=1e-5)
    assert any("rounded" in str(each.message) for each in recwarn) == (pixels.dtype.kind == "f")


def test_bits_stored_grows_with_the_values(tmp_path):
    image = read_image(save(ct_slice(VOLUME[0], BitsStored=13, HighBit=12), tmp_path / "a.dcm"))
    write_image(tmp_path / "b.dcm", replace(image, pixels=image.pixels * 4))
    np.testing.assert_array_equal(real_values(tmp_path / "b.dcm"), VOLUME[0] * 4)


@given(st.floats(-1e6, 1e6), st.floats(1e-3, 1e9), st.booleans())
def test_a_new_scale_is_off_by_half_a_step_at_most(low, span, has_gap):
    values = low + span * np.random.default_rng(0).random((2, 4, 4))
    values[0, 0, 0] = np.nan if has_gap else low
    stored = in_new_scale(values, np.zeros(values.shape, bool))
    error = np.abs(stored.codes * float(stored.rescale[0]) + float(stored.rescale[1]) - values)
    assert np.nanmax(error) <= 0.51 * span / 65533
    np.testing.assert_array_equal(stored.codes == stored.padding, np.isnan(values))


@pytest.mark.parametrize(("vr", "declared"), [("SS", -2000), ("US", 63536)])
def test_padding_is_missing_and_stays_padding(tmp_path, vr, declared):
    pixels = VOLUME[0].copy()
    pixels[:2] = -2000
    dataset = ct_slice(pixels, RescaleSlope=1, RescaleIntercept=-1024)
    dataset.add_new("PixelPaddingValue", vr, declared)
    image = read_image(save(dataset, tmp_path / "a.dcm"))
    assert image.nodata == -3024
    for result in (image, replace(image, pixels=image.pixels.astype("f4"))):
        write_image(tmp_path / "b.dcm", result)
        np.testing.assert_array_equal(real_values(tmp_path / "b.dcm"), pixels - 1024)
        assert read_image(tmp_path / "b.dcm").nodata == -3024


def test_a_range_of_padding_is_a_mask(tmp_path):
    dataset = ct_slice(VOLUME[0])
    dataset.add_new("PixelPaddingValue", "SS", 500)
    dataset.add_new("PixelPaddingRangeLimit", "SS", 0)
    write_image(tmp_path / "b.dcm", read_image(save(dataset, tmp_path / "a.dcm")))
    np.testing.assert_array_equal(read_image(tmp_path / "b.dcm").valid, VOLUME[0] > 500)


def test_monochrome1_keeps_its_values_and_meaning(tmp_path):
    dataset = ct_slice(VOLUME[0], PhotometricInterpretation="MONOCHROME1")
    image = read_image(save(dataset, tmp_path / "a.dcm"))
    np.testing.assert_array_equal(image.pixels, VOLUME[0])
    write_image(tmp_path / "b.dcm", image)
    assert pydicom.dcmread(tmp_path / "b.dcm").PhotometricInterpretation == "MONOCHROME1"
    with pytest.warns(UserWarning, match="MONOCHROME1"):
        write_image(tmp_path / "b.nrrd", image)


@pytest.mark.parametrize(
    ("name", "twin"),
    [
        *((f"MR_small_{kind}", "MR_small") for kind in ("RLE", "bigendian", "implicit")),
        *((f"MR_small_{kind}", "MR_small") for kind in ("jp2klossless", "jpeg_ls_lossless")),
        ("SC_rgb_jpeg_gdcm", "SC_rgb_rle"),
        *((name, name) for name in ("CT_small", "image_dfl", "examples_palette", "JPEG2000")),
        *((name, name) for name in ("examples_ybr_color", "SC_rgb_rle_16bit_2frame", "rtdose")),
    ],
)
def test_pydicoms_samples_come_through_unchanged(tmp_path, name, twin):
    copy_through(SAMPLES / f"{name}.dcm", tmp_path / "b.dcm")
    expected = real_values(SAMPLES / f"{twin}.dcm")
    np.testing.assert_array_equal(real_values(tmp_path / "b.dcm"), expected)


def test_a_dose_grid_is_a_volume_in_gray(tmp_path):
    write_image(tmp_path / "b.mha", read_image(SAMPLES / "rtdose.dcm"))
    codes = sitk.Cast(read_with_itk(SAMPLES / "rtdose.dcm"), sitk.sitkFloat64)
    scaling = pydicom.dcmread(SAMPLES / "rtdose.dcm").DoseGridScaling
    assert_same(read_with_itk(tmp_path / "b.mha"), codes * float(scaling))


def test_a_new_scale_leaves_no_old_one_beside_it(tmp_path):
    dataset = ct_slice(VOLUME[0], RealWorldValueMappingSequence=[item(RealWorldValueSlope=2.0)])
    image = read_image(save(dataset, tmp_path / "a.dcm"))
    with pytest.warns(UserWarning, match="secondary capture"):
        write_image(tmp_path / "b.dcm", replace(image, pixels=image.pixels.astype("i4") + 10**5))
    after = pydicom.dcmread(tmp_path / "b.dcm")
    assert (after.PatientID, "RealWorldValueMappingSequence" in after) == ("phantom", False)


def test_a_file_without_a_preamble(tmp_path):
    dataset = ct_slice(VOLUME[0])
    del dataset.file_meta
    dataset.save_as(tmp_path / "old", implicit_vr=True)
    np.testing.assert_array_equal(read_image(tmp_path / "old").pixels, VOLUME[0])


def test_enhanced_frames_are_sorted_and_written_back_in_their_order(tmp_path):
    order = [(t, z) for z in (2, 0, 1) for t in (1, 0)]
    movie = noise(2, 3, 6, 8)
    dataset = ct_slice(np.stack([movie[place] for place in order]))
    dataset.SOPClassUID = uid.EnhancedCTImageStorage
    shared = item(
        PlaneOrientationSequence=[item(ImageOrientationPatient=dataset.ImageOrientationPatient)],
        PixelMeasuresSequence=[item(PixelSpacing=dataset.PixelSpacing)],
        CTImageFrameTypeSequence=[item(FrameType=["ORIGINAL", "PRIMARY"])],
    )
    del dataset.ImageOrientationPatient, dataset.ImagePositionPatient, dataset.PixelSpacing
    dataset.SharedFunctionalGroupsSequence = [shared]
    dataset.PerFrameFunctionalGroupsSequence = [
        item(
            PlanePositionSequence=[item(ImagePositionPatient=texts(TURN[:, 2] * 2 * z))],
            FrameContentSequence=[item(TemporalPositionIndex=t + 1)],
            PixelValueTransformationSequence=[item(RescaleSlope=2, RescaleIntercept=-t)],
        )
        for t, z in order
    ]
    image = read_image(save(dataset, tmp_path / "a.dcm"))
    assert (image.axes, image.voxel_size["Z"]) == ("TZYX", pytest.approx(2))
    np.testing.assert_array_equal(image.pixels, 2 * movie - np.arange(2).reshape(2, 1, 1, 1))
    write_image(tmp_path / "b.dcm", image)
    after = pydicom.dcmread(tmp_path / "b.dcm")
    assert after.PixelData == dataset.PixelData
    frame_type = after.SharedFunctionalGroupsSequence[0].CTImageFrameTypeSequence[0].FrameType
    assert frame_type == after.ImageType[:2] == ["DERIVED", "PRIMARY"]


def test_several_series_are_listed_and_one_can_be_chosen(tmp_path):
    ct_series(tmp_path, VOLUME, SeriesNumber=2, SeriesDescription="bone")
    ct_series(tmp_path, VOLUME[:3] + 1, series="1.2.4", SeriesNumber=7, SeriesDescription="lung")
    with pytest.raises(ValueError, match=r"--series.*0: bone \(CT, series number 2, 5 × 6 × 8\)"):
        read_image(tmp_path)
    for series in (1, "1", "lung", "1.2.4"):
        np.testing.assert_array_equal(read_image(tmp_path, series=series).pixels, VOLUME[:3] + 1)
    with pytest.raises(FileExistsError, match="never replaced"):
        save_image(tmp_path, read_image(tmp_path, series=0), "dicom")


def test_a_localizer_within_the_series_is_set_apart(tmp_path):
    ct_series(tmp_path, VOLUME)
    save(ct_slice(VOLUME[0], ImageOrientationPatient=[1, 0, 0, 0, 0, -1]), tmp_path / "scout")
    np.testing.assert_array_equal(read_image(tmp_path, series=0).pixels, VOLUME)


def test_uneven_spacing_copies_and_incomplete_repeats_are_reported(tmp_path):
    ct_series(tmp_path, VOLUME, lambda z: {"height": z + (z > 2)})
    shutil.copy(tmp_path / "IM30", tmp_path / "copy")
    with pytest.warns(UserWarning) as caught:
        np.testing.assert_array_equal(read_image(tmp_path).pixels, VOLUME)
    assert "1 of its files repeat" in str(caught[0].message)
    assert "uneven, from 2.5 to 5 mm" in str(caught[1].message)
    save(ct_slice(VOLUME[0]), tmp_path / "copy")
    with pytest.raises(ValueError, match="some slice positions occur 1 and others 2 times"):
        read_image(tmp_path)


@pytest.mark.parametrize("length", [140, 400, 620, -10])
def test_a_truncated_slice_is_never_left_out(tmp_path, length):
    path = ct_series(tmp_path, VOLUME) / "IM30"
    path.write_bytes(path.read_bytes()[:length])
    with pytest.raises(ValueError, match="IM30: it is truncated"):
        read_image(tmp_path)


def test_a_jpeg_that_is_cut_short_within_a_whole_file(tmp_path):
    pixels = noise(64, 64, dtype="u1")
    dataset = ct_slice(pixels)
    dataset.file_meta.TransferSyntaxUID = uid.JPEGBaseline8Bit
    dataset.PixelData = encapsulate([imagecodecs.jpeg8_encode(pixels)[:-500]])
    with pytest.raises(ValueError, match="cut short"):
        read_image(save(dataset, tmp_path / "a.dcm"))


def test_long_values_outlive_the_source_file(tmp_path):
    path = save(ct_slice(VOLUME[0], ImageComments="note" * 2000), tmp_path / "a.dcm")
    image = read_image(path)
    path.unlink()
    write_image(path, image)
    assert pydicom.dcmread(path).ImageComments == "note" * 2000


def test_a_private_compression_is_refused_only_in_the_chosen_series(tmp_path):
    ct_series(tmp_path, VOLUME, SeriesNumber=1)
    path = save(ct_slice(VOLUME[0], series="1.2.4", SeriesNumber=2), tmp_path / "odd")
    path.write_bytes(path.read_bytes().replace(b"1.2.840.10008.1.2.1", b"1.2.840.99999.1.2.1"))
    np.testing.assert_array_equal(read_image(tmp_path, series=0).pixels, VOLUME)
    with pytest.raises(ValueError, match="is not supported"):
        read_image(tmp_path, series=1)


def test_a_plan_is_not_called_damaged():
    with pytest.raises(ValueError, match="no image, such as a report, plan"):
        read_image(SAMPLES / "rtplan.dcm")


@pytest.mark.parametrize("name", ["b", "b.dcm"])
@pytest.mark.parametrize(
    ("pixels", "axes"),
    [(noise(2, 3, 6, 8), "TZYX"), (noise(3, 6, 8, 3, dtype="u1"), "ZYXC"), (noise(6, 8), "YX")],
)
def test_arrays_become_secondary_captures(tmp_path, name, pixels, axes):
    save_image(tmp_path / name, Image(pixels, axes), "dicom")
    image = read_image(tmp_path / name)
    assert image.axes == axes
    np.testing.assert_array_equal(image.pixels, pixels)
    if "T" not in axes:
        seen = sitk.GetArrayFromImage(read_with_itk(tmp_path / name))
        np.testing.assert_array_equal(seen.squeeze(), pixels)


def test_apply_filters_a_series_around_its_padding(tmp_path):
    volume = np.full((5, 6, 8), 1000, "i2")
    volume[:, :2] = -2000
    padding = {"PixelPaddingValue": -2000, "RescaleSlope": 1, "RescaleIntercept": -1024}
    ct_series(tmp_path / "a", volume, **padding)
    copy_through(tmp_path / "a", tmp_path / "b", "--set", "K=1e5", n_iter=3)
    assert_same(read_with_itk(tmp_path / "b"), read_with_itk(tmp_path / "a"))
