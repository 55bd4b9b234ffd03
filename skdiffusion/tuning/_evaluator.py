"""One worker's scoring of candidates: quickly during a search, and exactly for its winner."""

import bisect
import math
import threading
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

from optuna.trial import FrozenTrial, TrialState

from skdiffusion.tuning._runner import Runner
from skdiffusion.tuning._space import Point, Space, steps_of
from skdiffusion.tuning._task import Task
from skdiffusion.tuning._trajectory import Curve, Trajectory, checkpoints, from_near

_PRUNE_FROM_IMAGES = 12
_PRUNE_FROM_TRIALS = 10
_PROBE_STRIDE = 4
_POINTS_PER_PASS = 12
# Smaller images spend their time in Python, where a second thread only waits for the GIL.
_SMALLEST_THREADED_IMAGE = 2**14


class Verdict(NamedTuple):
    """How a trial ended, the record to store with it, and its score on each metric."""

    state: TrialState
    record: dict[str, Any]
    values: list[float] | None = None


class Evaluator:
    """Scores candidates on a task. For a grid, every point is scored in full and exactly."""

    def __init__(self, space: Space, task: Task, is_grid: bool, stop: threading.Event) -> None:
        self._space, self._task, self._is_grid, self._stop = space, task, is_grid, stop
        self._runner = Runner(space, task)
        self.scores_every_count = is_grid and isinstance(space.counts, list)
        limits = (getattr(step, "n_threads", None) for step in steps_of(space.estimator).values())
        self._n_threads = next((limit for limit in limits if limit is not None), None)
        if max(sample.size for sample in task.noisy.samples) < _SMALLEST_THREADED_IMAGE:
            self._n_threads = 1

    def evaluate(self, trial: FrozenTrial, earlier: Sequence[FrozenTrial]) -> Verdict:
        start = time.perf_counter()
        counts = self._space.counts
        is_thinned = counts and not self.scores_every_count
        every = likely = checkpoints(counts, self._task.metrics) if is_thinned else counts
        # SSIM costs as much as several steps, so it is spent where the peak is likely to be.
        if counts and not self._is_grid and self._task.metrics == ("ssim",):
            likely = from_near(every, self._expected_peak(trial.params, earlier))
        verdict = self._attempt(trial, earlier, likely)
        if len(likely) < len(every) and verdict.record["n_iter"] == likely[0]:
            verdict = self._attempt(trial, earlier, every)
        verdict.record["seconds"] = time.perf_counter() - start
        return verdict

    def refine(self, point: Point, curve: Curve) -> int:
        """Find the best of all step counts, and add those that were tried to the curve."""
        counts = self._space.counts
        while counts and not self.scores_every_count:
            known, peak = sorted(curve.means), curve.peak()
            position = known.index(peak)
            first = bisect.bisect_left(counts, known[max(position - 1, 0)])
            following = known[position + 1] if peak < known[-1] else 2 * peak + 2
            last = bisect.bisect_left(counts, following)
            stride = max(math.ceil((last - first) / _POINTS_PER_PASS), 1)
            between = [count for count in counts[first:last:stride] if count not in curve.means]
            if not between:
                break
            trajectory = self._start(point, sorted([*between, peak]), fast=not self._is_grid)
            finer = trajectory.climb(range(len(self._task)))
            curve.means |= finer.means
            curve.deviations |= finer.deviations
            if stride == 1 and curve.peak() < max(curve.means):
                break
            if len(curve.means) == len(known):
                break
        return curve.peak()

    def _attempt(
        self, trial: FrozenTrial, earlier: Sequence[FrozenTrial], counts: Sequence[int]
    ) -> Verdict:
        trajectory = self._start(trial.params, counts, fast=not self._is_grid)
        images = range(len(self._task))
        may_prune = not self._is_grid and len(self._task.metrics) == 1
        ranked = _ranked(earlier) if may_prune else []

        record: dict[str, Any] = {}
        if may_prune and len(images) >= _PRUNE_FROM_IMAGES:
            bar = _probe_bar(ranked)
            probe = trajectory.climb(images[::_PROBE_STRIDE], rival=bar)
            score = probe.means[probe.peak()][0]
            if score < bar:
                reason = "It was behind the better half of the trials on a quarter of the images."
                return Verdict(TrialState.PRUNED, {"reason": reason, "n_iter": probe.peak()})
            if math.isfinite(score):
                record["probe"] = score

        rival = ranked[0].values[0] if ranked else -math.inf
        curve = trajectory.climb(images, to_the_end=self.scores_every_count, rival=rival)
        # With two metrics, trials take turns to stop at the peak of each, to span the front.
        count = curve.peak(trial.number % len(self._task.metrics))
        record |= {"n_iter": count, "curve": curve.to_json()}
        return Verdict(TrialState.COMPLETE, record, curve.means[count])

    def _expected_peak(self, point: Point, earlier: Sequence[FrozenTrial]) -> float:
        """Return the count that reaches the time at which the most similar trial peaked."""
        space = self._space
        known = [trial for trial in _ranked(earlier) if "result" in trial.user_attrs]
        if not known:
            return 0
        nearest = min(known, key=lambda trial: space.distance(point, trial.params))
        name = f"{space.count_name}".removesuffix("n_iter") + "dt"
        steps: list[Any] = [nearest.params.get(name), point.get(name)]
        ratio = (
            steps[0] / steps[1] if all(isinstance(dt, int | float) and dt for dt in steps) else 1
        )
        return nearest.user_attrs["result"]["n_iter"] * ratio

    def _start(self, point: Point, counts: Sequence[int], fast: bool) -> Trajectory:
        streams = self._runner.streams(point, counts or None)
        return Trajectory(
            self._task,
            streams,
            counts or [0],
            fast=fast,
            n_threads=self._n_threads,
            stop=self._stop,
        )


def _ranked(trials: Sequence[FrozenTrial]) -> list[FrozenTrial]:
    complete = (trial for trial in trials if trial.state == TrialState.COMPLETE)
    return sorted(complete, key=lambda trial: -trial.values[0])


def _probe_bar(ranked: Sequence[FrozenTrial]) -> float:
    """Return the lowest score, on the probe's images, of the better half of the trials."""
    if len(ranked) < _PRUNE_FROM_TRIALS:
        return -math.inf
    records = (trial.user_attrs.get("result", {}) for trial in ranked[: len(ranked) // 2])
    return min(record.get("probe", -math.inf) for record in records)
