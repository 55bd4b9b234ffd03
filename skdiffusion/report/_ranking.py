"""Which method won, and by how much."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from skdiffusion.report._model import Condition, ImageScores


@dataclass
class Gap:
    """The mean of the per-image differences between two methods."""

    mean: float
    interval: tuple[float, float] | None
    """Student's 95% interval. There is none for one image, or for infinite scores."""
    wins: int
    n_images: int

    @property
    def is_clear(self) -> bool:
        return self.interval is not None and (self.interval[0] > 0 or self.interval[1] < 0)


def paired_gap(scores: Sequence[float], others: Sequence[float]) -> Gap:
    """Compare two lists of scores for the same images."""
    # Two perfect results are a tie, though inf - inf is NaN.
    gaps = [0.0 if a == b else float(a) - float(b) for a, b in zip(scores, others, strict=True)]
    centre, interval = mean(gaps), None
    if len(gaps) > 1 and math.isfinite(centre):
        error = np.std(gaps, ddof=1) / math.sqrt(len(gaps))
        half = float(stdtrit(len(gaps) - 1, 0.975) * error)
        interval = (centre - half, centre + half)
    return Gap(centre, interval, sum(gap > 0 for gap in gaps), len(gaps))


def mean(scores: Sequence[float]) -> float:
    return sum(map(float, scores)) / len(scores) if len(scores) else math.nan


@dataclass
class Standing:
    """One row of the ranking: a method, or the unfiltered input."""

    name: str
    scores: ImageScores
    index: int | None = None
    """The method's position in its condition; None for the input."""
    baseline: bool = False
    seconds: float | None = None
    gap: Gap | None = None
    """This row minus the winner."""

    def mean(self, metric: str) -> float:
        return mean(self.scores.get(metric, []))


@dataclass
class Ranking:
    """The methods of one condition that have per-image scores, best first."""

    metric: str
    metrics: list[str]
    methods: list[Standing]
    noisy: Standing | None

    @property
    def rows(self) -> list[Standing]:
        return self.methods + ([self.noisy] if self.noisy else [])

    @property
    def n_images(self) -> int:
        return len(self.methods[0].scores[self.metric])

    def scored_on(self, metric: str) -> list[Standing]:
        return [row for row in self.rows if metric in row.scores]

    def lead_over(self, other: Standing) -> Gap:
        return paired_gap(self.methods[0].scores[self.metric], other.scores[self.metric])

    def position(self, gap: float) -> float:
        """Place a gap, in percent, on an axis that holds every method's interval.

        The input is left off it: it is so far behind that the methods would merge.
        """
        gaps = [row.gap for row in self.methods if row.gap]
        ends = [0.0, *(end for each in gaps for end in each.interval or [each.mean])]
        ends = [end for end in ends if math.isfinite(end)]
        span = max(ends) - min(ends)
        return round(min(max(100 * (gap - min(ends)) / span, 0), 100), 1) if span else 100.0


def rank(condition: Condition, preferred: Sequence[str]) -> Ranking | None:
    """Rank by the first preferred metric that was scored per image; None if none was scored."""
    rows = [
        Standing(method.name, method.image_scores, i, method.baseline, method.seconds_per_image)
        for i, method in enumerate(condition.methods)
        if method.failure is None
    ]
    scored = dict.fromkeys(name for row in rows for name in row.scores if _has(row, name))
    metrics = list(dict.fromkeys([*(name for name in preferred if name in scored), *scored]))
    if not metrics:
        return None
    metric = metrics[0]
    rows = sorted((row for row in rows if _has(row, metric)), key=lambda row: -row.mean(metric))
    noisy = Standing("noisy input", condition.noisy_scores)
    # An input that equals its reference gets its noise from a step of the pipeline.
    is_clean = noisy.mean("psnr") == math.inf or noisy.mean("ssim") == 1
    ranking = Ranking(
        metric, metrics, rows, noisy if _has(noisy, metric) and not is_clean else None
    )
    for row in ranking.rows[1:]:
        row.gap = paired_gap(row.scores[metric], rows[0].scores[metric])
    return ranking


def _has(row: Standing, metric: str) -> bool:
    return not math.isnan(row.mean(metric))
