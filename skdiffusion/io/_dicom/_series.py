"""Sort files into series, and the frames of a series into a volume."""

import itertools
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
from pydicom import Dataset

from skdiffusion.io._dicom._files import Frame, frame_count
from skdiffusion.io._limits import Refusal

# Scanners print positions and direction cosines with few digits.
_SAME_POSITION_MM = 1e-3
_SAME_COSINE = 1e-3
_SAME_SIZE = 1e-3  # relative
_EVEN_SHARE = 0.02  # of the slice step, by which a slice may be off the regular grid
_SHARED_IN_A_VOLUME = ("SeriesInstanceUID", "Rows", "Columns", "PhotometricInterpretation")


def group(datasets: list[Dataset]) -> list[list[Dataset]]:
    """Split by series, and within one by size and orientation: it may include its localizer."""
    candidates: dict[tuple, list[list[Dataset]]] = defaultdict(list)
    for dataset in datasets:
        alike = candidates[tuple(dataset.get(keyword) for keyword in _SHARED_IN_A_VOLUME)]
        frame = Frame(dataset, 0)
        members = next((each for each in alike if _same_grid(Frame(each[0], 0), frame)), None)
        if members is None:
            alike.append([dataset])
        else:
            members.append(dataset)
    groups = itertools.chain.from_iterable(candidates.values())
    return sorted(groups, key=lambda members: int(members[0].get("SeriesNumber") or 0))


def describe(members: list[Dataset]) -> str:
    first, count = members[0], sum(map(frame_count, members))
    number = first.get("SeriesNumber")
    shape = f"{count} × {first.Rows} × {first.Columns}"
    words = filter(None, (first.get("Modality"), number and f"series number {number}", shape))
    return f"({', '.join(words)})"


def _same_grid(a: Frame, b: Frame) -> bool:
    first, second = a.directions, b.directions
    if first is None or second is None:
        return first is second
    ours, theirs = ([frame.pixel_size.get(axis, 0) for axis in "YX"] for frame in (a, b))
    return np.allclose(first, second, atol=_SAME_COSINE) and np.allclose(ours, theirs, _SAME_SIZE)


@dataclass(frozen=True, eq=False)
class Stack:
    """Frames in the order of an array's leading axes."""

    frames: list[Frame]
    axes: str
    shape: tuple[int, ...]
    step: np.ndarray | None = None  # from one slice to the next, if positions are known
    remarks: list[str] = field(default_factory=list)

    @property
    def datasets(self) -> list[Dataset]:
        return list({id(frame.dataset): frame.dataset for frame in self.frames}.values())

    @property
    def voxel_size(self) -> dict[str, float]:
        first = self.frames[0]
        depth = first.slice_step if self.step is None else float(np.linalg.norm(self.step))
        # A single slice that lies somewhere keeps its spacing, as it keeps its normal.
        has_depth = "Z" in self.axes or (self.step is not None and first.slice_step)
        return {"Z": depth, **first.pixel_size} if depth and has_depth else first.pixel_size

    @property
    def affine(self) -> np.ndarray | None:
        """From (column, row, slice) to LPS. A tilted gantry shears it."""
        first = self.frames[0]
        if self.step is None or first.directions is None:
            return None
        across, down = (first.directions[i] * first.pixel_size.get("XY"[i], 1) for i in (0, 1))
        return np.vstack([np.c_[across, down, self.step, first.position], [0, 0, 0, 1]])


def arrange(members: list[Dataset]) -> Stack:
    frames = [Frame(dataset, i) for dataset in members for i in range(frame_count(dataset))]
    frames.sort(key=lambda frame: frame.moment)
    first, positions = frames[0], [frame.position for frame in frames]
    if any(position is None for position in positions):
        return _without_positions(frames)
    if not all(_same_grid(first, frame) for frame in frames[1:]):
        remark = "its frames are not parallel, so they are separate pictures with no position."
        return Stack(frames, "N", (len(frames),), remarks=[remark])

    assert first.directions is not None
    normal, points = first.directions[2], np.array(positions)
    heights = points @ normal
    order = np.argsort(heights)
    slices = np.split(order, np.flatnonzero(np.diff(heights[order]) > _SAME_POSITION_MM) + 1)
    counts = sorted({len(repeats) for repeats in slices})
    if len(counts) > 1:
        raise Refusal(
            f"some slice positions occur {counts[0]} and others {counts[-1]} times, so the frames "
            "fill no volume. Look for missing files, or for two acquisitions in one series."
        )
    grid = np.sort(slices, axis=1).T  # by moment, then by height
    frames, points = [frames[i] for i in grid.flat], points[grid[0]]
    axes = "".join(axis for axis, n in zip("TZ", grid.shape, strict=True) if n > 1)
    shape = tuple(n for n in grid.shape if n > 1)
    if len(points) == 1:
        return Stack(frames, axes, shape, normal * (first.slice_step or 1))
    step = (points[-1] - points[0]) / (len(points) - 1)
    return Stack(frames, axes, shape, step, _unevenness(points, step))


def _without_positions(frames: list[Frame]) -> Stack:
    if len(frames) == 1:
        return Stack(frames, "", ())
    dataset = frames[0].dataset
    if "FrameTime" in dataset or "FrameTimeVector" in dataset:
        axis = "T"
    else:
        axis = "Z" if frames[0].slice_step else "N"
    return Stack(frames, axis, (len(frames),))


def _unevenness(points: np.ndarray, step: np.ndarray) -> list[str]:
    regular = points[0] + np.outer(np.arange(len(points)), step)
    worst, mean = np.linalg.norm(points - regular, axis=1).max(), np.linalg.norm(step)
    if worst <= _EVEN_SHARE * mean:
        return []
    gaps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    return [
        f"its slice spacing is uneven, from {gaps.min():.4g} to {gaps.max():.4g} mm; files may be "
        f"missing. The mean, {mean:.4g} mm, is used, which is off by up to {worst:.3g} mm for a "
        "slice. Only DICOM output in the same form keeps each slice's own position."
    ]
