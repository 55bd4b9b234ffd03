"""One DICOM file: its header, and what that says about each frame."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom import Dataset, uid
from pydicom.dataelem import RawDataElement
from pydicom.pixels.utils import get_expected_length

PIXEL_KEYWORDS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
_ESSENTIAL = ("Rows", "Columns", "BitsAllocated", "PhotometricInterpretation")
_SMALLEST_FRAME_BYTES = 16  # when compressed, with its item tag
_BEST_RLE_RATIO = 64  # two bytes for a run of 128
_UNDEFINED_LENGTH = 0xFFFFFFFF
_DEFERRED_BYTES = 4096  # longer values stay on disk until they are used
# By pydicom's (is implicit, is little-endian), for files that do not name their syntax.
_PLAIN_SYNTAXES = {
    (True, True): uid.ImplicitVRLittleEndian,
    (False, True): uid.ExplicitVRLittleEndian,
    (False, False): uid.ExplicitVRBigEndian,
}


@contextmanager
def lenient() -> Iterator[None]:
    """Silence pydicom's remarks on values that break the standard, as most scanners' do."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")
        yield


def read_header(path: Path) -> Dataset | None:
    """Return the data set of an image, or None for a report, a plan, an index and the like."""
    dataset = pydicom.dcmread(path, defer_size=_DEFERRED_BYTES, force=True)
    meta, size = dataset.file_meta, path.stat().st_size
    if not meta.get("TransferSyntaxUID"):
        meta.TransferSyntaxUID = _PLAIN_SYNTAXES[dataset.original_encoding]  # type: ignore[index]
    if meta.TransferSyntaxUID != uid.DeflatedExplicitVRLittleEndian:
        _check_complete(dataset, size)
    keyword = next((keyword for keyword in PIXEL_KEYWORDS if keyword in dataset), None)
    if keyword is None:
        kind = dataset.get("SOPClassUID") or meta.get("MediaStorageSOPClassUID")
        if not kind or "Image Storage" in uid.UID(kind).name:
            raise EOFError("it ends before its pixel data")
        return None
    if absent := [keyword for keyword in _ESSENTIAL if not dataset.get(keyword)]:
        raise ValueError(f"it lacks {', '.join(absent)}")
    if meta.TransferSyntaxUID.is_transfer_syntax:  # a private one is refused if it is chosen
        _check_room(dataset, keyword, size)
    return dataset


def _check_room(dataset: Dataset, keyword: str, size: int) -> None:
    """Refuse a header that declares more pixels than the file could hold."""
    syntax, count = dataset.file_meta.TransferSyntaxUID, frame_count(dataset)
    needed = get_expected_length(dataset)
    if syntax == uid.RLELossless:
        needed //= _BEST_RLE_RATIO
    elif syntax.is_encapsulated:
        needed = count * _SMALLEST_FRAME_BYTES
    else:
        size = dataset.get_item(keyword, keep_deferred=True).length  # type: ignore[attr-defined]
    if size < needed:
        shape = f"{count} × {dataset.Rows} × {dataset.Columns}"
        raise EOFError(f"its header declares {shape} pixels, too many for {size:,} bytes")


def _check_complete(dataset: Dataset, size: int) -> None:
    """pydicom returns what there is of a value that is cut short."""
    for element in dataset.values():
        if isinstance(element, RawDataElement) and element.length != _UNDEFINED_LENGTH:
            lacking = element.value_tell + element.length - size
            if lacking > 0:
                raise EOFError(f"element {element.tag} lacks {lacking:,} bytes")


def detach(dataset: Dataset) -> None:
    """Read the values that were left on disk, since the file may be replaced before we write."""
    for element in list(dataset.values()):
        if isinstance(element, RawDataElement) and element.value is None and element.length:
            dataset[element.tag]


def frame_count(dataset: Dataset) -> int:
    return int(dataset.get("NumberOfFrames") or 1)


@dataclass(frozen=True, eq=False)
class Frame:
    """A picture within a file. Lengths are millimetres, in the patient's LPS coordinates."""

    dataset: Dataset
    index: int

    def holder(self, group: str) -> Dataset:
        """Return where a functional group's attributes are. Classic files have them on top."""
        own = self.dataset.get("PerFrameFunctionalGroupsSequence") or []
        shared = self.dataset.get("SharedFunctionalGroupsSequence") or []
        for groups in (*own[self.index : self.index + 1], *shared):
            if groups.get(group):
                return groups.get(group)[0]
        return self.dataset

    @property
    def directions(self) -> np.ndarray | None:
        """The unit vectors along a row, down a column, and normal to both."""
        cosines = _numbers(self._plane("PlaneOrientationSequence"), "ImageOrientationPatient", 6)
        if cosines is None:
            return None
        vectors = np.array([cosines[:3], cosines[3:], np.cross(cosines[:3], cosines[3:])])
        lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
        return vectors / lengths if lengths.all() else None

    @property
    def position(self) -> np.ndarray | None:
        """The centre of the first pixel."""
        holder = self._plane("PlanePositionSequence")
        position, directions = _numbers(holder, "ImagePositionPatient", 3), self.directions
        if position is None or directions is None:
            return None
        if self.index == 0 or holder is not self._plane(""):
            return position
        # Dose grids and nuclear medicine give the first frame's position, and steps from it.
        if offsets := self.dataset.get("GridFrameOffsetVector"):
            return position + directions[2] * (offsets[self.index] - offsets[0])
        step = _number(self.dataset, "SpacingBetweenSlices") or 0
        return position + directions[2] * step * self.index

    @property
    def pixel_size(self) -> dict[str, float]:
        for keyword in ("PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing"):
            sizes = _numbers(self.holder("PixelMeasuresSequence"), keyword, 2)
            if sizes is not None and (sizes > 0).all():
                return {"Y": float(sizes[0]), "X": float(sizes[1])}
        return {}

    @property
    def slice_step(self) -> float | None:
        """The nominal distance to the next slice, which its thickness need not be."""
        step = _number(self.holder("PixelMeasuresSequence"), "SpacingBetweenSlices")
        return abs(step) if step else None

    @property
    def rescale(self) -> tuple[float, float]:
        """The slope and intercept from stored values to real ones."""
        holder = self.holder("PixelValueTransformationSequence")
        slope = _number(holder, "DoseGridScaling") or _number(holder, "RescaleSlope")
        return slope or 1.0, _number(holder, "RescaleIntercept") or 0.0

    @property
    def moment(self) -> tuple[float, ...]:
        """Orders the frames that share a position."""
        return (
            _number(self.holder("FrameContentSequence"), "TemporalPositionIndex") or 0,
            *(
                _number(self.dataset, keyword) or 0
                for keyword in ("TemporalPositionIdentifier", "EchoTime", "InstanceNumber")
            ),
            self.index,
        )

    def _plane(self, group: str) -> Dataset:
        holder = self.holder(group)
        detectors = holder.get("DetectorInformationSequence")
        return detectors[0] if detectors and "ImagePositionPatient" not in holder else holder


def _numbers(dataset: Dataset, keyword: str, count: int) -> np.ndarray | None:
    value: Any = dataset.get(keyword)
    try:
        numbers = np.array(value, float).reshape(count)
    except (TypeError, ValueError):
        return None
    return numbers if np.isfinite(numbers).all() else None


def _number(dataset: Dataset, keyword: str) -> float | None:
    numbers = _numbers(dataset, keyword, 1)
    return None if numbers is None else float(numbers[0])
