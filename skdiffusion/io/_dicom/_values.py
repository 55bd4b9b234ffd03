"""From the integers that DICOM stores to real values, such as Hounsfield units, and back."""

from typing import NamedTuple

import numpy as np
from pydicom import Dataset
from pydicom.pixels import apply_color_lut, apply_modality_lut, as_pixel_options
from pydicom.pixels.utils import pixel_dtype
from pydicom.valuerep import DSfloat, format_number_as_ds

from skdiffusion.io._dicom._codecs import decoder_for
from skdiffusion.io._dicom._files import PIXEL_KEYWORDS, Frame, detach, frame_count
from skdiffusion.io._logs import captured_log

_TOP_CODE = 2**16 - 1
_FLOAT32_CODES = 2**21  # float32 still tells this many steps apart after rescaling
# The source's scale is given up if it would round a result by this share of its range.
_COARSE_SHARE = 0.01


def read_values(frames: list[Frame]) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the real values of the frames, and which of them are padding."""
    files = {id(frame.dataset): frame.dataset for frame in frames}
    decoded = {key: _decode(dataset) for key, dataset in files.items()}
    codes = [decoded[id(frame.dataset)][frame.index] for frame in frames]
    padding = None
    if any(_padding_range(dataset) for dataset in files.values()):
        padding = np.stack([_is_padding(f.dataset, c) for f, c in zip(frames, codes, strict=True)])
    planes = [_look_up(frame.dataset, plane) for frame, plane in zip(frames, codes, strict=True)]
    scales = [frame.rescale for frame in frames]
    values = np.empty((len(planes), *planes[0].shape), _real_dtype(planes, scales))
    for target, plane, (slope, intercept) in zip(values, planes, scales, strict=True):
        target[...] = (
            plane if (slope, intercept) == (1, 0) else plane * np.float64(slope) + intercept
        )
    return values, padding


def _decode(dataset: Dataset) -> np.ndarray:
    keyword = next(keyword for keyword in PIXEL_KEYWORDS if keyword in dataset)
    options = as_pixel_options(dataset, allow_excess_frames=False)
    decoder = decoder_for(dataset.file_meta.TransferSyntaxUID)
    try:
        with captured_log("pydicom.pixels.decoders.base"):
            if decoder.is_encapsulated and frame_count(dataset) > 1:
                decoder.as_array(dataset, index=0, **options)  # shows a false size, cheaply
            codes, _ = decoder.as_array(dataset, **options)
    except RuntimeError as error:  # which lists each plugin's complaint, and we have one
        raise ValueError(str(error).rpartition("\n")[2].split(": ", 1)[-1]) from None
    except StopIteration:
        raise EOFError(f"it has fewer than its {frame_count(dataset):,} frames") from None
    dataset[keyword].value = b""  # the header lives on as the model of the output
    detach(dataset)
    codes = codes.astype(codes.dtype.newbyteorder("="), copy=False)
    return codes if frame_count(dataset) > 1 else codes[np.newaxis]


def _look_up(dataset: Dataset, codes: np.ndarray) -> np.ndarray:
    if dataset.PhotometricInterpretation == "PALETTE COLOR":
        return apply_color_lut(codes, dataset)[..., :3]
    return apply_modality_lut(codes, dataset) if dataset.get("ModalityLUTSequence") else codes


def _real_dtype(planes: list[np.ndarray], scales: list[tuple[float, float]]) -> np.dtype:
    stored = np.result_type(*{plane.dtype for plane in planes})
    if set(scales) == {(1, 0)}:
        return stored
    if stored.kind != "f" and all(number.is_integer() for scale in scales for number in scale):
        ends = [
            float(code) * slope + intercept
            for plane, (slope, intercept) in zip(planes, scales, strict=True)
            for code in (plane.min(), plane.max())
        ]
        kinds = map(np.dtype, ("int16", "uint16", "int32"))
        return next((kind for kind in kinds if _fit(np.array(ends), kind)), np.dtype(float))
    is_far = any(abs(intercept / slope) > _FLOAT32_CODES for slope, intercept in scales)
    return np.result_type(stored, np.float64 if is_far else np.float32)


def _fit(values: np.ndarray, dtype: np.dtype) -> bool:
    return bool(np.iinfo(dtype).min <= values.min() and values.max() <= np.iinfo(dtype).max)


def _padding_range(dataset: Dataset) -> list[float]:
    if dataset.get("SamplesPerPixel", 1) > 1 or dataset.PhotometricInterpretation[:4] != "MONO":
        return []
    kind = next(word for word in PIXEL_KEYWORDS if word in dataset).removesuffix("Data")
    ends = [dataset.get(f"{kind}Padding{end}") for end in ("Value", "RangeLimit")]
    if ends[0] is None:
        return []
    given = np.array([end for end in ends if end is not None])
    if kind == "Pixel" and dataset.BitsAllocated == 16:  # -2000 is often declared as 63536
        given = given.astype(pixel_dtype(dataset))
    return [given.min(), given.max()]


def _is_padding(dataset: Dataset, codes: np.ndarray) -> np.ndarray:
    low, high = _padding_range(dataset) or (1, 0)
    return (low <= codes) & (codes <= high)


class Stored(NamedTuple):
    codes: np.ndarray
    rescale: tuple[float, float] | None = None  # None keeps each frame's own, and its padding
    padding: int | None = None
    step: float = 0  # to which the values were rounded, if they were


def in_own_scale(values: np.ndarray, frames: list[Frame]) -> Stored | None:
    """Store values as the frames that they came from do, unless that would spoil them."""
    first = frames[0].dataset
    if "PixelData" not in first:
        dtype = np.dtype(f"f{first.BitsAllocated // 8}")
    else:
        dtype = pixel_dtype(first).newbyteorder("=")
    if any(frame.dataset.get("ModalityLUTSequence") for frame in frames):
        return None
    codes = np.empty(values.shape, dtype)
    tolerance = _COARSE_SHARE * (float(values.max()) - float(values.min()))
    for target, plane, frame in zip(codes, values, frames, strict=True):
        slope, intercept = frame.rescale
        exact = (plane.astype(float) - intercept) / slope
        nearest = exact if dtype.kind == "f" else np.rint(exact)
        if dtype.kind != "f" and (
            not _fit(nearest, dtype) or np.abs(exact - nearest).max() * abs(slope) > tolerance
        ):
            return None
        target[...] = nearest
    return Stored(codes)


def in_new_scale(values: np.ndarray, missing: np.ndarray) -> Stored:
    """Store values as unsigned integers of up to 16 bits, which every viewer reads."""
    if values.ndim == 4:  # colours have neither a scale nor padding
        return Stored(values.astype(f"u{values.itemsize}"), (1, 0))
    missing = missing | ~np.isfinite(values)
    if not missing.any():
        if values.dtype.name in ("bool", "uint8", "uint16"):
            return Stored(values.astype(f"u{values.itemsize}"), (1, 0))
        return _quantize(values, None, 0)
    # Padding keeps its value if it has just one, which no valid pixel shares, and that is exact.
    marks = np.unique(values[missing])
    if len(marks) == 1 and np.isfinite(marks[0]) and not (values[~missing] == marks[0]).any():
        stored = _quantize(values, None, 0)
        if not stored.step:
            return stored._replace(padding=int(stored.codes[missing][0]))
    return _quantize(values, missing, 1)._replace(padding=0)


def _quantize(values: np.ndarray, missing: np.ndarray | None, first_code: int) -> Stored:
    valid = values if missing is None else values[~missing]
    low, high = (float(valid.min()), float(valid.max())) if valid.size else (0, 0)
    are_whole = values.dtype.kind != "f" or np.array_equal(valid, np.rint(valid))
    rounded = high > low and not (are_whole and high - low <= _TOP_CODE - first_code)
    # One code to spare, for the digits that a decimal string drops.
    slope = decimal((high - low) / (_TOP_CODE - first_code - 1)) if rounded else 1
    is_plain = are_whole and first_code <= low and high <= _TOP_CODE
    intercept = 0 if is_plain and not rounded else decimal(low - first_code * slope)
    codes = np.zeros(values.shape, np.uint16)
    for i, plane in enumerate(values):
        nearest = np.rint((plane.astype(float) - intercept) / slope).clip(first_code, _TOP_CODE)
        codes[i] = nearest if missing is None else np.where(missing[i], 0, nearest)
    return Stored(codes, (slope, intercept), None, slope if rounded else 0)


def decimal(number: float) -> DSfloat:
    """Round to the 16 characters of a DICOM decimal string."""
    return DSfloat(format_number_as_ds(float(number)))
