"""How good the filters are with no parameters: `python experiments/automatic.py`.

Prints the tables of docs/automatic.md. Nothing here is fitted to these test images.
"""

import numpy as np

import skdiffusion as sd
from skdiffusion.metrics import psnr
from skdiffusion.noise import estimate_noise

# The ideal K is looked for among these multiples of the true noise deviation.
THRESHOLDS = np.geomspace(0.25, 4, 13)


def score(clean: np.ndarray, result: np.ndarray) -> float:
    return psnr(clean, np.clip(result, 0, 255), 255)


def mean_score(estimator, noisy: list, clean: list) -> float:
    return float(
        np.mean([score(x, estimator.transform(f)) for f, x in zip(noisy, clean, strict=True)])
    )


def ideal_perona_malik(noisy: np.ndarray, clean: np.ndarray) -> float:
    """The best K and n_iter for this image, chosen with the clean image in hand."""
    best, deviation = 0.0, float(np.std(noisy.astype(float) - clean))
    for factor in THRESHOLDS:
        previous = 0.0
        for stage in sd.PeronaMalik(K=factor * deviation, n_iter=500).staged_transform(noisy):
            current = score(clean, stage)
            if current < previous:
                break
            previous = current
        best = max(best, previous)
    return best


def cases(photographs: list) -> dict[str, tuple[list, list]]:
    found = {
        f"bsd68, sigma {sigma}": (
            sd.AddNoise(sigma=sigma, random_state=0).transform(photographs),
            photographs,
        )
        for sigma in (10, 15, 25, 50)
    }
    for peak in (100, 10):
        counting = sd.AddNoise(kind="poisson", peak=peak, random_state=0)
        found[f"bsd68, Poisson peak {peak}"] = counting.transform(photographs), photographs
    real = sd.datasets.load("cc15")
    return found | {"cc15, camera noise": (real.noisy, real.clean)}


def main() -> None:
    photographs = sd.datasets.load("bsd68").clean
    others = [
        sd.EdgeEnhancingDiffusion(),
        sd.DirectionalDiffusion(),
        sd.CurvatureMotion(),
        sd.HeatEquation(),
    ]
    names = " | ".join(type(estimator).__name__ for estimator in others)
    print(f"| Images | Noisy | Estimated / true noise | PeronaMalik | (ideal) | {names} |")
    print("|---" * (5 + len(others)) + "|")
    for name, (noisy, clean) in cases(photographs).items():
        pairs = list(zip(noisy, clean, strict=True))
        row = [
            np.mean([psnr(x, f, 255) for f, x in pairs]),
            np.median([estimate_noise(f) / np.std(f.astype(float) - x) for f, x in pairs]),
            mean_score(sd.PeronaMalik(), noisy, clean),
            np.mean([ideal_perona_malik(f, x) for f, x in pairs]),
            *(mean_score(estimator, noisy, clean) for estimator in others),
        ]
        print(f"| {name} | {' | '.join(f'{value:.2f}' for value in row)} |", flush=True)
    unchanged = [score(x, sd.PeronaMalik().transform(x)) for x in photographs]
    print(
        f"\nPeronaMalik() on the clean images of bsd68: median {np.median(unchanged):.1f} dB, "
        f"worst {min(unchanged):.1f} dB."
    )


if __name__ == "__main__":
    main()
