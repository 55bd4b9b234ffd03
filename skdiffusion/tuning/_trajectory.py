"""Scores along one run of a candidate, which goes no further than is useful."""

import bisect
import math
import threading
from collections.abc import Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skdiffusion.numerics._internal import thread_map
from skdiffusion.tuning._runner import Stream
from skdiffusion.tuning._task import Task

# A score changes slowly with the logarithm of time. PSNR costs about a step, and SSIM several.
_GROWTH = {"psnr": 1.15, "ssim": 1.4}
# Closer counts than this ratio say little about where a curve is heading.
_TREND_SPACING = 1.3
_FIRST_STEPS = 4


def checkpoints(counts: Sequence[int], metrics: Sequence[str]) -> list[int]:
    """Thin sorted step counts to a roughly geometric series that keeps both ends."""
    indices, growth = [0], max(_GROWTH[metric] for metric in metrics)
    while indices[-1] < len(counts) - 1:
        following = bisect.bisect_left(counts, round(counts[indices[-1]] * growth))
        indices.append(min(max(following, indices[-1] + 1), len(counts) - 1))
    return [counts[index] for index in indices]


def from_near(counts: Sequence[int], expected: float) -> list[int]:
    """Drop the counts well before an expected peak, but for one that shows the rise."""
    start = min(bisect.bisect_left(counts, expected / _GROWTH["ssim"] ** 1.5), len(counts) - 1)
    early = max(start - 2, 0)
    return [*counts[early : min(early + 1, start)], *counts[start:]]


@dataclass
class Curve:
    """The mean and the deviation over the images, on each metric, at each count reached.

    A candidate that has no trajectory has the single count 0.
    """

    means: dict[int, list[float]] = field(default_factory=dict)
    deviations: dict[int, list[float]] = field(default_factory=dict)

    def add(self, count: int, scores: Any) -> None:
        with np.errstate(invalid="ignore"):
            self.means[count] = np.mean(scores, axis=0).tolist()
            self.deviations[count] = np.std(scores, axis=0).tolist()

    def peak(self, metric: int = 0) -> int:
        """Return the count with the best mean; of equals, the smallest."""
        return max(sorted(self.means), key=lambda count: self.means[count][metric])

    def promise(self) -> float:
        """Estimate the first metric's best score, which may lie between two counts."""
        counts, peak = sorted(self.means), self.peak()
        around = counts[max(counts.index(peak) - 1, 0) : counts.index(peak) + 2]
        has_gaps = len(around) == 3 and around[2] - around[0] > 2
        summit = _summit(around, [self.means[count][0] for count in around]) if has_gaps else None
        return self.means[peak][0] if summit is None else summit[1]

    def to_json(self) -> dict[str, Any]:
        def strict(rows: dict[int, list[float]]) -> list[list[float | str]]:
            return [[v if math.isfinite(v) else str(v) for v in row] for row in rows.values()]

        return {
            "n_iter": list(self.means),
            "mean": strict(self.means),
            "std": strict(self.deviations),
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Curve":
        def read(rows: list[list[Any]]) -> dict[int, list[float]]:
            pairs = zip(stored["n_iter"], rows, strict=True)
            return {count: [float(v) for v in row] for count, row in pairs}

        return cls(read(stored["mean"]), read(stored["std"]))


class Trajectory:
    """Advances the images together, and holds only each one's current state and its scores."""

    def __init__(
        self,
        task: Task,
        streams: Sequence[Stream],
        counts: Sequence[int],
        *,
        fast: bool,
        n_threads: int | None,
        stop: threading.Event,
    ) -> None:
        self._task, self._streams, self._counts = task, streams, counts
        self._fast, self._n_threads, self._stop = fast, n_threads, stop
        self._scores: list[list[list[float]]] = [[] for _ in streams]

    def climb(
        self, images: Sequence[int], *, to_the_end: bool = False, rival: float = -math.inf
    ) -> Curve:
        """Score these images until every metric is past its peak, or cannot reach `rival`."""
        curve = Curve()
        for index, count in enumerate(self._counts):
            scores = self._scores_at(index, images)
            if not (np.array(scores) > -math.inf).all():
                if curve.means:
                    break
                raise ValueError("Its score is NaN: the result holds NaN or infinity.")
            curve.add(count, scores)
            if not to_the_end and (self._is_past_peak(curve) or self._is_hopeless(curve, rival)):
                break
        return curve

    def _scores_at(self, index: int, images: Sequence[int]) -> list[list[float]]:
        def advance(image: int) -> None:
            if self._stop.is_set():
                raise CancelledError
            results = next(self._streams[image])
            self._scores[image].append(self._task.score(image, results, self._fast))

        behind = [image for image in images if len(self._scores[image]) <= index]
        thread_map(advance, behind, self._n_threads)
        return [self._scores[image][index] for image in images]

    def _is_past_peak(self, curve: Curve) -> bool:
        # Two steps on, because near the stability limit odd and even counts alternate.
        metrics = range(len(self._task.metrics))
        return max(curve.means) >= max(curve.peak(metric) for metric in metrics) + 2

    def _is_hopeless(self, curve: Curve, rival: float) -> bool:
        """Tell whether twice the gain that is still to be expected would end below the rival."""
        counts: list[int] = []
        for count in reversed(curve.means):
            if len(counts) < 3 and (not counts or count * _TREND_SPACING <= counts[0]):
                counts.insert(0, count)
        if len(counts) < 3 or counts[2] < _FIRST_STEPS:
            return False
        scores = [curve.means[count][0] for count in counts]
        gain = _gain_ahead(counts, scores, self._counts[-1])
        return scores[2] > scores[1] and scores[2] + 2 * gain < rival


def _gain_ahead(counts: Sequence[int], scores: Sequence[float], last: int) -> float:
    """Extrapolate three rising scores: in a line to the last count, or to a peak before it."""
    straight = (scores[2] - scores[1]) / (counts[2] - counts[1]) * (last - counts[2])
    summit = _summit(counts, scores)
    if summit is None:
        return straight
    position, height = summit
    return min(straight, height - scores[2]) if position > math.log1p(counts[2]) else 0


def _summit(counts: Sequence[int], scores: Sequence[float]) -> tuple[float, float] | None:
    """Return the top of the parabola, in the logarithm of the count, through three scores."""
    a, b, c = map(math.log1p, counts)
    earlier, later = (scores[1] - scores[0]) / (b - a), (scores[2] - scores[1]) / (c - b)
    bend = (later - earlier) / (c - a)
    if not -math.inf < bend < 0:
        return None
    slope = later + bend * (c - b)
    return c - slope / (2 * bend), scores[2] - slope**2 / (4 * bend)
