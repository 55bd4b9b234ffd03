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

    from skdiffusion._apply import Listing, Outcome


def _option(panel: str, name: str, metavar: str, help: str) -> Any:
    return typer.Option(name, metavar=metavar, help=help, rich_help_panel=panel, show_default=False)


def _flag(panel: str, name: str, help: str) -> Any:
    return typer.Option(name, help=help, rich_help_panel=panel, show_default=False)


_WHAT, _WHICH, _HOW = "What to run", "What to filter", "In place of what the file says"
_MOST_NAMED = 3


def apply(
    input: Annotated[
        str,
        typer.Argument(
            metavar="INPUT",
            help="An image file, a DICOM series, file.h5/path, or a folder.",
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
    series: Annotated[
        str | None,
        _option(_WHICH, "--series", "WHICH", "One of several images: its name, or number from 0."),
    ] = None,
    stack: Annotated[
        bool, _flag(_WHICH, "--stack", "A folder, in or out, is one volume of numbered slices.")
    ] = False,
    recursive: Annotated[bool, _flag(_WHICH, "--recursive", "Go into subfolders.")] = False,
    mask: Annotated[
        Path | None,
        _option(_WHICH, "--mask", "FILE", "Pixels are missing, and kept, where this image is 0."),
    ] = None,
    nodata: Annotated[
        str | None,
        _option(
            _WHICH,
            "--nodata",
            "VALUE",
            "Pixels of this value are missing, and kept. 'none' ignores what the file declares.",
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
    stream: Annotated[
        bool | None,
        _flag("Options", "--stream/--no-stream", "Work in tiles on disk. By default if large."),
    ] = None,
    max_pixels: Annotated[
        float | None,
        _option("Options", "--max-pixels", "N", "The size limit: 1e9, or 1e12 if streamed."),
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

        from skdiffusion._apply import list_jobs

        listing = list_jobs(input, output, stack=stack, recursive=recursive)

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
            series=series,
            mask=mask,
            nodata=nodata,
            stream=stream,
        )
        plain: Any = {"markup": False, "emoji": False, "highlight": False, "soft_wrap": True}
        console, errors = Console(**plain), Console(stderr=True, **plain)
        n_failed = 0
        with _progress(console, len(listing.jobs)) as (show_activity, count_file):
            for outcome in run_jobs(listing.jobs, recipe, scheduler, show_activity):
                _show(outcome, console, errors)
                n_failed += outcome.error is not None
                count_file()
        if listing.is_batch:
            console.print(_printable(_summary(listing, n_failed), console), style="bold")
    if n_failed:
        raise typer.Exit(1)


def _summary(listing: "Listing", n_failed: int) -> str:
    failures = f"; {n_failed} failed" if n_failed else ""
    text = f"Filtered {len(listing.jobs) - n_failed} of {len(listing.jobs)} images{failures}."
    kinds = {"other file": listing.passed_files, "folder": listing.passed_folders}
    passed = [_counted(noun, paths) for noun, paths in kinds.items() if paths]
    return f"{text} Passed over {' and '.join(passed)}." if passed else text


def _counted(noun: str, paths: list[Path]) -> str:
    names = [path.name for path in paths[:_MOST_NAMED]] + ["..."] * (len(paths) > _MOST_NAMED)
    return f"{len(paths)} {noun}{'s' * (len(paths) > 1)} ({', '.join(names)})"


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """Clear away drafts and scratch files also when a batch system or a hangup ends the process."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    endings = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    # nohup has asked for its signal to be ignored.
    heeded = [each for each in endings if signal.getsignal(each) != signal.SIG_IGN]
    previous = {each: signal.signal(each, signal.default_int_handler) for each in heeded}
    try:
        yield
    finally:
        for each, handler in previous.items():
            signal.signal(each, handler)


def _printable(text: str, where: "Console") -> str:
    """A file name may hold control codes, or letters that the terminal's encoding lacks."""
    text = "".join(c if c.isprintable() else "?" for c in text)
    if where.encoding.startswith("utf"):
        return text
    return text.replace("×", "x").encode(where.encoding, "replace").decode(where.encoding)


def _show(outcome: "Outcome", console: "Console", errors: "Console") -> None:
    def say(where: "Console", text: str, style: str = "") -> None:
        text = _printable(text, where)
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
    # In a log of the errors alone, no line above says which file is meant.
    source = "" if errors.is_terminal else f"{outcome.job.source}: "
    for warning in outcome.warnings:
        say(errors, f"  Warning: {source}{warning}", "yellow")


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
