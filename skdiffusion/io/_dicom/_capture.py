"""New data sets, for pixels that have no fitting DICOM header."""

import copy

import numpy as np
from pydicom import Dataset, uid

from skdiffusion.io._dicom._derived import item, mark_derived, set_pixels, set_rescale
from skdiffusion.io._dicom._values import Stored, decimal

# Of the patient, study and series. The standard wants these present even if they are empty.
_IDENTITY = (
    *("PatientName", "PatientID", "PatientBirthDate", "PatientSex", "StudyDate", "StudyTime"),
    *("ReferringPhysicianName", "StudyID", "AccessionNumber", "SeriesNumber"),
)
_IDENTITY_IF_GIVEN = (
    *("SpecificCharacterSet", "StudyInstanceUID", "StudyDescription", "SeriesDescription"),
    *("IssuerOfPatientID", "PatientIdentityRemoved", "DeidentificationMethod", "Modality"),
    *("FrameOfReferenceUID", "PatientPosition", "BodyPartExamined", "BurnedInAnnotation"),
    *("LossyImageCompression", "WindowCenter", "WindowWidth", "RescaleType"),
)


def secondary_capture(
    stored: Stored,
    slices: int,
    affine: np.ndarray | None,
    sizes: dict[str, float],
    sources: list[Dataset],
    as_one_file: bool,
) -> list[Dataset]:
    """Return new data sets for planes in the order (time, slice). Lengths are mm and LPS."""
    common = _identity(sources[0] if sources else Dataset())
    count, series = len(stored.codes), uid.generate_uid()
    groups = [_place(i % slices, affine, sizes) for i in range(count)]
    if as_one_file and count > 1:
        _set_frames(common, groups, slices, stored)
        parts = [(common, stored.codes)]
    else:
        common.SOPClassUID = uid.SecondaryCaptureImageStorage
        parts = [(copy.deepcopy(common), plane[np.newaxis]) for plane in stored.codes]
        for i, ((dataset, _), group) in enumerate(zip(parts, groups, strict=True)):
            for sequence in group:
                dataset.update(sequence.value[0])
            if count > slices:
                dataset.TemporalPositionIdentifier = i // slices + 1
    for number, (dataset, codes) in enumerate(parts, 1):
        dataset.InstanceNumber = number
        set_rescale(dataset, stored)
        set_pixels(dataset, stored._replace(codes=codes), uid.ExplicitVRLittleEndian)
        mark_derived(dataset, series, sources if as_one_file else [], uid.ExplicitVRLittleEndian)
    return [dataset for dataset, _ in parts]


def _identity(source: Dataset) -> Dataset:
    dataset = item(Modality="OT", ConversionType="WSD")
    dataset.StudyInstanceUID, dataset.FrameOfReferenceUID = uid.generate_uid(), uid.generate_uid()
    for keyword in (*_IDENTITY, "PatientOrientation", "PositionReferenceIndicator"):
        setattr(dataset, keyword, None)
    for keyword in (*_IDENTITY, *_IDENTITY_IF_GIVEN):
        if source.get(keyword):
            dataset[keyword] = copy.deepcopy(source[keyword])
    if source.get("PhotometricInterpretation") == "MONOCHROME1":
        dataset.PhotometricInterpretation = "MONOCHROME1"
    return dataset


def _place(index: int, affine: np.ndarray | None, sizes: dict[str, float]) -> Dataset:
    """Return the functional groups that say where a slice lies."""
    groups, measures = Dataset(), Dataset()
    if affine is not None:
        steps = affine[:3, :3].T
        lengths = np.linalg.norm(steps, axis=1)
        cosines = (steps / lengths[:, np.newaxis])[:2]
        sizes = {"X": lengths[0], "Y": lengths[1], "Z": abs(np.cross(*cosines) @ steps[2])}
        position = affine[:3, 3] + index * steps[2]
        groups.PlanePositionSequence = [item(ImagePositionPatient=list(map(decimal, position)))]
        groups.PlaneOrientationSequence = [
            item(ImageOrientationPatient=list(map(decimal, cosines.flat)))
        ]
    if "X" in sizes and "Y" in sizes:
        measures.PixelSpacing = [decimal(sizes["Y"]), decimal(sizes["X"])]
    if "Z" in sizes:
        measures.SliceThickness = measures.SpacingBetweenSlices = decimal(sizes["Z"])
    if measures:
        groups.PixelMeasuresSequence = [measures]
    return groups


def _set_frames(dataset: Dataset, groups: list[Dataset], slices: int, stored: Stored) -> None:
    if stored.codes.ndim == 4:
        dataset.SOPClassUID = uid.MultiFrameTrueColorSecondaryCaptureImageStorage
    elif stored.codes.itemsize == 1:
        dataset.SOPClassUID = uid.MultiFrameGrayscaleByteSecondaryCaptureImageStorage
    else:
        dataset.SOPClassUID = uid.MultiFrameGrayscaleWordSecondaryCaptureImageStorage
    shared = Dataset()
    for keyword in ("PlaneOrientationSequence", "PixelMeasuresSequence"):
        if keyword in groups[0]:
            shared[keyword] = groups[0][keyword]
    if stored.codes.ndim == 3:
        shared.PixelValueTransformationSequence = [item(RescaleType=dataset.get("RescaleType"))]
        set_rescale(shared.PixelValueTransformationSequence[0], stored)
    for i, group in enumerate(groups):
        for element in shared:
            group.pop(element.tag, None)
        group.FrameContentSequence = [item(TemporalPositionIndex=i // slices + 1)]
    dataset.NumberOfFrames = len(groups)
    dataset.SharedFunctionalGroupsSequence = [shared]
    dataset.PerFrameFunctionalGroupsSequence = groups
