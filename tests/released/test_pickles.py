"""filters.pickle was written by release 1.0.0, and is never regenerated."""

import pickle
import subprocess
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from skdiffusion.filters import Range

FILE = Path(__file__).with_name("filters.pickle")
pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle")


@pytest.fixture(scope="module")
def stored():
    return pickle.loads(FILE.read_bytes())


def test_they_load_before_anything_is_imported():
    subprocess.check_call([sys.executable, "-m", "pickle", FILE], stdout=subprocess.DEVNULL)


def test_fixed_parameters_give_the_pixels_that_they_gave(stored):
    assert len(stored["fixed"]) > 25
    for estimator, expected in stored["fixed"]:
        assert_allclose(estimator.transform(stored["image"]), expected, rtol=0, atol=1e-9)
        assert repr(clone(estimator)) == repr(estimator)


def test_a_search_keeps_its_ranges_and_trials(stored):
    search = stored["fixed"][-1][0]
    assert search.param_distributions["n_iter"] == Range(1, 9)
    assert len(search.study_.trials) == 3


def test_default_filters_are_todays(stored):
    for estimator in stored["automatic"]:
        kept = {"model": "v1"} if hasattr(estimator, "model") else {}
        expected = type(estimator)(**kept).transform(stored["image"])
        assert_array_equal(estimator.transform(stored["image"]), expected)
