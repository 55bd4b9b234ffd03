"""Data sets and studies read series, HDF5 datasets and missing pixels."""

import csv

import h5py
import numpy as np
import pytest
from scanner_support import ct_series, noise

from skdiffusion import datasets
from skdiffusion.io import Image, write_image
from skdiffusion.study import run_study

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


def test_missing_pixels_are_masked_and_do_not_count_in_a_study(tmp_path, monkeypatch):
    monkeypatch.setattr("skdiffusion.study._run.render_report", lambda report, path: path)
    holes, scores = np.eye(24, dtype=bool), []
    for nodata in (-9999, 30000):
        folder = tmp_path / str(nodata)
        for slope in (1, 2):
            pixels = np.where(holes, nodata, slope * np.arange(24) + 100).astype("i2")
            write_image(folder / f"in/{slope}.h5", Image(pixels, "YX", nodata=nodata))
        image = datasets.load(folder / "in").clean[0]
        assert image.dtype == np.int16
        np.testing.assert_array_equal(image.mask, holes)
        (folder / "study.toml").write_text(
            '[data]\ntrain = "in"\nnoise = { sigma = 5 }\n[search]\nn_trials = 2\n'
            '[[method]]\n[[method.steps]]\nfilter = "HeatEquation"\n'
        )
        run_study(folder / "study.toml", out=folder / "out")
        with (folder / "out/results.csv").open() as file:
            scores.append(float(next(csv.DictReader(file))["psnr"]))
    assert scores[0] == scores[1] > 20 * np.log10(255 / 5)
