"""Build the data sets of a derived series, which never passes for the original."""

import copy
from datetime import datetime

import numpy as np
from pydicom import Dataset, FileMetaDataset, uid

from skdiffusion._version import __version__
from skdiffusion.io._dicom._files import PIXEL_KEYWORDS, Frame, frame_count
from skdiffusion.io._dicom._values import Stored, decimal

_SERIES_NUMBER_OFFSET = 1000  # lists the result after the scanner's own series
_LONG_STRING = 64  # characters
_MARK = "skdiffusion"
# What describes the old pixels or their encoding, or vouches for them.
_OUTDATED = (
    *("SmallestImagePixelValue", "SmallestPixelValueInSeries"),
    *("LargestImagePixelValue", "LargestPixelValueInSeries"),
    "IconImageSequence",
    "ExtendedOffsetTable",
    "ExtendedOffsetTableLengths",
    "EncapsulatedPixelDataValueTotalLength",
    "ModalityLUTSequence",
    "DigitalSignaturesSequence",
    "MACParametersSequence",
    "InstanceCreatorUID",
    "DataSetTrailingPadding",
)
_PALETTE_TAGS = slice(0x00281100, 0x00281300)
_LOSSY = (uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit)


def like_source(frames: list[Frame], stored: Stored) -> list[Dataset]:
    """Return a data set for each file that was read, with its header and its order of frames."""
    places: dict[int, dict[int, int]] = {}
    for place, frame in enumerate(frames):
        places.setdefault(id(frame.dataset), {})[frame.index] = place
    series, results = uid.generate_uid(), []
    for by_index in places.values():
        source = frames[by_index[0]].dataset
        dataset = Dataset()
        dataset.update({element.tag: copy.deepcopy(element) for element in source})
        for keyword in _OUTDATED:
            dataset.pop(keyword, None)
        if source.PhotometricInterpretation == "PALETTE COLOR":
            del dataset[_PALETTE_TAGS]
        syntax = source.file_meta.TransferSyntaxUID
        if syntax in _LOSSY:
            dataset.LossyImageCompression = "01"
        if stored.rescale:
            for index in by_index:
                set_rescale(
                    Frame(dataset, index).holder("PixelValueTransformationSequence"), stored
                )
        # Private and binary values are only known to be right in the syntax that they came in.
        syntax = uid.ExplicitVRLittleEndian if syntax.is_encapsulated else syntax
        codes = stored.codes[[by_index[i] for i in range(frame_count(source))]]
        set_pixels(dataset, stored._replace(codes=codes), syntax)
        mark_derived(dataset, series, [source], syntax)
        results.append(dataset)
    return results


def item(**values: object) -> Dataset:
    item = Dataset()
    item.update(values)  # type: ignore[arg-type]
    return item


def set_rescale(holder: Dataset, stored: Stored) -> None:
    if stored.rescale and stored.codes.ndim == 3:
        holder.RescaleSlope, holder.RescaleIntercept = map(decimal, stored.rescale)
        holder.RescaleType = holder.get("RescaleType") or "US"  # unspecified


def set_pixels(dataset: Dataset, stored: Stored, syntax: uid.UID) -> None:
    codes, bits = stored.codes, 8 * stored.codes.itemsize
    dataset.Rows, dataset.Columns = codes.shape[1:3]
    dataset.SamplesPerPixel = 3 if codes.ndim == 4 else 1
    if codes.ndim == 4:
        dataset.PhotometricInterpretation, dataset.PlanarConfiguration = "RGB", 0
    elif dataset.get("PhotometricInterpretation") != "MONOCHROME1":
        dataset.PhotometricInterpretation = "MONOCHROME2"
    if stored.rescale:
        for keyword in ("PixelPaddingValue", "PixelPaddingRangeLimit"):
            dataset.pop(keyword, None)
        if stored.padding is not None:
            dataset.add_new("PixelPaddingValue", "US", stored.padding)
    if codes.dtype.kind == "f":
        keyword, vr = ("FloatPixelData", "OF") if bits == 32 else ("DoubleFloatPixelData", "OD")
    else:
        keyword, vr, is_signed = "PixelData", "OB" if bits == 8 else "OW", codes.dtype.kind == "i"
        needed = max(int(codes.max()), ~int(codes.min())).bit_length() + is_signed
        if stored.rescale or not needed <= dataset.BitsStored <= bits:
            dataset.BitsStored = bits
        dataset.HighBit, dataset.PixelRepresentation = dataset.BitsStored - 1, int(is_signed)
    dataset.BitsAllocated = bits
    for other in PIXEL_KEYWORDS:
        dataset.pop(other, None)
    dtype = codes.dtype.newbyteorder("<" if syntax.is_little_endian else ">")
    dataset.add_new(keyword, vr, codes.astype(dtype, copy=False).tobytes())


def mark_derived(dataset: Dataset, series: str, sources: list[Dataset], syntax: uid.UID) -> None:
    dataset.SOPInstanceUID, dataset.SeriesInstanceUID = uid.generate_uid(), series
    dataset.SOPClassUID = dataset.get("SOPClassUID") or uid.SecondaryCaptureImageStorage
    dataset.SeriesNumber = (int(dataset.get("SeriesNumber") or 0) + _SERIES_NUMBER_OFFSET) % 2**31
    description = (dataset.get("SeriesDescription") or "")[: _LONG_STRING - len(_MARK) - 1]
    dataset.SeriesDescription = f"{description} {_MARK}".strip()
    dataset.DerivationDescription = f"Processed by {_MARK} {__version__}"
    now = datetime.now()
    dataset.InstanceCreationDate, dataset.InstanceCreationTime = f"{now:%Y%m%d}", f"{now:%H%M%S}"
    # Enhanced images allow only PRIMARY as the second value.
    is_enhanced = "Enhanced" in uid.UID(dataset.SOPClassUID).name
    rest = np.atleast_1d(dataset.get("ImageType"))[2:].tolist()
    dataset.ImageType = ["DERIVED", "PRIMARY" if is_enhanced else "SECONDARY", *rest]
    for element in dataset.iterall():
        if element.keyword == "FrameType" and element.VM > 1:
            element.value = ["DERIVED", *element.value[1:]]
    references = [
        item(ReferencedSOPClassUID=each.SOPClassUID, ReferencedSOPInstanceUID=each.SOPInstanceUID)
        for each in sources
        if each.get("SOPClassUID") and each.get("SOPInstanceUID")
    ]
    if references:
        dataset.SourceImageSequence = references
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = syntax
