"""Cross-validation: scores on each fold, and an estimate that the choice has not seen."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils import get_tags

from skdiffusion.tuning._assess import predicts
from skdiffusion.tuning._describe import digest
from skdiffusion.tuning._ranges import steps_of
from skdiffusion.tuning._task import Task

Split = tuple[np.ndarray, np.ndarray]


class HeldOut(NamedTuple):
    #: Shaped (images or folds, metrics); NaN for an image that is in no test fold.
    scores: np.ndarray
    mean: float


@dataclass(frozen=True)
class Folds:
    """How a task's samples are split, if at all.

    Filters learn nothing, so each image is filtered and scored once, and a fold is a mean of those
    scores. If `refits`, a candidate is fitted for each fold, and has a score for each fold.
    """

    splits: Sequence[Split] = ()
    refits: bool = False

    @classmethod
    def of(cls, cv: Any, groups: Any, task: Task, estimators: Sequence[Any]) -> "Folds":
        has_labels = any(map(predicts, estimators))
        scores_whole = any(metric.needs_estimator for metric in task.metrics)
        n_samples = len(task) if len(task) > 1 or not has_labels else len(task.X)
        # A classifier's score on its own training images says nothing, so it always has folds.
        if cv is None and not has_labels:
            everything = np.arange(n_samples)
            return cls([(everything, everything)], refits=True) if scores_whole else cls()
        is_stratified = task.clean is None and all(map(is_classifier, estimators))
        y = task.y if task.clean is None else None
        splitter = check_cv(cv, y, classifier=is_stratified)
        try:
            pairs = list(splitter.split(np.zeros(n_samples), y, groups))
        except ValueError as error:
            raise ValueError(f"cv={cv!r} cannot split {n_samples} images: {error}") from None
        indices = np.arange(n_samples)
        splits = [(indices[train], indices[test]) for train, test in pairs]
        if not splits or not all(len(part) for split in splits for part in split):
            raise ValueError(f"cv={cv!r} must give folds with both training and test images.")
        learns = any(_learns(step) for each in estimators for step in steps_of(each).values())
        return cls(splits, has_labels or scores_whole or learns)

    @property
    def holds_out(self) -> bool:
        return any(not np.array_equal(train, test) for train, test in self.splits)

    @property
    def fingerprint(self) -> dict[str, str]:
        parts = [part.astype(np.int64) for split in self.splits for part in split]
        return {"cv": f"{len(self.splits)} folds with hash {digest(parts)}"} if parts else {}

    def by_split(self, scores: np.ndarray) -> np.ndarray:
        """Return the scores that a candidate's mean and deviation are taken over."""
        if self.refits or not self.splits:
            return scores
        return np.array([scores[test].mean(axis=0) for _, test in self.splits])

    def held_out(self, candidates: Sequence[np.ndarray]) -> HeldOut | None:
        """Choose among the candidates' scores without each fold, and score the choice on it."""
        if not self.holds_out or (self.refits and len(self.splits) < 2):
            return None
        scores, folds = np.array(candidates), np.arange(len(self.splits))
        splits = [(folds[folds != k], folds[[k]]) for k in folds] if self.refits else self.splits
        sums, uses = np.zeros(scores.shape[1:]), np.zeros((scores.shape[1], 1))
        means = []
        for train, test in splits:
            chosen = scores[scores[:, train, 0].mean(axis=1).argmax(), test]
            sums[test] += chosen
            uses[test] += 1
            means.append(chosen[:, 0].mean())
        with np.errstate(invalid="ignore"):
            return HeldOut(sums / uses, float(np.mean(means)))


def _learns(step: Any) -> bool:
    return not hasattr(step, "__sklearn_tags__") or get_tags(step).requires_fit
