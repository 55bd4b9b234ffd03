"""From the finished trials to the winner, with a check that stored scores still hold."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from optuna import Study
from optuna.trial import TrialState

from skdiffusion.tuning._assess import Assessment, assess, fit
from skdiffusion.tuning._evaluator import Evaluator
from skdiffusion.tuning._folds import Folds
from skdiffusion.tuning._results import Results, Row, read_rows
from skdiffusion.tuning._space import Space
from skdiffusion.tuning._task import Task, by_metric

#: A stored score may differ by this much, as float32 SSIM or another processor makes it.
_TOLERANCE = 1e-4
#: The study's user attribute that numbers the trials whose stored scores were found not to hold.
_STALE = "skdiffusion_stale"


class NoWinnerError(ValueError):
    """Every trial failed."""

    def __init__(self, message: str, rows: Sequence[Row] = ()) -> None:
        super().__init__(message)
        self.rows = list(rows)


class Standings:
    """The rows of a search's trials."""

    def __init__(
        self,
        space: Space,
        task: Task,
        folds: Folds,
        evaluator: Evaluator,
        study: Study,
    ) -> None:
        self._study, trials = study, study.get_trials(deepcopy=False)
        self._task, self._folds, self._evaluator = task, folds, evaluator
        self._trials = {
            each.number: each
            for each in trials
            if each.state.is_finished() and "result" in each.user_attrs
        }
        self._candidates = {n: space.read(each.params) for n, each in self._trials.items()}
        self._by_trial = {
            number: self._read(number, trial.state, trial.user_attrs["result"])
            for number, trial in self._trials.items()
        }
        self._assessed: dict[int, tuple[Row, Any, Assessment]] = {}

    @property
    def rows(self) -> list[Row]:
        return [row for rows in self._by_trial.values() for row in rows]

    def conclude(self, earlier: Collection[int], is_vouched_for: bool) -> Results:
        """`earlier` numbers the trials that were in the storage already."""
        warnings = self._update_stored(earlier, is_vouched_for)
        rows, best = self.rows, self._leader(self.rows)
        assert best.candidate is not None
        estimator, assessment = self._assess(best)
        scores = assessment.scores if best.scores is None else best.scores
        held_out = self._folds.held_out(self._choices()) if self._folds.holds_out else None
        warnings += best.candidate.branch.edge_warnings(best.params) + self._loss_warnings(best)
        names = self._task.names
        return Results(
            metrics=names,
            folds=self._folds,
            rows=rows,
            best_index=next(index for index, row in enumerate(rows) if row is best),
            best_estimator=estimator,
            image_scores=by_metric(names, scores),
            seconds_per_image=assessment.seconds_per_image,
            held_out=held_out and by_metric(names, held_out.scores),
            held_out_score=held_out and held_out.mean,
            warnings=warnings,
        )

    def _read(self, number: int, state: TrialState, record: dict[str, Any]) -> list[Row]:
        candidate = self._candidates[number]
        counts = self._evaluator.row_counts(candidate.branch) if candidate else ()
        return read_rows(number, candidate, state, record, counts)

    def _leader(self, rows: Sequence[Row]) -> Row:
        complete = [row for row in rows if row.state == "complete"]
        if not complete:
            cause = rows[0].reason if rows else "none was recorded."
            raise NoWinnerError(f"All {len(self._trials)} trials failed. The first: {cause}", rows)
        return max(complete, key=Row.mean)

    def _assess(self, row: Row) -> tuple[Any, Assessment]:
        if id(row) not in self._assessed:
            assert row.candidate is not None
            estimator = fit(row.candidate.build(row.count), self._task)
            self._assessed[id(row)] = row, estimator, assess(estimator, self._task)
        return self._assessed[id(row)][1:]

    def _update_stored(self, earlier: Collection[int], is_vouched_for: bool) -> list[str]:
        """Score stored trials again, in memory, where they cannot be compared with new ones."""
        stale = set(self._study.user_attrs.get(_STALE, ()))
        stored = [row for row in self.rows if row.trial in earlier and row.trial not in stale]
        if any(row.state == "complete" for row in stored):
            best = self._leader(stored)
            # The winner is run once more in any case, so checking it costs nothing.
            is_checked = not is_vouched_for or best is self._leader(self.rows)
            if is_checked and not self._still_holds(best):
                stale.update(earlier)
                self._study.set_user_attr(_STALE, sorted(stale))
            elif best.scores is None:
                # Release 1.0 stored no refined winner, and only some counts of a stepped range.
                lacking = {row.trial for row in stored if row.curve.means and row.state == "failed"}
                self._score_again(lacking | {best.trial})
        if not stale:
            return []
        self._score_again(stale)
        return [
            f"{len(stale)} stored trials were scored again, because the best of them no longer "
            "gives its score: a step or a library has changed, or is random. So the results differ "
            "from those in the storage. A new study would save that work."
        ]

    def _still_holds(self, row: Row) -> bool:
        if self._folds.refits:
            return True  # A fit to all the images gives other scores than the folds did.
        scores = self._folds.by_split(self._assess(row)[1].scores)
        return bool(
            np.allclose(
                scores.mean(axis=0), row.curve.means[row.count or 0], _TOLERANCE, _TOLERANCE
            )
        )

    def _score_again(self, numbers: Collection[int]) -> None:
        for number in sorted(self._trials.keys() & numbers):
            candidate = self._candidates[number]
            if candidate and not candidate.branch.unstable(candidate.point, self._task.first):
                verdict = self._evaluator.evaluate(candidate, number, earlier=())
                self._by_trial[number] = self._read(number, verdict.state, verdict.record)

    def _choices(self) -> list[np.ndarray]:
        """The scores that a fold chooses among: none at a count that all the images led to."""
        runs = (rows[0] for rows in self._by_trial.values())
        return [
            row.curve.scores[count]
            for row in runs
            if row.candidate is not None
            for count in self._evaluator.usual_counts(row.candidate.branch)
            if count in row.curve.scores
        ]

    def _loss_warnings(self, best: Row) -> list[str]:
        """An error is zero for a perfect result, and a search would find the largest."""
        metric, clean = self._task.metrics[0], self._task.clean
        if metric.of_image is not None and clean is not None and best.mean() > 0:
            reference = clean.originals[0]
            with suppress(Exception), np.errstate(all="ignore"):  # It may not take two references.
                if np.ptp(reference * 1.0) and metric.compare(reference, reference) == 0:
                    return [
                        f"{metric.name} is 0 for a perfect result, so it seems to be an error, and "
                        "the search has maximised it. Use make_scorer with "
                        'greater_is_better=False, or put "-" before its import path.'
                    ]
        return []
