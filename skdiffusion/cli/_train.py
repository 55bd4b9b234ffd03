"""The `train` command."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer

from skdiffusion.cli._errors import one_message


def _images(help: str) -> Any:
    return typer.Option(metavar="IMAGES", help=help, rich_help_panel="A folder, glob or file each")


def train(
    output: Annotated[Path, typer.Argument(metavar="WEIGHTS", help="The .npz file to write.")],
    noisy: Annotated[str | None, _images("Images as the instrument records them.")] = None,
    repeat: Annotated[
        str | None, _images("Second acquisitions of the same scenes, matched by name.")
    ] = None,
    clean: Annotated[
        str | None, _images("References for --noisy. Alone, they get white noise.")
    ] = None,
    ndim: Annotated[int, typer.Option(min=2, max=3, help="2 for images, 3 for volumes.")] = 2,
    minutes: Annotated[float, typer.Option(help="How long to train.")] = 10,
    iterations: Annotated[
        int | None, typer.Option(min=1, help="A number of batches in its place, to be repeatable.")
    ] = None,
    start: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Weights to start from.", show_default="those that ship"),
    ] = None,
    from_scratch: Annotated[
        bool, typer.Option("--from-scratch", help="Start from random weights.")
    ] = False,
    seed: Annotated[int, typer.Option(min=0, help="For the crops and the noise.")] = 0,
) -> None:
    """Train ReactionDiffusion on your own images. After an interruption, run it again."""
    with one_message():
        if find_spec("torch") is None:
            raise ImportError("Training needs PyTorch: pip install 'skdiffusion[train]'.")
        from skdiffusion._training import Job

        Job(
            clean=clean,
            noisy=noisy,
            repeat=repeat,
            ndim=ndim,
            start=start,
            from_scratch=from_scratch,
            minutes=minutes,
            iterations=iterations,
            seed=seed,
        ).run(output, lambda line: print(line, flush=True))
    print(f"Done. Use ReactionDiffusion(ndim={ndim}, weights={str(output)!r}).")
