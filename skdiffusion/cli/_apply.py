"""The `apply` command."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from skdiffusion.cli._errors import one_message

if TYPE_CHECKING:
    from rich.console import Console

    from skdiffusion._apply import Outcome


def _option(panel: str, name: str, metavar: str, help: str) -> Any:
    return typer.Option(name, metavar=metavar, help=help, rich_help_panel=panel, show_default=False)


_WHAT, _HOW = "What to run", "In place of what the file says"


def apply(
    input: Annotated[
        str,
        typer.Argument(
            metavar="INPUT", help="A PNG, JPEG, BMP, TIFF, NIfTI, .npy or Zarr image, or a folder."
        ),
    ],
    output: Annotated[
        str,
        typer.Argument(metavar="OUTPUT", help="A file, whose suffix is its format, or a folder."),
    ],
    filter_name: Annotated[
        str | None,
        _option(_WHAT, "--filter", "NAME", "One of `skdiffusion filters`. By default PeronaMalik."),
    ] = None,
    settings: Annotated[
        list[str] | None,
        _option(_WHAT, "--set", "NAME=VALUE", "A parameter, like K=20. May be repeated."),
    ] = None,
    pipeline: Annotated[
        Path | None,
        _option(
            _WHAT, "--pipeline", "FILE", "A study's best.json, in place of --filter and --set."
        ),
    ] = None,
    axes: Annotated[
        str | None,
        _option(
            _HOW,
            "--axes",
            "LETTERS",
            "One for each axis: X Y Z space, C channels, T time, N separate images. "
            "NYX filters a volume slice by slice.",
        ),
    ] = None,
    spacing: Annotated[
        str | None,
        _option(_HOW, "--spacing", "SIZES", "The voxel size in the order of the axes: 2,0.5,0.5."),
    ] = None,
    dtype: Annotated[
        str | None,
        _option(_HOW, "--dtype", "TYPE", "The output's type, like float32. Nothing is rescaled."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace outputs that exist.")
    ] = False,
    max_pixels: Annotated[
        float | None,
        _option("Options", "--max-pixels", "N", "The size limit: 1e9, or 1e12 Zarr to Zarr."),
    ] = None,
    scheduler: Annotated[
        str | None,
        _option("Options", "--scheduler", "ADDRESS", "Work on this dask.distributed cluster."),
    ] = None,
) -> None:
    """Filter an image file, or every image in a folder.

    With no options it denoises, choosing its parameters for each image.
    """
    with one_message(), _termination_as_interrupt():
        from rich.console import Console

        from skdiffusion._apply import is_folder, list_jobs

        jobs = list_jobs(input, output)

        from skdiffusion._apply import make_recipe, run_jobs

        recipe = make_recipe(
            filter_name=filter_name,
            settings=settings or [],
            pipeline=pipeline,
            axes=axes,
            spacing=spacing,
            dtype=dtype,
            max_pixels=max_pixels,
            overwrite=overwrite,
        )
        plain: Any = {"markup": False, "emoji": False, "highlight": False, "soft_wrap": True}
        console, errors = Console(**plain), Console(stderr=True, **plain)
        n_failed = 0
        with _progress(console, len(jobs)) as (show_activity, count_file):
            for outcome in run_jobs(jobs, recipe, scheduler, show_activity):
                _show(outcome, console, errors)
                n_failed += outcome.error is not None
                count_file()
        if is_folder(Path(input).expanduser()):
            failures = f"; {n_failed} failed" if n_failed else ""
            summary = f"Filtered {len(jobs) - n_failed} of {len(jobs)} images{failures}."
            console.print(summary, style="bold")
    if n_failed:
        raise typer.Exit(1)


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """Clear away drafts and scratch files also when a batch system ends the process."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def _show(outcome: "Outcome", console: "Console", errors: "Console") -> None:
    def say(where: "Console", text: str, style: str = "") -> None:
        # A file name may hold control codes, or letters that the terminal's encoding lacks.
        text = "".join(c if c.isprintable() else "?" for c in text)
        if not where.encoding.startswith("utf"):
            text = text.replace("×", "x").encode(where.encoding, "replace").decode(where.encoding)
        # While the progress bar is drawn, only its own console can print above it.
        (console if console.is_terminal and where.is_terminal else where).print(text, style=style)

    if outcome.error is not None:
        say(errors, f"Error: {outcome.error}", "red")
        return
    image, *steps = outcome.lines
    say(console, f"{outcome.job.source} -> {outcome.job.target}", "bold")
    say(console, f"  {image}", "dim")
    for step in steps:
        say(console, f"  {step}", "cyan")
    for warning in outcome.warnings:
        say(errors, f"  Warning: {warning}", "yellow")


@contextmanager
def _progress(
    console: "Console", n_files: int
) -> Iterator[tuple[Callable[[str, int, int], None], Callable[[], None]]]:
    """Draw a bar for the files of a folder, and one for the work on the current file."""
    from rich import progress

    with progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=False,
        redirect_stderr=False,
    ) as bars:
        files = bars.add_task(f"{n_files} images", total=n_files, visible=n_files > 1)
        activity = bars.add_task("starting", total=None)

        def show_activity(label: str, done: int, total: int) -> None:
            nonlocal activity
            if done == 0:
                bars.remove_task(activity)
                activity = bars.add_task(label, total=total or None)
            bars.update(activity, completed=done)

        yield show_activity, lambda: bars.advance(files)
