"""The scripts that train and calibrate the noise model, which need PyTorch."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from skimage import data

import skdiffusion as sd
from skdiffusion.io import write_image
from skdiffusion.noise._estimator.features import describe
from skdiffusion.noise._estimator.network import WEIGHTS, read_noise
from skdiffusion.noise._internal import take_excerpt

SCRIPTS = Path(__file__).parents[1] / "noise"


@pytest.fixture
def run(tmp_path):
    for index in range(3):
        write_image(tmp_path / "images" / f"{index}.png", data.camera()[100 * index :][:180, :180])

    def run(script, arguments):
        command = [sys.executable, SCRIPTS / script, "--data", "images", *arguments.split()]
        return subprocess.check_output(command, text=True, cwd=tmp_path)

    return run


def test_the_package_computes_what_was_trained(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)
    from network import Estimator

    noisy = sd.AddNoise(kind="poisson", random_state=0).transform(data.camera()[:200, :300])
    patches = take_excerpt(noisy[None]).patches
    seen = describe(patches.values[:, 0], patches, (0, 1))
    model = Estimator()
    model.load_state_dict({name: torch.tensor(array) for name, array in np.load(WEIGHTS).items()})
    batch = {name: getattr(seen, name) for name in ("features", "on_knots", "on_nodes")}
    batch["weights"] = np.ones((len(seen.features), 1))
    with torch.no_grad():
        expected = model({name: torch.tensor(x[None]).float() for name, x in batch.items()})
    for name, value in read_noise(seen._replace(is_transposed=False))._asdict().items():
        assert_allclose(np.ravel(value), expected[name].numpy().ravel(), rtol=1e-3, atol=1e-4)


def test_the_estimator_trains_and_continues(run, tmp_path):
    arguments = "--out out --shards 1 --iterations 3 --jobs 1"
    assert "3/3" in run("train.py", arguments)
    assert np.load(tmp_path / "out" / "estimator.npz").keys() == np.load(WEIGHTS).keys()
    assert "3/3" not in run("train.py", arguments)


def test_calibration_prints_every_constant(run):
    printed = run("calibrate.py", "--cases 3 --photographs 1")
    for name in ("WHITE_EQUIVALENT_POWER", "THRESHOLD_WEIGHTS", "POOLING_POWER"):
        assert name in printed
