"""Imports point only downward."""

import ast
from pathlib import Path

import pytest

import skdiffusion

PACKAGE = Path(skdiffusion.__file__).parent
LAYERS = [
    {"_atomic", "_version", "numerics"},
    {"_gate"},
    {"metrics", "noise", "io"},
    {"filters", "datasets"},
    {"baselines"},
    {"tuning", "_registry", "_pipeline_json", "plot"},
    {"report", "_apply"},
    {"study"},
    {"cli"},
    {"__init__", "__main__"},
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}
# Libraries, and the lowest layer that may know of each.
LOWEST_USER = {"sklearn": "filters", "optuna": "tuning", "matplotlib": "plot", "typer": "cli"}


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)


@pytest.mark.parametrize("part", sorted(HEIGHT))
def test_a_layer_imports_nothing_above_it(part):
    paths = [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]
    assert paths
    for path in paths:
        for top, *rest in imported_modules(path):
            needed = rest[0] if top == "skdiffusion" and rest else LOWEST_USER.get(top, part)
            assert HEIGHT.get(needed, HEIGHT["tuning"]) <= HEIGHT[part], f"{path} imports {needed}"


def test_every_part_has_a_layer():
    assert {
        path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")
    } == set(HEIGHT)
