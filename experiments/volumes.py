"""Score ReactionDiffusion on volumes: `python experiments/volumes.py FOLDER`.

FOLDER holds NIfTI files. It prints the tables of docs/reaction-diffusion.md, which names them. The
results of bm4d, from the extra `bench`, take most of the time and are kept in results/.
"""

import argparse
from pathlib import Path

import joblib
import nibabel
import numpy as np

import skdiffusion as sd
from skdiffusion.metrics import psnr

# A central crop is scaled to [0, 1]. Its middle is filtered, and the middle of that is scored.
SCALED, FILTERED, MIDDLE = (96,) * 3, (slice(16, -16),) * 3, (slice(4, -4),) * 3
SIGMAS, RICIAN_SIGMA = (0.03, 0.05, 0.1), 0.15


@joblib.Memory("results/bm4d", verbose=0).cache
def block_matching(noisy: np.ndarray, sigma: float) -> np.ndarray:
    import bm4d

    return bm4d.bm4d(noisy, sigma)


def central(volume: np.ndarray) -> np.ndarray:
    starts = np.maximum(np.subtract(volume.shape, SCALED) // 2, 0)
    crop = volume[tuple(map(slice, starts, starts + SCALED))].astype(np.float32)
    return (crop - crop.min()) / np.ptp(crop)


def noise(shape: tuple[int, ...], sigma: float, seed: int = 0) -> np.ndarray:
    return np.float32(sigma * np.random.default_rng(seed).standard_normal(shape))


def compare(name: str, clean: np.ndarray) -> None:
    filters = (
        sd.ReactionDiffusion(),
        sd.EdgeEnhancingDiffusion(ndim=3),
        sd.ReactionDiffusion(ndim=3),
    )

    def print_row(label: str, results: list[np.ndarray | None]) -> None:
        cells = ("" if x is None else f"{psnr(clean[MIDDLE], x[MIDDLE], 1):.2f}" for x in results)
        print(f"| `{name}`, {label} | {' | '.join(cells)} |", flush=True)

    for sigma in SIGMAS:
        noisy = clean + noise(clean.shape, sigma)
        results = [each.transform(noisy) for each in filters]
        print_row(f"Gaussian {sigma:.0%}", [block_matching(noisy, sigma), *results])
    real, imaginary = (noise(clean.shape, RICIAN_SIGMA, seed) for seed in (0, 1))
    noisy = np.hypot(clean + real, imaginary)
    results = [each.set_params(noise_kind="rician").transform(noisy) for each in filters]
    print_row(f"Rician {RICIAN_SIGMA:.0%}", [None, *results])


def gains_over_slices(volume: np.ndarray) -> list[float]:
    """With thick slices, with slices far apart, and with few."""
    tall = central(volume.T)[:, *FILTERED[1:]]
    middle, gains = len(tall) // 2, []
    for clean in (
        tall.reshape(-1, 4, *tall.shape[1:]).mean(1),
        tall[::8],
        tall[middle : middle + 3],
    ):
        noisy = clean + noise(clean.shape, 0.05)
        whole, flat = (sd.ReactionDiffusion(ndim=n).transform(noisy) for n in (3, 2))
        gains.append(psnr(clean, whole, 1) - psnr(clean, flat, 1))
    return gains


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    paths = sorted(parser.parse_args().folder.glob("*.nii*"))
    volumes = {path.name.partition(".")[0]: nibabel.load(path).get_fdata() for path in paths}
    print("| Volume and noise | bm4d | Slice by slice | `EdgeEnhancingDiffusion` | `ndim=3` |")
    print("|---" * 5 + "|")
    for name, volume in volumes.items():
        compare(name, central(volume)[FILTERED])
    print(
        "\n| Volume | Four slices merged | Every eighth slice | Three slices |\n" + "|---" * 4 + "|"
    )
    for name, volume in volumes.items():
        print(f"| `{name}` | {' | '.join(f'{gain:+.2f}' for gain in gains_over_slices(volume))} |")


if __name__ == "__main__":
    main()
