"""The scikit-learn face of a search."""

import copy
import math
import warnings
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from joblib import effective_n_jobs
from sklearn.base import BaseEstimator, MetaEstimatorMixin, TransformerMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from skdiffusion._gate import Layout
from skdiffusion.metrics import psnr_scorer, ssim_scorer
from skdiffusion.tuning._engine import Search
from skdiffusion.tuning._proposals import SAMPLERS
from skdiffusion.tuning._runner import assess
from skdiffusion.tuning._space import Space, default_ranges
from skdiffusion.tuning._storage import Storage, StorageLike, without_password
from skdiffusion.tuning._task import METRICS, Task

_PREVIEW_SIDE = 384


class DiffusionSearch(
    MetaEstimatorMixin,
    TransformerMixin,
    BaseEstimator,
    auto_wrap_output_keys=None,  # type: ignore[call-arg]
):
    """Find the best parameters of a filter or a Pipeline, with Optuna.

    One run of a diffusion passes through every iteration count. So a trial samples the other
    parameters, scores along its run, and stops once it is past the peak.

    Parameters
    ----------
    estimator : transformer or Pipeline
        What to tune. It is not changed.
    param_distributions : dict, optional
        For each parameter (``step__K`` in a Pipeline) a list, a `skdiffusion.filters.Range`, an
        Optuna distribution, or SciPy's ``uniform``, ``loguniform`` or ``randint``. By default each
        filter supplies ranges scaled to the data. No ``dt`` above the stability limit is tried.
    scoring : {"psnr", "ssim"} or a list of both, default="psnr"
        What to maximise, as a mean over the images. Two metrics explore the Pareto front, and the
        first one picks the winner.
    n_trials : int or None, default=50
        The number of runs, counting those already in `storage`. None runs a whole grid.
    sampler : {"tpe", "random", "grid"}, default="tpe"
        How candidates are chosen. A grid takes five values from each continuous range.
    storage : path, URL or Optuna storage, optional
        Where to keep the trials, so that fitting again continues the search and several processes
        can share it: a journal file, ``sqlite:///...`` or ``postgresql://...``. By default, memory.
    study_name : str, optional
        The search's name in `storage`. By default, the estimator's class name.
    n_jobs : int, optional
        Trials to run at once, on threads; -1 is one per core. By default one trial runs at a time,
        on all cores, and only then does a seed repeat a TPE search exactly.
    random_state : int or RandomState, optional
        Seeds the sampler.
    data_range : float, optional
        The span of values that the metrics assume. By default it follows from the clean images,
        as in `skdiffusion.metrics.default_data_range`.

    Attributes
    ----------
    best_params_ : dict
        The winner's parameters, with the best of all iteration counts.
    best_score_ : float
        The mean score of ``best_estimator_.transform(X)``, unclipped, on the first metric.
    best_estimator_ : transformer
        A fitted copy of `estimator` with `best_params_`.
    best_index_ : int
        The winner's row in `cv_results_`.
    cv_results_ : dict
        A row per candidate, in GridSearchCV's layout, with "trial", "state" and "reason" added.
        ``std_test_score`` is the deviation over the images.
    curves_ : list of dict or None
        For each row, the mean scores along its run: "param", "n_iter" and a list for each metric.
    study_ : optuna.Study
        The trials as they were recorded, before the winner's iteration count was refined.
    image_scores_, noisy_scores_ : dict
        For each metric, the score of each image: after `best_estimator_`, and as given.
    metrics_ : tuple of str
        The names of the metrics.
    data_range_ : float
        The span of values that the metrics used.
    estimated_ : bool
        True if there were no clean images, so that the scores are estimates.
    seconds_per_image_ : float
        The time that `best_estimator_` takes.

    Examples
    --------
    >>> from skimage.data import camera
    >>> from skdiffusion import AddNoise, DiffusionSearch, PeronaMalik
    >>> clean = camera()[100:228, 200:328]
    >>> noisy = AddNoise(sigma=25, random_state=0).transform(clean)
    >>> search = DiffusionSearch(PeronaMalik(), n_trials=10, random_state=0).fit(noisy, clean)
    >>> sorted(search.best_params_)
    ['K', 'dt', 'n_iter']
    """

    def __init__(
        self,
        estimator: Any,
        param_distributions: Mapping[str, Any] | None = None,
        *,
        scoring: str | Sequence[str] = "psnr",
        n_trials: int | None = 50,
        sampler: str = "tpe",
        storage: StorageLike = None,
        study_name: str | None = None,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = None,
        data_range: float | None = None,
    ) -> None:
        self.estimator = estimator
        self.param_distributions = param_distributions
        self.scoring = scoring
        self.n_trials = n_trials
        self.sampler = sampler
        self.storage = storage
        self.study_name = study_name
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.data_range = data_range

    def fit(self, X: Any, y: Any = None) -> Self:
        """Search on the noisy images X and their clean versions y.

        Without y, PSNR is estimated from X alone, by Stein's unbiased risk estimate.
        """
        self._check_params()
        metrics, n_jobs = _read_scoring(self.scoring), effective_n_jobs(self.n_jobs)
        task = Task(X, y, Layout.of(self.estimator), metrics, self.data_range)
        space = Space(self.estimator, self._distributions(X, y))
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        search = Search(space, task, sampler=self.sampler, n_trials=self.n_trials, seed=seed)
        storage = Storage.open(self.storage)
        with storage.in_use():
            search.open(storage, self.study_name or type(self.estimator).__name__)
            # Set first, so that the finished trials can be read after an interrupt.
            self.study_ = search.ledger.study
            results = search.run(n_jobs)
            messages = search.warnings(results)

        self.best_index_ = results.best_index
        self.best_params_ = results.params(results.best)
        self.best_score_ = results.best.mean()
        self.best_estimator_ = results.best_estimator
        self.cv_results_ = results.table()
        self.curves_ = results.curves()
        self.image_scores_ = results.image_scores
        self.noisy_scores_ = task.input_scores()
        self.metrics_ = task.metrics
        self.data_range_ = task.data_range
        self.estimated_ = task.estimated
        self.seconds_per_image_ = results.seconds_per_image
        self._preview = _preview(task)
        self._warnings = messages
        for message in messages:
            warnings.warn(message, UserWarning, stacklevel=2)
        return self

    def transform(self, X: Any) -> Any:
        """Apply `best_estimator_`."""
        check_is_fitted(self)
        return self.best_estimator_.transform(X)

    def score(self, X: Any, y: Any = None) -> float:
        """Return the mean score of `best_estimator_` on these images, on the first metric."""
        check_is_fitted(self)
        task = Task(X, y, Layout.of(self.estimator), self.metrics_[:1], self.data_range)
        return float(np.mean(assess(self.best_estimator_, task)[0]))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "best_estimator_")

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        return BaseEstimator.__repr__(self._without_password(), N_CHAR_MAX)

    def _repr_html_inner(self) -> str:
        return BaseEstimator._repr_html_inner(self._without_password())

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        return BaseEstimator._repr_mimebundle_(self._without_password(), **options)

    def _without_password(self) -> Self:
        shown = copy.copy(self)
        if isinstance(self.storage, str):
            shown.storage = without_password(self.storage)
        return shown

    def _distributions(self, X: Any, y: Any) -> Mapping[str, Any]:
        if self.param_distributions is not None:
            return self.param_distributions
        ranges = default_ranges(self.estimator, X, y)
        if not ranges:
            raise ValueError(
                f"{type(self.estimator).__name__} has no ranges of its own to search. "
                "Give param_distributions."
            )
        return ranges

    def _check_params(self) -> None:
        estimator, n_trials, data_range = self.estimator, self.n_trials, self.data_range
        if isinstance(estimator, type) or not (
            hasattr(estimator, "transform") and hasattr(estimator, "get_params")
        ):
            raise TypeError(
                f"estimator must be a transformer, such as PeronaMalik(), not {estimator!r}."
            )
        if self.sampler not in SAMPLERS:
            raise ValueError(f"sampler must be one of {SAMPLERS}, not {self.sampler!r}.")
        if n_trials is not None and not (isinstance(n_trials, Integral) and n_trials >= 1):
            raise ValueError(f"n_trials must be a whole number of at least 1, not {n_trials!r}.")
        if self.n_jobs is not None and not (isinstance(self.n_jobs, Integral) and self.n_jobs):
            raise ValueError(f"n_jobs must be a whole number other than 0, not {self.n_jobs!r}.")
        if data_range is not None and not (
            isinstance(data_range, Real) and 0 < float(data_range) < math.inf
        ):
            raise ValueError(f"data_range must be a positive number, not {data_range!r}.")


def _read_scoring(scoring: Any) -> list[str]:
    given = scoring if isinstance(scoring, list | tuple) else [scoring]
    names = [
        "psnr" if each == psnr_scorer else "ssim" if each == ssim_scorer else str(each).lower()
        for each in given
    ]
    if not names or len(set(names)) < len(names) or not set(names) <= set(METRICS):
        raise ValueError(
            f'scoring must be "psnr", "ssim" or a list of both, not {scoring!r}. '
            "For another score, use GridSearchCV."
        )
    return names


def _preview(task: Task) -> tuple[np.ndarray, np.ndarray | None]:
    """Copy the middle of the first sample, in the user's own axis order."""

    def middle(original: np.ndarray) -> np.ndarray:
        side = _PREVIEW_SIDE if task.layout.ndim < 3 else _PREVIEW_SIDE // 4
        starts = (max(length - side, 0) // 2 for length in original.shape)
        return original[tuple(slice(start, start + side) for start in starts)].copy()

    clean = None if task.clean is None else middle(task.clean.originals[0])
    return middle(task.noisy.originals[0]), clean
