"""The command line. Commands import what they need when they run, so `--help` is instant."""

from typing import Annotated

import typer

from skdiffusion._version import __version__
from skdiffusion.cli import _apply, _filters, _study, _train

__all__ = ["main"]

_app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_app.command("run")(_study.run)
_app.command("report")(_study.report)
_app.command("apply")(_apply.apply)
_app.command("train")(_train.train)
_app.command("filters")(_filters.filters)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"skdiffusion {__version__}")
        raise typer.Exit


@_app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """PDE image filters: tune them on your images, read the report, apply them to files."""


def main() -> None:
    """Run the `skdiffusion` command."""
    _app(prog_name="skdiffusion")
