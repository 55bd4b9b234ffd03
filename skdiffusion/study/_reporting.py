"""A finished study, as the data that a report shows."""

from collections.abc import Sequence

import numpy as np

from skdiffusion.report._internal import (
    Condition,
    Method,
    Report,
    python_source,
    read_trials,
    versions,
)
from skdiffusion.study._images import Images
from skdiffusion.study._outputs import Outcome
from skdiffusion.study._testing import Examination


def level_label(level: float | None) -> str:
    return "real noise" if level is None else f"σ = {level:g}"


def condition(images: Images, outcomes: Sequence[Outcome], examination: Examination) -> Condition:
    return Condition(
        label=level_label(outcomes[0].level),
        methods=[_method(outcome) for outcome in outcomes],
        image_names=list(images.test.names),
        noisy_scores=examination.noisy.scores,
        examples=examination.examples,
    )


def report(images: Images, conditions: list[Condition], config_text: str) -> Report:
    config, train, test = images.config, images.train, images.test
    facts = {
        "Training images": f"{len(train.names)} of {config.data.train}",
        "Test images": f"{len(test.names)} of {config.data.test or config.data.train}",
        "Noise": f"{config.data.noise.kind}, unclipped" if config.data.noise else "the images' own",
        "Results": f"clipped to 0–{images.data_range:g}" if images.clip else "not clipped",
        "Sampler": config.search.sampler,
    }
    return Report(
        title=config.name,
        metrics=list(config.search.metric),
        conditions=conditions,
        scored_on="test" if images.held_out else "training",
        estimated=images.estimated,
        data_range=images.data_range,
        seed=config.seed,
        config=config_text,
        versions=versions(),
        facts=facts,
        credits=list(dict.fromkeys(part.credit for part in (train, test) if part.credit)),
        warnings=images.warnings,
    )


def _method(outcome: Outcome) -> Method:
    marks, results = outcome.marks, outcome.results
    method = Method(
        name=outcome.method.name,
        baseline=outcome.method.is_baseline,
        params=outcome.params,
        image_scores=marks.scores,
        seconds_per_image=float(np.mean(marks.seconds)) if marks.seconds else None,
        warnings=outcome.warnings,
        results=marks.pictures,
        failure=marks.failure,
    )
    if results is None:
        return method
    method.code, method.best_trial = python_source(results.best_estimator), results.best_index
    method.trials = read_trials(results.table(), results.curves(), metric=results.metrics[0])
    for trial, row in zip(method.trials, results.rows, strict=True):
        trial.state, trial.reason = row.state, row.reason
    return method
