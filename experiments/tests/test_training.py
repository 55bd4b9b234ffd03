"""The training script, which needs PyTorch."""

import subprocess
import sys
from pathlib import Path

import numpy as np
from skimage import data

import skdiffusion as sd
from skdiffusion.io import write_image

EXPERIMENTS = Path(__file__).parents[1]


def test_training_on_a_folder_gives_weights_that_load_and_can_be_continued(tmp_path):
    photograph = data.camera()[60:316, 150:406].astype(np.float32)
    for index in range(3):
        write_image(
            tmp_path / f"{index}.png",
            np.dstack([photograph[64 * index :][:64, :64]] * 3).astype(np.uint8),
        )
    command = [sys.executable, EXPERIMENTS / "train", "--data", tmp_path, "--out", tmp_path / "out"]
    command += ["--luminance-iterations", "3", "--chroma-iterations", "2"]
    assert "chroma 2/2" in subprocess.check_output(command, text=True)
    learned = sd.ReactionDiffusion(weights=tmp_path / "out" / "weights.npz", noise_level=25)
    noisy = sd.AddNoise(random_state=0).transform(photograph[:64, :64])
    first = learned.transform(noisy)
    assert np.std(first - photograph[:64, :64]) < 20
    assert "held-out" not in subprocess.check_output(command, text=True)
    np.testing.assert_array_equal(learned.transform(noisy), first)
