"""Everything that a report shows, as plain data.

A `Report` holds one `Condition` per noise level (or one for real pairs), a condition holds one
`Method` per filter or pipeline, and a method holds its `Trial`s. Scores are keyed by metric name
("psnr", "ssim", or any other), higher is better, and infinity and NaN are allowed.

The functions that make and use these records:

- ``_trials.read_trials(cv_results, curves=None, *, metric="score") -> list[Trial]``, from a
  search's ``cv_results_`` and ``curves_``.
- ``_trials.plain_params(params) -> dict[str, Value]``, for `Method.params`.
- ``_code.python_source(estimator) -> str``, the imports and the call that rebuild an estimator
  or a Pipeline.
- ``_pictures.excerpt(sample) -> Picture``, the small part of a sample that a report shows.
- ``_provenance.versions() -> dict[str, str]``.
- ``_storage.save_report(report, directory) -> Path`` and ``load_report(directory) -> Report``:
  one versioned file, written atomically, with no pickle.
- ``_page.render_report(report, path) -> Path``, which writes the self-contained page atomically.
"""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

Value: TypeAlias = bool | int | float | str | None
"""A parameter's value. Anything else, such as a tuple or an estimator, is kept as its text."""

Picture: TypeAlias = np.ndarray
"""What `excerpt` returns: (channels, length) or (channels, height, width), in the data's units."""

ImageScores: TypeAlias = dict[str, list[float]]
"""For each metric, one score per image, in the order of `Condition.image_names`."""


@dataclass(kw_only=True)
class Curve:
    """Mean scores along one run, as far as it went."""

    param: str
    """The name of the parameter that counts the steps, such as "n_iter" or "smooth__n_iter"."""
    n_iter: list[int]
    scores: dict[str, list[float]]


@dataclass(kw_only=True)
class Trial:
    """One candidate of a search, scored on the images that the search was given."""

    number: int
    params: dict[str, Value]
    scores: dict[str, float]
    state: Literal["complete", "pruned", "failed"] = "complete"
    reason: str | None = None
    """Why it failed."""
    curve: Curve | None = None


@dataclass(kw_only=True)
class Example:
    """One image to look at. Each method's result for it is in `Method.results`."""

    name: str
    noisy: Picture
    clean: Picture | None = None


@dataclass(kw_only=True)
class Method:
    """One filter or pipeline, with the parameters chosen for one condition."""

    name: str
    params: dict[str, Value] = field(default_factory=dict)
    """The values that the search chose, named as in `Trial.params`."""
    code: str = ""
    image_scores: ImageScores = field(default_factory=dict)
    seconds_per_image: float | None = None
    baseline: bool = False
    trials: list[Trial] = field(default_factory=list)
    best_trial: int | None = None
    """The number of the chosen trial. None means the best complete one by the first metric."""
    warnings: list[str] = field(default_factory=list)
    """Whole sentences, such as that a best value lies on the edge of its range."""
    results: list[Picture] = field(default_factory=list)
    """One picture for each of `Condition.examples`, or none at all."""
    failure: str | None = None
    """Why the method has no result. It is then listed, but not ranked."""


@dataclass(kw_only=True)
class Condition:
    """One noise level, or one set of real pairs, and the methods compared on it."""

    label: str
    """Short, such as "σ = 25" or "real noise"."""
    methods: list[Method]
    image_names: list[str] = field(default_factory=list)
    noisy_scores: ImageScores = field(default_factory=dict)
    """The scores of the unfiltered input."""
    examples: list[Example] = field(default_factory=list)
    """Two or three are enough. A large report shows only the first."""


@dataclass(kw_only=True)
class Report:
    """A study, or a single search."""

    title: str
    metrics: list[str]
    """What the search maximised. Methods are ranked by the first; two give a Pareto front."""
    conditions: list[Condition]
    scored_on: Literal["test", "training", "given"] = "test"
    """Where the per-image scores come from: images held out from the search, the images that it
    was tuned on, or images of which that is not known."""
    estimated: bool = False
    """True if there was no clean image, so that every score is an estimate."""
    cross_validated: bool = False
    """True if the trials' scores are means over validation folds, not training scores."""
    data_range: float | None = None
    seed: int | None = None
    config: str | None = None
    """The text of the study's TOML file. It is shown as it is, so it must hold no password."""
    versions: dict[str, str] = field(default_factory=dict)
    facts: dict[str, str] = field(default_factory=dict)
    """More rows for the last section, such as {"Training images": "40 of train400"}."""
    credits: list[str] = field(default_factory=list)
    """Whose images these are, one sentence for each data set."""
    warnings: list[str] = field(default_factory=list)
    """Whole sentences about the study as a whole, shown at the top."""
