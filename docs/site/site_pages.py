"""A Sphinx extension that derives the navigation from the README, and the API from the exports."""

import inspect
import re
import shutil
from importlib import import_module
from pathlib import Path

from sphinx.application import Sphinx

import skdiffusion

MODULES = ["filters", "baselines", "metrics", "noise", "io", "datasets", "plot", "report", "study"]
# In the repository these links lead to sources, and on the site to the pages made from them.
GENERATED_PAGES = {
    r"\]\((?:docs/)?examples/(\w+)\.py\)": r"](/docs/gallery/\1.rst)",
    r"\]\((?:docs/)?examples\)": "](/docs/gallery/index.rst)",
}


def toctree(caption: str, pages: list[str]) -> str:
    return "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```", ""])


def navigation(readme: str) -> str:
    """A section for each table of pages under "Manual", which the table's first heading names."""
    tables = re.findall(r"^\| (.+?) \|.*\n((?:\|.*\n)+)", readme.partition("## Manual")[2], re.M)
    sections = [
        toctree(caption, re.findall(r"^\| \[.*?\]\(/?(.+?)\.(?:md|rst)\)", rows, re.M))
        for caption, rows in tables
    ]
    return "".join(sections) + toctree("Reference", ["docs/api/index"])


def adapt_markdown(app: Sphinx, page: str, source: list[str]) -> None:
    for link, replacement in GENERATED_PAGES.items():
        source[0] = re.sub(link, replacement, source[0])
    if page == app.config.root_doc:
        source[0] += navigation(source[0])


def write_api_index(app: Sphinx) -> None:
    """List each public class and function once, under its shortest name."""
    lines = ["API reference", "============="]
    listed = set()
    for module in [skdiffusion, *(import_module(f"skdiffusion.{name}") for name in MODULES)]:
        members = {name: getattr(module, name) for name in module.__all__ if name not in listed}
        names = [name for name, member in members.items() if callable(member)]
        listed.update(names)
        title = module.__name__
        lines += ["", title, "-" * len(title), "", f".. module:: {title}", ""]
        lines += [inspect.cleandoc(module.__doc__ or "").partition("\n\n")[0], ""]
        lines += [".. autosummary::", "   :toctree:", "   :nosignatures:", ""]
        lines += [f"   {name}" for name in names]
    index, text = Path(app.srcdir, "docs/api/index.rst"), "\n".join(lines) + "\n"
    if not index.exists() or index.read_text("utf-8") != text:
        index.parent.mkdir(exist_ok=True)
        index.write_text(text, "utf-8")


def write_home_page(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{app.config.root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_api_index, priority=100)  # before autosummary reads it
    app.connect("source-read", adapt_markdown)
    app.connect("build-finished", write_home_page)
