"""The scikit-learn face of a search."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from joblib import effective_n_jobs
from optuna import Study
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial
from sklearn.base import BaseEstimator, MetaEstimatorMixin, TransformerMixin
from sklearn.utils import Tags, check_random_state, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skdiffusion._gate import Layout
from skdiffusion.tuning._assess import assess, predicts
from skdiffusion.tuning._engine import Search
from skdiffusion.tuning._metrics import Metric, own_score, read_scoring
from skdiffusion.tuning._progress import progress_bar
from skdiffusion.tuning._ranges import read_alternatives
from skdiffusion.tuning._results import Results
from skdiffusion.tuning._settings import Settings
from skdiffusion.tuning._storage import Storage, StorageLike, to_pickle, to_show
from skdiffusion.tuning._studies import detached
from skdiffusion.tuning._task import Task, by_metric

_PREVIEW_SIDE = 384
_FITTED_BY_STEPS = ("n_features_in_", "feature_names_in_", "classes_")


def _best_has(method: str) -> Callable[[Any], bool]:
    return lambda search: hasattr(getattr(search, "best_estimator_", search.estimator), method)


class DiffusionSearch(
    MetaEstimatorMixin,
    TransformerMixin,
    BaseEstimator,
    auto_wrap_output_keys=None,  # type: ignore[call-arg]
):
    """Find the best parameters of a filter or a Pipeline, with Optuna.

    One run of a diffusion passes through every iteration count. So a trial samples the other
    parameters, and reads the best ``n_iter`` off its run.

    Parameters
    ----------
    estimator : transformer or Pipeline
        What to tune. It is not changed. A Pipeline may end in a classifier or a regressor.
    param_distributions : dict or list of dicts, optional
        For each parameter (``step__K`` in a Pipeline) a list, a `skdiffusion.filters.Range`, an
        Optuna distribution, or SciPy's ``uniform``, ``loguniform`` or ``randint``. By default each
        filter supplies ranges scaled to the data. A list of dicts gives alternatives, and
        ``{"step": [A(), B()]}`` alone tunes each filter over its own ranges. No ``dt`` above the
        stability limit is tried.
    scoring : str, callable, list or dict, default="psnr"
        What to maximise, as a mean over the images: "psnr", "ssim", "dice", a function of
        ``(reference, image)``, a scikit-learn scorer or its name, or an import path, with "-"
        before it for an error. Several explore the Pareto front, and the first picks the winner.
        A classifier or a regressor has its own score by default.
    n_trials : int or None, default=50
        The number of runs, counting those already in `storage`. None runs a whole grid, or until
        the `timeout`.
    sampler : {"tpe", "random", "grid"} or an Optuna sampler, default="tpe"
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
        Seeds the samplers that are given by name.
    data_range : float, optional
        The span of values that PSNR and SSIM assume. By default it follows from the clean images,
        as in `skdiffusion.metrics.default_data_range`.
    cv : int, splitter or iterable of (train, test), optional
        Folds of the images, as in GridSearchCV. By default there are none, or five for a Pipeline
        that ends in a classifier or a regressor.
    shortcuts : bool, default=True
        With False, every trial is scored at every ``n_iter``, on all the images.
    initial_params : list of dicts, optional
        Starting points, which are tried first. They need not name every parameter.
    timeout : float, optional
        Start no trial after this many seconds.
    callbacks : list of callables, optional
        Each is called with the study and the trial that has just ended, as in Optuna, and may call
        ``study.stop()``.
    verbose : bool or int, default=False
        Show a progress bar.

    Attributes
    ----------
    best_params_ : dict
        The winner's parameters, with the best of all iteration counts.
    best_score_ : float
        The winner's mean score on the first metric, unclipped: over the images, or the folds.
    best_estimator_ : estimator
        A copy of `estimator` with `best_params_`, fitted to all the images.
    best_index_ : int
        The winner's row in `cv_results_`.
    cv_results_ : dict
        A row per candidate, in GridSearchCV's layout, with "trial", "state", "cut_short" and
        "reason" added. Without folds, ``std_test_score`` is the deviation over the images.
    curves_ : list of dict or None
        For each row, the mean scores along its run: "param", "n_iter" and a list for each metric.
    candidate_scores_ : list of dict or None
        For each row and metric, the score of each image; of each fold, if a step learns.
    image_scores_, noisy_scores_ : dict
        The same for the winner, and the PSNR or SSIM of the images as they were given.
    held_out_score_ : float or None
        With folds, what to expect on new images: each fold is scored with the candidate that wins
        without it. `best_score_` is higher by the luck of choosing.
    held_out_scores_ : dict or None
        The same for each metric and image.
    n_splits_ : int
        The number of folds, if there are any.
    study_ : optuna.Study
        The trials, with the same numbers, parameters and scores as in `cv_results_`.
    metrics_ : tuple of str
        The names of the metrics.
    data_range_ : float or None
        The span of values that PSNR and SSIM used, and that `score` uses.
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
        param_distributions: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
        *,
        scoring: Any = "psnr",
        n_trials: int | None = 50,
        sampler: str | BaseSampler = "tpe",
        storage: StorageLike = None,
        study_name: str | None = None,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = None,
        data_range: float | None = None,
        cv: Any = None,
        shortcuts: bool = True,
        initial_params: Sequence[Mapping[str, Any]] | None = None,
        timeout: float | None = None,
        callbacks: Sequence[Callable[[Study, FrozenTrial], None]] | None = None,
        verbose: bool | int = False,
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
        self.cv = cv
        self.shortcuts = shortcuts
        self.initial_params = initial_params
        self.timeout = timeout
        self.callbacks = callbacks
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Search on the noisy images X and their references y: clean images, masks or labels.

        Without y, PSNR is estimated from X alone, by Stein's unbiased risk estimate. `groups` goes
        to the splitter, as GroupKFold needs it.
        """
        self._check_params()
        settings = self._settings(groups)
        task = Task(X, y, Layout.of(self.estimator), self._metrics(), self.data_range)
        task.check_scales()
        alternatives = read_alternatives(self.estimator, self.param_distributions, X, y)
        search = Search(self.estimator, alternatives, task, settings)
        storage = Storage.open(self.storage)
        with storage.in_use():
            search.open(storage, self.study_name or type(self.estimator).__name__)
            # Set first, so that the finished trials can be read after an interrupt.
            self.study_ = search.ledger.study
            with (
                progress_bar(search.total, task.names[0]) if self.verbose else nullcontext() as bar
            ):
                results = search.run(effective_n_jobs(self.n_jobs), bar)
        self._keep(results, task)
        for message in results.warnings:
            warnings.warn(message, UserWarning, stacklevel=2)
        return self

    @available_if(_best_has("transform"))
    def transform(self, X: Any) -> Any:
        """Apply `best_estimator_`."""
        return self._best.transform(X)

    @available_if(_best_has("predict"))
    def predict(self, X: Any) -> Any:
        """Predict with `best_estimator_`."""
        return self._best.predict(X)

    @available_if(_best_has("predict_proba"))
    def predict_proba(self, X: Any) -> Any:
        """Return the class probabilities of `best_estimator_`."""
        return self._best.predict_proba(X)

    @available_if(_best_has("decision_function"))
    def decision_function(self, X: Any) -> Any:
        """Return the decision function of `best_estimator_`."""
        return self._best.decision_function(X)

    @available_if(_best_has("get_feature_names_out"))
    def get_feature_names_out(self, input_features: Sequence[str] | None = None) -> np.ndarray:
        """Return the names of the columns that `best_estimator_` gives."""
        return self._best.get_feature_names_out(input_features)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose the container that `transform` returns, as for a Pipeline's steps."""
        for estimator in (self.estimator, getattr(self, "best_estimator_", self.estimator)):
            estimator.set_output(transform=transform)
        return self

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the mean score of `best_estimator_` on these images, on the first metric."""
        best = self._best
        task = Task(X, y, Layout.of(best), self._metrics()[:1], self.data_range_)
        scores = assess(best, task).scores[:, 0]
        if sample_weight is not None and len(sample_weight) != len(scores):
            raise ValueError("sample_weight needs a score for each image, and a weight for each.")
        return float(np.average(scores, weights=sample_weight))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters. A password in `storage` is there, but does not print."""
        return super().get_params(deep) | {"storage": to_show(self.storage)}

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "best_estimator_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if predicts(self.estimator):
            inner = get_tags(self.estimator)
            tags.estimator_type = inner.estimator_type
            tags.classifier_tags, tags.regressor_tags = inner.classifier_tags, inner.regressor_tags
        return tags

    def __getstate__(self) -> dict[str, Any]:
        """A fitted search is pickled with its trials, and without its database or password."""
        state = dict(super().__getstate__())
        if "study_" in state:
            state |= {"study_": detached(self.study_), "storage": to_pickle(self.storage)}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of an earlier release gets the defaults of what came later."""
        later = dict(DiffusionSearch(None).__dict__)
        if "best_estimator_" in state:
            later |= {"held_out_score_": None, "held_out_scores_": None, "_refits": False}
            later["candidate_scores_"] = [None] * len(state["curves_"])
        super().__setstate__(later | state)

    @property
    def _best(self) -> Any:
        check_is_fitted(self)
        return self.best_estimator_

    def _metrics(self) -> tuple[Metric, ...]:
        scoring = "psnr" if self.scoring is None else self.scoring
        uses_own = scoring == "psnr" and predicts(self.estimator)
        return read_scoring(own_score(self.estimator) if uses_own else scoring)

    def _settings(self, groups: Any) -> Settings:
        return Settings(
            sampler=self.sampler,
            n_trials=self.n_trials,
            seed=int(check_random_state(self.random_state).randint(2**31 - 1)),
            timeout=self.timeout,
            shortcuts=self.shortcuts,
            cv=self.cv,
            groups=groups,
            initial_params=self.initial_params or (),
            callbacks=self.callbacks or (),
        )

    def _keep(self, results: Results, task: Task) -> None:
        self.best_index_ = results.best_index
        self.best_params_ = results.best.params
        self.best_score_ = results.best.mean()
        self.best_estimator_ = results.best_estimator
        self.cv_results_ = results.table()
        self.curves_ = results.curves()
        self.candidate_scores_ = results.candidate_scores()
        self.image_scores_ = results.image_scores
        self.noisy_scores_ = {} if results.folds.refits else task.input_scores()
        self.held_out_score_ = results.held_out_score
        self.held_out_scores_ = results.held_out
        self.metrics_ = task.names
        self.data_range_ = task.data_range
        self.estimated_ = task.estimated
        self.seconds_per_image_ = results.seconds_per_image
        self._preview = _preview(task)
        self._warnings = results.warnings
        self._refits = results.folds.refits
        for name in ("n_splits_", *_FITTED_BY_STEPS):
            self.__dict__.pop(name, None)
            if name in _FITTED_BY_STEPS and hasattr(self.best_estimator_, name):
                setattr(self, name, getattr(self.best_estimator_, name))
        if results.folds.holds_out:
            self.n_splits_ = len(results.folds.splits)

    def _check_params(self) -> None:
        estimator, data_range = self.estimator, self.data_range
        has_output = hasattr(estimator, "transform") or hasattr(estimator, "predict")
        if isinstance(estimator, type) or not (has_output and hasattr(estimator, "get_params")):
            raise TypeError(
                "estimator must be a transformer, such as PeronaMalik(), or a Pipeline, "
                f"not {estimator!r}."
            )
        if self.n_jobs is not None and not (isinstance(self.n_jobs, Integral) and self.n_jobs):
            raise ValueError(f"n_jobs must be a whole number other than 0, not {self.n_jobs!r}.")
        if data_range is not None and not (
            isinstance(data_range, Real) and 0 < float(data_range) < math.inf
        ):
            raise ValueError(f"data_range must be a positive number, not {data_range!r}.")


def score_images(search: DiffusionSearch, X: Any, y: Any) -> dict[str, list[float]]:
    """Score a fitted search's winner on other images, with its own metrics and data range."""
    task = Task(X, y, Layout.of(search.best_estimator_), search._metrics(), search.data_range_)
    return by_metric(task.names, assess(search.best_estimator_, task).scores)


def _preview(task: Task) -> tuple[np.ndarray, np.ndarray | None]:
    """Copy the middle of the first sample, in the user's own axis order."""

    def middle(original: np.ndarray) -> np.ndarray:
        side = _PREVIEW_SIDE if task.layout.ndim < 3 else _PREVIEW_SIDE // 4
        starts = (max(length - side, 0) // 2 for length in original.shape)
        return original[tuple(slice(start, start + side) for start in starts)].copy()

    clean = None if task.clean is None else middle(task.clean.originals[0])
    return middle(task.noisy.originals[0]), clean
