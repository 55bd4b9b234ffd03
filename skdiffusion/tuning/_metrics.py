"""What a search maximises, from any of the ways to write `scoring`."""

import copy
import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, is_classifier
from sklearn.metrics import check_scoring, get_scorer, get_scorer_names, make_scorer

from skdiffusion._base import suggestion
from skdiffusion._import_path import resolve
from skdiffusion.metrics import psnr_scorer, ssim_scorer
from skdiffusion.tuning._describe import describe

#: The metrics that are compiled, and that need a data range.
METRICS = ("psnr", "ssim")


@dataclass(frozen=True)
class Metric:
    """One score; higher is better. PSNR and SSIM have neither `of_image` nor `of_estimator`."""

    name: str
    #: A function of (reference, image).
    of_image: Callable[[np.ndarray, np.ndarray], float] | None = None
    #: A function of (fitted estimator, X, y).
    of_estimator: Callable[[Any, Any, Any], float] | None = None
    #: What the user gave, by which a stored search recognises it.
    source: Any = None
    #: scikit-learn's metrics take a pixel for a sample. Everyone else's get the whole image.
    takes_rows: bool = False

    @property
    def is_compiled(self) -> bool:
        return self.of_image is None and self.of_estimator is None

    @property
    def needs_estimator(self) -> bool:
        return self.of_image is None and self.of_estimator is not None

    def compare(self, reference: Any, image: np.ndarray) -> float:
        """Score one image. The function gets copies, which it may keep or change."""
        assert self.of_image is not None
        pair = copy.deepcopy(reference), image.copy()
        return float(self.of_image(*(map(np.ravel, pair) if self.takes_rows else pair)))

    def __str__(self) -> str:
        text = self.name if self.source is None else describe(self.source)
        return self.name if text == self.name else f"{self.name} ({text})"


def read_scoring(scoring: Any) -> tuple[Metric, ...]:
    """Read one score, a list of them, or a dict that names them."""
    if isinstance(scoring, Mapping):
        metrics = [_renamed(_read(each), str(name)) for name, each in scoring.items()]
    else:
        given = scoring if isinstance(scoring, list | tuple) else [scoring]
        metrics = [_read(each) for each in given]
    names = [metric.name for metric in metrics]
    if not names or len(set(names)) < len(names):
        raise ValueError(
            f"scoring must be one or more scores with different names, not {names}. "
            "A dict gives each its name."
        )
    return tuple(metrics)


def own_score(estimator: Any) -> Metric:
    """The score of a classifier or a regressor, as GridSearchCV takes it by default."""
    name = "accuracy" if is_classifier(estimator) else "score"
    return Metric(name, of_estimator=check_scoring(estimator), takes_rows=True)


def are_compiled(metrics: Sequence[Metric]) -> bool:
    return all(metric.is_compiled for metric in metrics)


def dice(reference: np.ndarray, image: np.ndarray) -> float:
    """Dice's overlap of the pixels that are not zero. Two empty masks agree perfectly."""
    if reference.shape != image.shape:
        raise ValueError(f"The result has shape {image.shape}, but its mask {reference.shape}.")
    is_known = (reference == reference) & (image == image)
    truth, found = reference[is_known] != 0, image[is_known] != 0
    if len(np.unique(image[is_known][found])) > 1:
        raise ValueError(
            "Dice compares masks, but the result has more than two values. "
            "End the pipeline with a Threshold."
        )
    size = np.count_nonzero(truth) + np.count_nonzero(found)
    return 2 * np.count_nonzero(truth & found) / size if size else 1.0


def _renamed(metric: Metric, name: str) -> Metric:
    if name != metric.name and (metric.is_compiled or name in METRICS):
        raise ValueError(f'"psnr" and "ssim" keep their own names, but {name!r} is {metric}.')
    return replace(metric, name=name)


def _read(given: Any) -> Metric:
    if isinstance(given, Metric):
        return given
    if isinstance(given, str):
        return _read_name(given.strip())
    if given is psnr_scorer or given is ssim_scorer:
        return Metric("psnr" if given is psnr_scorer else "ssim")
    if not callable(given):
        raise TypeError(
            f"scoring must be a name, a function of (reference, image) or a scorer, not {given!r}."
        )
    # scikit-learn has no public way to ask a scorer for its function.
    function = getattr(given, "_score_func", None)
    if function is not None:
        sign = "neg_" if getattr(given, "_sign", 1) < 0 else ""
        of_image = functools.partial(_apply_scorer, given)
        source = [function, getattr(given, "_kwargs", {})]
        return Metric(sign + _name_of(function), of_image, given, source, _is_stock(function))
    if _count_required(given) >= 3:
        return Metric(_name_of(given), None, given, given, takes_rows=True)
    return Metric(_name_of(given), given, make_scorer(given), given, _is_stock(given))


def _read_name(text: str) -> Metric:
    name = text.lower()
    if name in METRICS:
        return Metric(name)
    if name == "dice":
        return replace(_read(dice), name=name, source=None)
    if name in get_scorer_names():
        return replace(_read(get_scorer(name)), name=name, source=None)
    if "." not in text and ":" not in text:
        known = [*METRICS, "dice", *get_scorer_names()]
        raise ValueError(
            'scoring must be "psnr", "ssim", "dice", the name of a scikit-learn scorer or an '
            f"import path, not {text!r}.{suggestion(name, known)}"
        )
    found = resolve(text.removeprefix("-"))
    return _read(make_scorer(found, greater_is_better=False) if text[0] == "-" else found)


def _name_of(function: Any) -> str:
    name = getattr(getattr(function, "func", function), "__name__", "")
    # Another function of that name must not pass for the compiled one.
    return "score" if not name.isidentifier() else f"own_{name}" if name in METRICS else name


def _count_required(function: Callable[..., Any]) -> int:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return 2
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)


def _is_stock(function: Any) -> bool:
    module = getattr(getattr(function, "func", function), "__module__", None) or ""
    return module.startswith("sklearn.")


class _Answer(ClassifierMixin, BaseEstimator):
    """Hands a finished result to a scorer, which insists on asking an estimator for it."""

    classes_ = np.array([0, 1])

    def predict(self, X: np.ndarray) -> np.ndarray:
        return X

    def decision_function(self, X: np.ndarray) -> np.ndarray:
        return X


def _apply_scorer(scorer: Any, reference: np.ndarray, image: np.ndarray) -> float:
    return scorer(_Answer(), image, reference)
