"""Every Python example in the manual and in the docstrings runs, and every link leads somewhere."""

import doctest
import importlib
import pkgutil
import re
import sys
import types
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import skdiffusion

ROOT = Path(__file__).parents[1]
pages = pytest.mark.parametrize(
    "page", sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]), ids=lambda page: page.name
)


@pages
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    module = types.ModuleType("example")
    monkeypatch.setitem(sys.modules, "example", module)
    for block in re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M):
        exec(compile(block, str(page), "exec"), vars(module))
    plt.close("all")


@pages
def test_links_lead_to_files(page):
    targets = re.findall(r"(?:\]\(|src=\")(?!https?:)([^)\"#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_docstring_examples_give_their_output(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = [found.name for found in pkgutil.walk_packages(skdiffusion.__path__, "skdiffusion.")]
    # Training needs PyTorch, which these tests do not.
    modules = [importlib.import_module(n) for n in names if not re.search("__main__|_training", n)]
    results = [doctest.testmod(module) for module in modules]
    assert sum(result.attempted for result in results) > 20
    assert sum(result.failed for result in results) == 0
