"""From a `Report` to its page."""

import os
from collections import Counter
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import jinja2
from markupsafe import Markup
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import get_lexer_by_name

from skdiffusion._atomic import atomic_path
from skdiffusion.report import _chart, _format
from skdiffusion.report._model import Condition, Method, Report, Trial
from skdiffusion.report._pictures import Album, ExampleView, within_budget
from skdiffusion.report._ranking import Ranking, rank
from skdiffusion.report._sensitivity import charts, varied_params
from skdiffusion.report._trials import chosen_trial, ranked_trials

# Rows of all trial tables together, and of each table of images.
_TRIAL_ROWS = 600
_IMAGE_ROWS = 500


@dataclass
class _MethodView:
    method: Method
    index: int
    key: int
    """The same for a method in every condition, so that it stays selected across them."""
    chosen: Trial | None
    ranked: list[Trial]
    varied: list[str]
    failures: list[tuple[str | None, int]]
    charts: list[_chart.Chart]


@dataclass
class _ConditionView:
    condition: Condition
    ranking: Ranking | None
    methods: list[_MethodView]
    """Best first."""
    examples: list[ExampleView]


def render_report(report: Report, path: str | os.PathLike[str]) -> Path:
    """Write the report as one HTML file that needs no other, and return its path."""
    report = within_budget(report)
    album = Album(report)
    every_method = [method for condition in report.conditions for method in condition.methods]
    names = list(dict.fromkeys(method.name for method in every_method))
    views = [_view(condition, report.metrics, names, album) for condition in report.conditions]
    template = _environment().get_template("page.html")
    page = template.render(
        report=report,
        views=views,
        names=names,
        album=album,
        trial_rows=max(10, _TRIAL_ROWS // max(len(every_method), 1)),
        image_rows=_IMAGE_ROWS,
    )
    with atomic_path(path) as draft:
        # A file name that is not valid Unicode must not cost the whole report.
        draft.write_text(page, encoding="utf-8", errors="replace")
    return Path(path)


def _view(
    condition: Condition, metrics: list[str], names: list[str], album: Album
) -> _ConditionView:
    ranking = rank(condition, metrics)
    places = {row.index: place for place, row in enumerate(ranking.methods if ranking else [])}
    methods = [
        _MethodView(
            method=method,
            index=index,
            key=names.index(method.name),
            chosen=chosen_trial(method, metrics[0]),
            ranked=ranked_trials(method.trials, metrics[0]),
            varied=varied_params(method.trials),
            failures=Counter(t.reason for t in method.trials if t.state == "failed").most_common(5),
            charts=charts(method, metrics),
        )
        for index, method in enumerate(condition.methods)
    ]
    methods.sort(key=lambda view: places.get(view.index, len(places)))
    return _ConditionView(condition, ranking, methods, album.add_examples(condition))


def _highlight(source: str, language: str) -> Markup:
    return Markup(highlight(source, get_lexer_by_name(language), HtmlFormatter(nowrap=True)))


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("skdiffusion.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        score=_format.score,
        value=_format.value,
        seconds=_format.seconds,
        counted=_format.count,
        sort_key=_format.sort_key,
        label=_format.metric_label,
        heading=_format.metric_heading,
        highlight=_highlight,
    )
    environment.globals.update(
        across=_chart.ACROSS,
        up=_chart.UP,
        colour_bar=", ".join(_chart.shade((step / 10) ** 2) for step in range(11)),
    )
    return environment
