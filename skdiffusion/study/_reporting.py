"""A finished study, as the data that a report shows."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from skdiffusion._gate import Layout
from skdiffusion.report._internal import (
    Condition,
    Method,
    Report,
    Scene,
    add_crops,
    compare_with_winner,
    count,
    python_source,
    read_candidates,
    versions,
)
from skdiffusion.study._images import Images
from skdiffusion.study._outputs import Outcome
from skdiffusion.study._testing import Examination
from skdiffusion.tuning._internal import Results


def level_label(level: float | None) -> str:
    return "real noise" if level is None else f"σ = {level:g}"


def condition(images: Images, outcomes: Sequence[Outcome], examination: Examination) -> Condition:
    found = Condition(
        label=level_label(outcomes[0].level),
        methods=[_method(outcome) for outcome in outcomes],
        image_names=list(images.test.names),
        noisy_scores=examination.noisy.scores,
        examples=examination.examples,
    )
    noisy, clean = images.pair(images.train, 0, outcomes[0].level)
    layout = Layout(ndim=images.config.data.ndim)
    scene = Scene(images.train.names[0], layout, [noisy], None if clean is None else [clean])
    builders = [partial(_estimator, each.results) if each.results else None for each in outcomes]
    add_crops(found, builders, images.metric_names[0], scene, 1 / len(images.levels))
    return found


def _estimator(results: Results, candidate: int) -> Any:
    return results.estimator_for(results.rows[candidate])


def report(images: Images, conditions: list[Condition], config_text: str) -> Report:
    config, train, test = images.config, images.train, images.test
    facts = {
        "Training images": f"{len(train.names)} of {config.data.train}",
        "Test images": f"{len(test.names)} of {config.data.test or config.data.train}",
        "Noise": f"{config.data.noise.kind}, unclipped" if config.data.noise else "the images' own",
        "Results": f"clipped to 0–{images.data_range:g}" if images.test_clip else "not clipped",
        "Sampler": config.search.sampler,
    }
    if images.degradation:
        facts["Before the noise"] = ", then ".join(map(repr, images.degradation))
    if config.search.cv:
        facts["Validation folds"] = str(config.search.cv)
    return Report(
        title=config.name,
        metrics=images.metric_names,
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
    method.code, method.best_index = python_source(results.best_estimator), results.best_index
    method.candidates = read_candidates(results.table(), results.metrics, results.curves())
    scores, folds = results.candidate_scores(), results.folds
    n_pairs = compare_with_winner(method.candidates, scores, results.best_index, results.metrics[0])
    method.paired_over = count(n_pairs, "fold" if folds.refits else "image")
    method.spread_over = "folds" if folds.holds_out else "images"
    method.held_out = results.held_out_score
    return method
