"""What the page's script draws its charts from."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, colors

from skdiffusion.report import _format
from skdiffusion.report._grid import LOG_RATIO, Grid
from skdiffusion.report._model import Condition, Example, Method, Report
from skdiffusion.report._pictures import Album, aspect
from skdiffusion.report._ranking import Ranking

_PALETTE_SIZE = 64


def page_data(report: Report, levels: list[dict[str, Any]]) -> dict[str, Any]:
    basis = "validation " if report.cross_validated else "training "
    return {
        "title": report.title,
        "metrics": [_metric(name, basis) for name in report.metrics],
        "rounds": report.rounds,
        "timedPer": report.timed_per,
        "methodsTimedPer": report.methods_timed_per,
        "logRatio": LOG_RATIO,
        "palette": list(map(colors.to_hex, colormaps["viridis"](np.linspace(0, 1, _PALETTE_SIZE)))),
        "levels": levels,
    }


def _metric(name: str, basis: str = "") -> dict[str, Any]:
    return {
        "name": name,
        "heading": basis + _format.metric_heading(name),
        "decimals": _format.DECIMALS.get(name),
    }


def level_data(
    condition: Condition, ranking: Ranking | None, album: Album, methods: dict[int, dict[str, Any]]
) -> dict[str, Any]:
    data: dict[str, Any] = {
        "label": condition.label,
        "methods": methods,
        "crop": condition.crop and _crop(condition.crop, album),
        "standings": [],
    }
    if ranking is None:
        return data
    standings = [
        {"name": row.name, "score": row.mean(ranking.metric), "seconds": row.seconds}
        for row in ranking.methods
        if row.seconds
    ]
    return data | {"metric": _metric(ranking.metric), "standings": standings}


def _crop(crop: Example, album: Album) -> dict[str, Any]:
    return {
        "noisy": album.add_crop(crop.noisy),
        "clean": None if crop.clean is None else album.add_crop(crop.clean),
        "aspect": aspect(crop.noisy),
    }


def method_data(method: Method, grid: Grid, metrics: Sequence[str], album: Album) -> dict[str, Any]:
    """Describe a method's search. Values and reasons are listed once, and given by position."""
    axes, names = list(grid.axes.values()), list(grid.axes)
    reasons = {each.reason: 0 for each in method.candidates}
    reasons = {reason: place for place, reason in enumerate(reasons)}
    crops = {(crop.candidate, crop.n_iter): album.add_crop(crop.picture) for crop in method.crops}
    return {
        "name": method.name,
        "chosen": grid.chosen,
        "spreadOver": method.spread_over,
        "axes": [
            {
                "name": axis.name,
                "values": axis.values,
                "bands": axis.bands,
                "labels": axis.labels,
                "isBinned": axis.is_binned,
                "isFree": axis.name in grid.free,
            }
            for axis in axes
        ],
        "steps": names.index(grid.steps) if grid.steps in names else None,
        "reasons": list(reasons),
        "candidates": [
            {
                "trial": each.trial,
                "at": [axis.place(each.params) for axis in axes],
                "scores": [each.scores.get(metric, math.nan) for metric in metrics],
                "state": each.state,
                "reason": reasons[each.reason],
                "round": each.round,
                **_present(
                    spread=each.spread,
                    seconds=each.seconds,
                    gap=each.gap,
                    isTied=each.is_tied or None,
                    isCutShort=each.cut_short or None,
                    picture=crops.get((index, None)),
                ),
            }
            for index, each in enumerate(method.candidates)
        ],
        # The candidate, the place of the step count, the score and the picture.
        "passed": [
            [
                each.candidate,
                grid.axes[grid.steps].place(each.params),
                float(np.format_float_scientific(each.score, 6)),
                crops.get((each.candidate, each.n_iter)),
            ]
            for each in grid.passed
            if grid.steps
        ],
    }


def _present(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}
