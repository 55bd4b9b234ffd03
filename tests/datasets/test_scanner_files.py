"""Data sets read DICOM series and HDF5 datasets."""

import h5py
import numpy as np
import pytest
from scanner_support import ct_series, noise

from skdiffusion import datasets

VOLUME = noise(5, 8, 9)


@pytest.mark.parametrize("source", ["ct", "ct/*", "ct/**/*"])
def test_each_series_is_one_image(tmp_path, source):
    (tmp_path / "ct").mkdir()
    for offset, name in enumerate("ab"):
        ct_series(tmp_path / "ct" / name, VOLUME + offset)
    data = datasets.load(source, base=tmp_path)
    assert data.names == ["a", "b"]
    np.testing.assert_array_equal(data.clean, [VOLUME, VOLUME + 1])
    pair = datasets.load({"noisy": "ct/b", "clean": "ct/a"}, base=tmp_path)
    np.testing.assert_array_equal(pair.noisy + pair.clean, [VOLUME + 1, VOLUME])


def test_two_datasets_of_each_file_are_a_pair(tmp_path):
    for offset, name in enumerate("ab"):
        with h5py.File(tmp_path / f"{name}.h5", "w") as file:
            file["scan/raw"], file["truth"] = VOLUME + offset, VOLUME - offset
    data = datasets.load({"noisy": "*.h5/scan/raw", "clean": "*.h5/truth"}, base=tmp_path)
    assert data.names == ["a", "b"]
    np.testing.assert_array_equal(data.noisy, [VOLUME, VOLUME + 1])
    np.testing.assert_array_equal(data.clean, [VOLUME, VOLUME - 1])
    np.testing.assert_array_equal(datasets.load(tmp_path / "b.h5/truth").clean, [VOLUME - 1])
