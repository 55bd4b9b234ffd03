"""Small DICOM series, and a way to compare geometry through SimpleITK."""

import numpy as np
import SimpleITK as sitk
from pydicom import Dataset, FileMetaDataset, uid
from scipy.spatial.transform import Rotation
from typer.testing import CliRunner

from skdiffusion.cli import _app

TURN = Rotation.from_euler("xyz", [20, -35, 50], degrees=True).as_matrix()
ORIGIN = np.array([-101.5, 20.25, 7.0])
SPACING = (0.5, 0.75, 2.5)


def noise(*shape, dtype=np.int16, top=120):
    return np.random.default_rng(0).integers(0, top, shape).astype(dtype)


def copy_through(source, target, *options, n_iter=0):
    arguments = ["apply", str(source), str(target), "--set", f"n_iter={n_iter}", *options]
    result = CliRunner().invoke(_app, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output


def placed(pixels, turn=TURN, **options):
    image = sitk.GetImageFromArray(pixels, **options)
    image.SetSpacing(SPACING)
    image.SetOrigin(ORIGIN)
    image.SetDirection(turn.ravel())
    return image


def read_with_itk(path):
    if path.is_dir():
        return sitk.ReadImage(sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(path)))
    return sitk.ReadImage(str(path))


def assert_same(actual, expected):
    np.testing.assert_array_equal(sitk.GetArrayFromImage(actual), sitk.GetArrayFromImage(expected))
    for part in ("GetSpacing", "GetOrigin", "GetDirection"):
        np.testing.assert_allclose(getattr(actual, part)(), getattr(expected, part)(), atol=1e-4)


def texts(numbers):
    return [f"{number:.8f}" for number in np.ravel(numbers)]


def ct_slice(pixels, height=0, series="1.2.3", step=TURN[:, 2] * SPACING[2], **fields):
    dataset = Dataset()
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    dataset.SOPClassUID, dataset.Modality = uid.CTImageStorage, "CT"
    dataset.StudyInstanceUID, dataset.SeriesInstanceUID = "1.2", series
    dataset.FrameOfReferenceUID, dataset.PatientID = "1.2.9", "phantom"
    dataset.ImageType = ["ORIGINAL", "PRIMARY", "AXIAL"]
    dataset.ImageOrientationPatient = texts(TURN.T[:2])
    dataset.ImagePositionPatient = texts(ORIGIN + height * np.asarray(step))
    dataset.PixelSpacing = [SPACING[1], SPACING[0]]
    dataset.set_pixel_data(pixels, "MONOCHROME2", 8 * pixels.itemsize)
    dataset.update(fields)
    return dataset


def save(dataset, path):
    path.parent.mkdir(exist_ok=True)
    dataset.save_as(path, enforce_file_format=True)
    return path


def ct_series(folder, volume, each=lambda z: {}, **fields):
    """Neither the names nor the instance numbers are in the order of the slices."""
    numbers = np.random.default_rng(1).permutation(len(volume))
    for z, number in enumerate(numbers):
        options = {"height": z, "InstanceNumber": int(number), **fields, **each(z)}
        dataset = ct_slice(volume[z], **options)
        save(dataset, folder / f"IM{dataset.SeriesInstanceUID[-1]}{number}")
    return folder
