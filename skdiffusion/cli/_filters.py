"""The `filters` command."""

import inspect
import textwrap
from typing import TYPE_CHECKING, Annotated, Any

import typer

from skdiffusion.cli._errors import one_message

if TYPE_CHECKING:
    from rich.console import Console

# Left out of the overview, where they would repeat under every filter.
_SHARED = ("ndim", "channel_axis", "image_shape", "n_threads", "spacing", "allow_unstable")


def filters(
    name: Annotated[
        str | None,
        typer.Argument(metavar="[NAME]", help="A filter whose parameters to explain."),
    ] = None,
) -> None:
    """List the filters and their parameters, or explain one filter."""
    with one_message():
        from rich.console import Console

        from skdiffusion._registry import filter_classes, find_filter

        console = Console(markup=False, emoji=False, highlight=False)
        console.width = min(console.width, 100)
        if name is None:
            _list(console, list(filter_classes().values()))
        else:
            _explain(console, find_filter(name))


def _list(console: "Console", classes: list[type]) -> None:
    from skdiffusion.filters import Denoiser, PDEFilter, ReactionDiffusion

    titles = "Denoisers", "Other equations", "Other steps", "Baselines"
    groups: dict[str, list[type]] = {title: [] for title in titles}
    for cls in classes:
        if cls.__module__ == "skdiffusion.baselines":
            groups["Baselines"].append(cls)
        elif issubclass(cls, Denoiser | ReactionDiffusion):
            groups["Denoisers"].append(cls)
        else:
            groups["Other equations" if issubclass(cls, PDEFilter) else "Other steps"].append(cls)
    for title, members in groups.items():
        console.print(title, style="bold underline")
        for cls in members:
            _say(console, cls.__name__, 2, "bold cyan")
            _say(console, _paragraphs(cls)[0], 4)
            if own := [name for name in _parameters(cls) if name not in _SHARED]:
                _say(console, ", ".join(own), 4, "dim")
        console.print()
    _say(console, "`skdiffusion filters NAME` explains a filter and all its parameters.")


def _explain(console: "Console", cls: type) -> None:
    _say(console, cls.__name__, 0, "bold cyan")
    for paragraph in _paragraphs(cls):
        _say(console, paragraph + "\n", 2)
    parameters = _parameters(cls)
    parameters.pop("image_shape", None)  # for rows of features, which no file has
    fields = getattr(cls, "__dataclass_fields__", {})
    console.print("Parameters", style="bold underline")
    for name, default in parameters.items():
        about = fields[name].metadata if name in fields else {}
        has_default = default is not inspect.Parameter.empty
        _say(console, f"{name}={default}" if has_default else name, 2, "bold cyan")
        if "doc" in about:
            _say(console, about["doc"], 4)
        if "rule" in about:
            _say(console, f"Takes {about['rule']}.", 4, "dim")
    console.print()
    _say(console, f"skdiffusion apply IN OUT --filter {cls.__name__} --set NAME=VALUE")


def _say(console: "Console", text: str, indent: int = 0, style: str = "") -> None:
    text = text.encode(console.encoding, "replace").decode(console.encoding)
    margin = " " * indent
    wrapped = textwrap.fill(
        text, console.width, initial_indent=margin, subsequent_indent=margin, break_on_hyphens=False
    )
    console.print(wrapped + "\n" * text.endswith("\n"), style=style, soft_wrap=True)


def _paragraphs(cls: type) -> list[str]:
    """The docstring up to its first section, as plain text."""
    paragraphs = []
    for paragraph in inspect.cleandoc(cls.__doc__ or cls.__name__).split("\n\n"):
        if "\n---" in paragraph:
            break
        paragraphs.append(" ".join(paragraph.replace("`", "").split()))
    return paragraphs or [cls.__name__]


def _parameters(cls: type) -> dict[str, Any]:
    """The defaults by name, with the filter's own parameters before those that it inherits."""
    signature = inspect.signature(cls).parameters
    declared = [name for base in cls.__mro__ for name in inspect.get_annotations(base)]
    return {name: signature[name].default for name in [*declared, *signature] if name in signature}
