"""searches.log was written by release 1.0.0, and is never regenerated."""

import shutil
import warnings
from pathlib import Path

import pytest
from released_searches import CLEAN, NOISY, SEARCHES, run
from search_support import skimage_score
from sklearn.base import clone

FILE = Path(__file__).with_name("searches.log")


@pytest.mark.parametrize("name", SEARCHES)
def test_each_continues_and_every_row_holds_todays_score(name, tmp_path):
    journal = Path(shutil.copy(FILE, tmp_path))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run(name, journal, 4)
        found = run(name, journal, 4)
    assert journal.read_bytes().startswith(FILE.read_bytes())
    assert [trial.state.name for trial in found.study_.trials] == ["COMPLETE"] * 4
    table, column = found.cv_results_, "psnr" if name == "two metrics" else "score"
    assert table["state"] == ["complete"] * (40 if name == "stepped grid" else 4)
    for params, score in zip(table["params"], table[f"mean_test_{column}"], strict=True):
        result = clone(found.estimator).set_params(**params).fit_transform(NOISY)
        assert score == pytest.approx(skimage_score("psnr", CLEAN, result), abs=1e-4)
    # Automatic values have changed since, and only that search may say so.
    was_rescored = any("scored again" in str(each.message) for each in caught)
    assert was_rescored == (name == "automatic K")
