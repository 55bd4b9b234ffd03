"""DiffusionSearch beside a grid over MedPy and scikit-image, and how its cost grows."""

from functools import partial
from itertools import product

import numpy as np
from medpy.filter.smoothing import anisotropic_diffusion
from skimage import data
from skimage.metrics import structural_similarity
from timing import peak_bytes, print_table, seconds

import skdiffusion as sd

GRID = (10, 20, 40, 60, 90), (0.1, 0.175, 0.25), (5, 10, 20, 40, 80)
WANG = {"gaussian_weights": True, "use_sample_covariance": False, "data_range": 255}


def grid_search(noisy: list, clean: list, option: int) -> float:
    def score(K: float, dt: float, n_iter: int) -> float:
        results = [anisotropic_diffusion(f, n_iter, K, dt, option=option) for f in noisy]
        return np.mean(
            [structural_similarity(x, u, **WANG) for x, u in zip(clean, results, strict=True)]
        )

    return max(score(*point) for point in product(*GRID))


def search(noisy: list, clean: list, diffusivity: str = "rational", n_trials: int = 25) -> float:
    estimator = sd.PeronaMalik(diffusivity=diffusivity)
    tuner = sd.DiffusionSearch(estimator, scoring="ssim", n_trials=n_trials, random_state=0)
    return tuner.fit(noisy, clean).best_score_


def main() -> None:
    photographs = sd.Grayscale().transform([data.camera(), data.astronaut(), data.brick()])
    clean = [x[:500, :500] for x in photographs]
    noisy = sd.AddNoise(sigma=25, random_state=0).transform(clean)
    rows = []
    for option, diffusivity in enumerate(("exponential", "rational"), 1):
        scores: dict[str, float] = {}
        ours, theirs = seconds(
            lambda d=diffusivity, s=scores: s.update(ours=search(noisy, clean, d)),
            lambda o=option, s=scores: s.update(grid=grid_search(noisy, clean, o)),
        )
        figures = f"{scores['ours']:.4f}", f"{ours:.2f}", f"{scores['grid']:.4f}", f"{theirs:.1f}"
        rows.append([diffusivity, *figures, f"{theirs / ours:.0f}x"])
    print_table("Diffusivity | SSIM, 25 trials | Seconds | SSIM, grid | Seconds | Ratio", rows)

    calls = {
        "3 images, 25 trials": partial(search, noisy, clean),
        "30 images, 25 trials": partial(search, noisy * 10, clean * 10),
        "3 images, 250 trials": partial(search, noisy, clean, n_trials=250),
    }
    timed = zip(calls.items(), seconds(*calls.values()), strict=True)
    rows = [[name, f"{t:.2f}", f"{peak_bytes(call) / 1e6:.0f}"] for (name, call), t in timed]
    print_table("Search | Seconds | Peak MB", rows)
