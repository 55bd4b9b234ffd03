"""The scores along one run, and the step counts at which to take them."""

import bisect
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skdiffusion.tuning._metrics import Metric

# A score changes slowly with the logarithm of time. SSIM costs twenty steps, and is the smoothest.
_GROWTH, _SSIM_GROWTH = 1.15, 1.4


def checkpoints(counts: Sequence[int], metrics: Sequence[Metric]) -> list[int]:
    """Thin sorted step counts to a roughly geometric series that keeps both ends."""
    indices = [0]
    growth = _SSIM_GROWTH if any(metric.name == "ssim" for metric in metrics) else _GROWTH
    while indices[-1] < len(counts) - 1:
        following = bisect.bisect_left(counts, round(counts[indices[-1]] * growth))
        indices.append(min(max(following, indices[-1] + 1), len(counts) - 1))
    return [counts[index] for index in indices]


@dataclass
class Curve:
    """What is known at each count reached. A candidate without a run has the single count 0."""

    #: One value for each metric.
    means: dict[int, list[float]] = field(default_factory=dict)
    deviations: dict[int, list[float]] = field(default_factory=dict)
    #: The time that filtering one image this far takes.
    seconds: dict[int, float] = field(default_factory=dict)
    #: Shaped (images or folds, metrics). A stored curve has them only at some counts.
    scores: dict[int, np.ndarray] = field(default_factory=dict)

    def add(self, count: int, scores: np.ndarray, splits: np.ndarray, seconds: float) -> None:
        """`splits` is what the mean is taken of: the scores, or their means on each fold."""
        with np.errstate(invalid="ignore"):
            self.means[count] = splits.mean(axis=0).tolist()
            self.deviations[count] = splits.std(axis=0).tolist()
        self.scores[count] = scores
        self.seconds.setdefault(count, seconds)

    def peak(self, metric: int = 0) -> int:
        """Return the count with the best mean; of equals, the smallest."""
        return max(sorted(self.means), key=lambda count: self.means[count][metric])

    def best(self, metric: int = 0) -> float:
        return self.means[self.peak(metric)][metric]

    def beside(self, count: int) -> tuple[int, int]:
        """Return the known counts before and after this one, or itself at an end."""
        counts = sorted(self.means)
        index = counts.index(count)
        return counts[max(index - 1, 0)], counts[min(index + 1, len(counts) - 1)]

    def summit(self) -> tuple[float, float]:
        """Estimate the count and the height of the first metric's top, between known counts.

        It is the top of the parabola, in the logarithm of the count, through the nearest three.
        """
        counts, peak = sorted(self.means), self.peak()
        first = max(min(counts.index(peak) - 1, len(counts) - 3), 0)
        three = counts[first : first + 3]
        if len(three) == 3:
            (a, b, c), (p, q, r) = map(math.log1p, three), (self.means[n][0] for n in three)
            earlier, later = (q - p) / (b - a), (r - q) / (c - b)
            bend = (later - earlier) / (c - a)
            slope = later + bend * (c - b)
            if -math.inf < bend < 0 and a < c - slope / (2 * bend) < c:
                return math.expm1(c - slope / (2 * bend)), r - slope**2 / (4 * bend)
        return peak, self.best()

    def to_json(self, detailed: Collection[int]) -> dict[str, Any]:
        """Keep each image's scores only at the `detailed` counts."""
        counts = sorted(self.means)
        return {
            "n_iter": counts,
            "mean": [_strict(self.means[count]) for count in counts],
            "std": [_strict(self.deviations[count]) for count in counts],
            "seconds": [float(f"{self.seconds[count]:.3g}") for count in counts],
            "scores": [
                [_strict(row) for row in self.scores[count].tolist()] if count in detailed else None
                for count in counts
            ],
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Curve":
        def column(name: str) -> list[tuple[int, Any]]:
            # Release 1.0 stored neither seconds nor scores.
            pairs = zip(stored["n_iter"], stored.get(name, ()), strict=False)
            return [(count, value) for count, value in pairs if value is not None]

        return cls(
            {count: list(map(float, row)) for count, row in column("mean")},
            {count: list(map(float, row)) for count, row in column("std")},
            dict(column("seconds")),
            {count: np.array(rows, float) for count, rows in column("scores")},
        )


def _strict(values: Sequence[float]) -> list[float | str]:
    """JSON has no infinity."""
    return [value if math.isfinite(value) else str(value) for value in values]
