import sys

import numpy as np
import pytest

from skdiffusion._import_path import resolve


def test_both_spellings_are_found():
    assert resolve("numpy.linalg.norm") is resolve("numpy.linalg:norm") is np.linalg.norm
    assert resolve("numpy:linalg.norm") is np.linalg.norm


def test_the_working_folder_is_searched(tmp_path, monkeypatch):
    (tmp_path / "my_own_measures.py").write_text("def seven():\n    return 7\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry])
    assert resolve("my_own_measures:seven")() == 7


@pytest.mark.parametrize("path", ["norm", "numpy:", ".a.b", "a b.c", "numpy.nope", "no_such.thing"])
def test_a_wrong_path_is_named(path):
    with pytest.raises(ValueError, match=f"Cannot import '{path}'"):
        resolve(path)
