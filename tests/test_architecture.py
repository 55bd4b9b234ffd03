"""The import contracts of pyproject.toml hold, and notice what breaks them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def lint(folder):
    command = [Path(sys.executable).with_name("lint-imports"), "--no-cache"]
    environment = os.environ | {"PYTHONPATH": str(folder)}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_the_package_keeps_its_contracts():
    result = lint(ROOT)
    assert result.returncode == 0, result.stdout


@pytest.mark.parametrize(
    ("file", "line", "contract"),
    [
        ("numerics/__init__.py", "from ..cli import main", "Imports point downward"),
        ("numerics/_machine/jit.py", "from .._engine import grid", "engine on the machine"),
        ("noise/_estimate.py", "import sklearn", "know no framework"),
        ("plot.py", "from skdiffusion.numerics._engine.grid import Grid", "numerics has one face"),
        ("plot.py", "from skdiffusion._base import pde", "_base has one face"),
    ],
)
def test_a_wrong_import_is_noticed(tmp_path, file, line, contract):
    package = tmp_path / "skdiffusion"
    shutil.copytree(ROOT / "skdiffusion", package, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    with (package / file).open("a") as source:
        print(line, file=source)
    assert f"{contract} BROKEN" in lint(tmp_path).stdout
