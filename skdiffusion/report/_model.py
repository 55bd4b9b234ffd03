"""Everything that a report shows, as plain data.

A `Report` holds one `Condition` per noise level (or one for real pairs), a condition holds one
`Method` per filter or pipeline, and a method holds its `Candidate`s. Scores are keyed by metric
name ("psnr", "ssim", or any other), higher is better, and infinity and NaN are allowed.

These records are stored. A new field needs a default, and any other change needs a migration in
`_storage.py`.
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
class Candidate:
    """One row of `cv_results_`: a setting, scored on the images that the search was given."""

    trial: int
    """The search's own number. The candidates that one run passes through share it."""
    params: dict[str, Value]
    scores: dict[str, float]
    state: Literal["complete", "pruned", "failed"] = "complete"
    cut_short: bool = False
    """True if its run stopped before the last iteration count."""
    reason: str | None = None
    """Why it failed, was pruned or was cut short."""
    curve: Curve | None = None
    """Of a run's candidates, only the first holds it."""
    spread: float | None = None
    """The standard deviation of the first metric, over `Method.spread_over`."""
    seconds: float | None = None
    """For one `Report.timed_per`."""
    gap: tuple[float, float] | None = None
    """The 95% interval of its first score minus that of the search's winner."""
    round: int = 0
    """Its place in `Report.rounds`. Scores of different rounds cannot be compared."""

    @property
    def is_tied(self) -> bool:
        return self.gap is not None and self.gap[0] <= 0 <= self.gap[1]


@dataclass(kw_only=True)
class Crop:
    """What one setting does to `Condition.crop`."""

    candidate: int
    n_iter: int | None = None
    """Set if the setting lies along the candidate's curve, and is not the candidate itself."""
    picture: Picture
    """In 8 bits, from black to white."""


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
    """The values that the search chose, named as in `Candidate.params`."""
    code: str = ""
    image_scores: ImageScores = field(default_factory=dict)
    seconds_per_image: float | None = None
    baseline: bool = False
    candidates: list[Candidate] = field(default_factory=list)
    best_index: int | None = None
    """The chosen candidate's position. None means the best complete one by the first metric."""
    spread_over: str = "images"
    paired_over: str = ""
    """What `Candidate.gap` pairs, such as "4 images"."""
    held_out: float | None = None
    """The cross-validated first score of a method that had a search to itself."""
    crops: list[Crop] = field(default_factory=list)
    """The most wanted first."""
    warnings: list[str] = field(default_factory=list)
    """Whole sentences, such as that a best value lies on the edge of its range."""
    results: list[Picture] = field(default_factory=list)
    """One picture for each of `Condition.examples`, or none at all."""
    failure: str | None = None
    """Why the method has no result. It is then listed, but not ranked."""

    @property
    def n_trials(self) -> int:
        return len({candidate.trial for candidate in self.candidates})

    @property
    def n_candidates(self) -> int:
        return sum(candidate.round == 0 for candidate in self.candidates)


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
    crop: Example | None = None
    """The small picture on which settings are shown, in 8 bits."""
    chosen: int | None = None
    """If all methods come from one search, the position of the one that it chose."""
    held_out: ImageScores = field(default_factory=dict)
    """That search's scores, each from the candidate that won without the image's fold."""
    held_out_score: float | None = None
    """The mean of its folds on the first metric."""


@dataclass(kw_only=True)
class Report:
    """A study, or a single search."""

    title: str
    metrics: list[str]
    """What the search maximised. Methods are ranked by the first; two give a Pareto front."""
    conditions: list[Condition]
    scored_on: Literal["test", "training", "given", "folds"] = "test"
    """Where the per-image scores come from: images held out from the search, the images that it
    was tuned on, or images of which that is not known. With "folds" they are per fold instead."""
    estimated: bool = False
    """True if there was no clean image, so that every score is an estimate."""
    cross_validated: bool = False
    """True if the candidates' scores are means over validation folds, not training scores."""
    timed_per: Literal["image", "fold"] = "image"
    rounds: list[str] = field(default_factory=list)
    """What each round of a halving search had to work with, such as "8 samples"."""
    data_range: float | None = None
    seed: int | None = None
    config: str | None = None
    """The text of the study's TOML file."""
    versions: dict[str, str] = field(default_factory=dict)
    facts: dict[str, str] = field(default_factory=dict)
    """More rows for the last section, such as {"Training images": "40 of train400"}."""
    credits: list[str] = field(default_factory=list)
    """Whose images these are, one sentence for each data set."""
    warnings: list[str] = field(default_factory=list)
    """Whole sentences about the study as a whole, shown at the top."""

    @property
    def methods_timed_per(self) -> str:
        """Methods that were not run on images have the time of their best candidate."""
        return self.timed_per if self.scored_on == "folds" else "image"
