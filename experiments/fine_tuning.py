"""Fine-tune on noisy pairs of an unusual kind: `python experiments/fine_tuning.py`.

The noise is a ripple along one diagonal, as from electrical interference, over shot noise. The
command sees no clean image. Both models are then scored on other images with fresh noise.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from automatic import mean_score
from scipy import ndimage

import skdiffusion as sd

N_PAIRS, GAIN, RIPPLE = 40, 1.0, 12.0
_Y, _X = np.mgrid[-8:9, -8:9]
WAVE = np.exp(-(_Y**2 + _X**2) / 18) * np.cos(0.9 * _X + 0.6 * _Y)


def record(clean: np.ndarray, random: np.random.Generator) -> np.ndarray:
    ripple = ndimage.convolve(random.standard_normal(clean.shape), WAVE / np.linalg.norm(WAVE))
    return np.float32(GAIN * random.poisson(clean / GAIN) + RIPPLE * ripple)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", default="10")
    minutes, random = parser.parse_args().minutes, np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        for number, clean in enumerate(sd.datasets.load("train400", limit=N_PAIRS).clean):
            for side in "ab":
                np.save(Path(folder, f"{number}_{side}.npy"), record(clean, random))
        weights = Path(folder, "own.npz")
        pairs = "--noisy", f"{folder}/*_a.npy", "--repeat", f"{folder}/*_b.npy"
        command = sys.executable, "-m", "skdiffusion", "train", weights, "--minutes", minutes
        subprocess.run([*command, *pairs], check=True)
        fresh = sd.datasets.load("set12").clean
        noisy = [record(clean, random) for clean in fresh]
        for name, path in (("Shipped", None), ("Fine-tuned", weights)):
            print(f"{name}: {mean_score(sd.ReactionDiffusion(weights=path), noisy, fresh):.2f} dB")


if __name__ == "__main__":
    main()
