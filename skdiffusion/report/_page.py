"""From a `Report` to its page."""

import operator
import os
from collections import Counter
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import get_lexer_by_name

from skdiffusion._atomic import atomic_path
from skdiffusion.report import _chart_data, _format
from skdiffusion.report._candidates import ranked_candidates
from skdiffusion.report._grid import Grid
from skdiffusion.report._model import Candidate, Condition, Method, Report
from skdiffusion.report._pictures import Album, ExampleView, with_fewer_crops, within_budget
from skdiffusion.report._ranking import Ranking, rank
from skdiffusion.report._secrets import without_passwords

# Rows of all tables of candidates together, and of each table of images.
_CANDIDATE_ROWS = 600
_IMAGE_ROWS = 500
_MOST_REASONS = 5
# Small enough to send as an attachment.
_PAGE_BYTES = 7_500_000


@dataclass
class _MethodView:
    method: Method
    index: int
    key: int
    """The same for a method in every condition, so that it stays selected across them."""
    grid: Grid
    chosen: Candidate | None
    ranked: list[Candidate]
    failures: list[tuple[str | None, int]]

    @property
    def interest(self) -> tuple[int, int]:
        """How much its map shows. K against iterations is the classic one."""
        names = {name.rpartition("__")[2] for name in self.grid.shown}
        return len(self.grid.shown), names == {"K", "n_iter"}


@dataclass
class _ConditionView:
    condition: Condition
    ranking: Ranking | None
    methods: list[_MethodView]
    """Best first."""
    examples: list[ExampleView]
    data: dict[str, Any]

    @property
    def winner(self) -> int | None:
        """The key of the method that holds the one winning candidate, if there is one."""
        index = 0 if len(self.methods) == 1 else self.condition.chosen
        return next((view.key for view in self.methods if view.index == index), None)

    @property
    def has_held_out(self) -> bool:
        return any(method.held_out is not None for method in self.condition.methods)

    @property
    def rival(self) -> str:
        """What the candidates are compared with."""
        return "this method's best" if self.winner is None else "the winner"

    @property
    def opening(self) -> dict[str, str]:
        """The keys of the methods that are shown until the reader picks one."""
        if not self.methods:
            return {}
        # Of equals, the first in the config. A search that chose a method opens on that one.
        explored = max(
            self.methods,
            key=lambda view: (
                view.key == self.winner and bool(view.grid.shown),
                view.interest,
                -view.index,
            ),
        )
        return {"method": str(self.methods[0].key), "explored": str(explored.key)}


def render_report(report: Report, path: str | os.PathLike[str]) -> Path:
    """Write the report as one HTML file that needs no other, and return its path."""
    report = without_passwords(within_budget(report))
    page = _render(report)
    while len(page) > _PAGE_BYTES and (smaller := with_fewer_crops(report)):
        report, page = smaller, _render(smaller)
    with atomic_path(path) as draft:
        draft.write_bytes(page)
    return Path(path)


def _render(report: Report) -> bytes:
    album = Album(report)
    every_method = [method for condition in report.conditions for method in condition.methods]
    names = list(dict.fromkeys(method.name for method in every_method))
    views = [_view(condition, report.metrics, names, album) for condition in report.conditions]
    levels = [
        view.data | {"opening": view.opening, "winner": view.winner, "rival": view.rival}
        for view in views
    ]
    template = _environment().get_template("page.html")
    page = template.render(
        report=report,
        views=views,
        names=names,
        every_method=every_method,
        album=album,
        data=_chart_data.page_data(report, levels),
        candidate_rows=max(10, _CANDIDATE_ROWS // max(len(every_method), 1)),
        image_rows=_IMAGE_ROWS,
    )
    # A file name that is not valid Unicode must not cost the whole report.
    return page.encode(errors="replace")


def _view(
    condition: Condition, metrics: list[str], names: list[str], album: Album
) -> _ConditionView:
    ranking = rank(condition, metrics)
    places = {row.index: place for place, row in enumerate(ranking.methods if ranking else [])}
    methods, searches = [], {}
    for index, method in enumerate(condition.methods):
        grid, key = Grid(method, metrics[0]), names.index(method.name)
        failed = Counter(each.reason for each in method.candidates if each.state == "failed")
        chosen = None if grid.chosen is None else method.candidates[grid.chosen]
        ranked = ranked_candidates(method.candidates, metrics[0])
        failures = failed.most_common(_MOST_REASONS)
        methods.append(_MethodView(method, index, key, grid, chosen, ranked, failures))
        searches[key] = _chart_data.method_data(method, grid, metrics, album)
    methods.sort(key=lambda view: places.get(view.index, len(places)))
    examples = album.add_examples(condition)
    data = _chart_data.level_data(condition, ranking, album, searches)
    return _ConditionView(condition, ranking, methods, examples, data)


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
        named_score=_format.named_score,
        pick=operator.getitem,  # Jinja would read a dot in a metric's name as a path
        value=_format.value,
        seconds=_format.seconds,
        counted=_format.count,
        sort_key=_format.sort_key,
        label=_format.metric_label,
        heading=_format.metric_heading,
        highlight=_highlight,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment
