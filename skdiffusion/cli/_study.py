"""The `run` and `report` commands."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from skdiffusion.cli._errors import one_message

if TYPE_CHECKING:
    from skdiffusion.study._internal import Outcome, Study


def run(
    config: Annotated[
        Path | None,
        typer.Argument(metavar="CONFIG", help="A study's TOML file. Without one, the quickstart."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="The folder for the results.", show_default="results/NAME"
        ),
    ] = None,
    jobs: Annotated[
        int, typer.Option(metavar="N", help="Trials to run at once; -1 is one per core.")
    ] = 1,
    storage: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            help="A database through which machines share the study, such as postgresql://host/db.",
            show_default="a journal file in DIR",
        ),
    ] = None,
) -> None:
    """Tune and compare the methods of a study. Run it again to continue."""
    with one_message():
        from skdiffusion.study._internal import Study

        study = Study(config, out)
        outcomes = _run_with_progress(study, jobs, storage)
        _summarise(study, outcomes)
    failed = [outcome for outcome in outcomes if outcome.marks.failure is not None]
    for outcome in failed:
        print(f"Error: {outcome.method.name}: {outcome.marks.failure}", file=sys.stderr)
    if failed:
        raise typer.Exit(1)


def report(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="The folder that `run` wrote.")],
) -> None:
    """Rebuild a study's report.html, without running anything."""
    with one_message():
        from skdiffusion.study._internal import rebuild_report

        print(f"Report: {rebuild_report(directory)}")


def _run_with_progress(study: "Study", jobs: int, storage: str | None) -> "list[Outcome]":
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    label = TextColumn("{task.description}", markup=False)
    columns = BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), label
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("starting", total=None)

        def show(activity: str, done: int, total: int) -> None:
            # A log gets one line for each stage in place of the bar.
            if bar.disable and activity != bar.tasks[0].description:
                print(f"[{done / total:4.0%}] {_printable(activity)}", file=sys.stderr, flush=True)
            bar.update(task, description=activity, completed=done, total=total)

        return study.run(jobs, storage, show)


def _summarise(study: "Study", outcomes: "list[Outcome]") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    from skdiffusion.study._internal import result_rows, winner

    images, metric = study.images, study.images.metric_names[0]
    rows = result_rows(outcomes, images)
    names = dict.fromkeys(["psnr", "ssim", *images.metric_names])
    shown = [name for name in names if any(row[name] is not None for row in rows)]
    headings = (name.upper() if name in ("psnr", "ssim") else name for name in shown)
    numbers = (Column(name, justify="right") for name in ("sigma", *headings, "ms/image"))
    table = Table(
        Column("method", overflow="fold"),
        *numbers,
        Column("parameters", overflow="fold"),
        box=box.SIMPLE_HEAD,
    )
    for row in sorted(rows, key=lambda row: (row["sigma"] or 0, -(row[metric] or -1e9))):
        table.add_row(
            _printable(row["method"]),
            _text(row["sigma"], "g"),
            *(_text(row[name], ".2f" if name == "psnr" else ".4f") for name in shown),
            _text(row["seconds"] and 1000 * row["seconds"], ".1f"),
            "\n".join(f"{name}={_text(value, '.3g')}" for name, value in row["params"].items()),
        )
    n_test, n_train = len(images.test), len(images.train)
    scores = "Scores estimated without clean images" if images.estimated else "Mean scores"
    print(f"{scores}: {n_test} test images, after tuning on {n_train}.")
    Console(markup=False, highlight=False, emoji=False).print(table)
    for message in study.warnings(outcomes):
        print(f"Warning: {message}", file=sys.stderr)
    best = winner(outcomes, metric)
    if best is not None:
        print(_printable(f"Best:   {study.out / 'best.json'} ({best.method.name})"))
    print(_printable(f"Report: {study.out / 'report.html'}"))


def _text(value: Any, style: str) -> str:
    if value is None:
        return "-"
    return format(value, style) if isinstance(value, float) else str(value)


def _printable(text: str) -> str:
    """A Windows pipe's code page may lack a character."""
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
