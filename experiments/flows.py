"""Speckle reduction, total variation and the fourth-order flow: `python experiments/flows.py`.

Prints the tables of docs/filters.md. With the argument `constants` it tries other values of the
filters' constants on train400 instead.
"""

import sys
from unittest.mock import patch

import numpy as np
from automatic import mean_score, score
from scipy import ndimage

import skdiffusion as sd
from skdiffusion.filters import _fourth_order, _speckle, _total_variation

# The edges between the ramps do not line up with the patches on which the filters are tried.
SLOPE, RAMP_LENGTH, RAMP_NOISE = 2.0, 57, 10.0


def print_row(name: str, values: list) -> None:
    print(f"| {name} | {' | '.join(f'{value:.2f}' for value in values)} |", flush=True)


def best_for_each(smooth, strengths, noisy: list, clean: list) -> float:
    """With the strength chosen for each image, with the clean image in hand."""
    pairs = zip(noisy, clean, strict=True)
    return float(np.mean([max(score(x, smooth(f, s)) for s in strengths) for f, x in pairs]))


def speckle_table(clean: list) -> None:
    print("| Looks | Noisy | Best mean filter | Best Gaussian | Ours | Estimated / true level |")
    print("|---" * 6 + "|")
    estimator = sd.SpeckleReducingDiffusion()
    for looks in (1, 4, 16):
        noisy = sd.AddNoise(kind="gamma", looks=looks, random_state=0).transform(clean)
        levels = [values["speckle_level"] for values in estimator.estimate_params(noisy)]
        row = [
            np.mean([score(x, f) for f, x in zip(noisy, clean, strict=True)]),
            best_for_each(ndimage.uniform_filter, range(3, 23, 2), noisy, clean),
            best_for_each(ndimage.gaussian_filter, np.geomspace(0.5, 6, 14), noisy, clean),
            mean_score(estimator, noisy, clean),
            np.median(levels) * looks**0.5,
        ]
        print_row(str(looks), row)


def gaussian_table(clean: list) -> None:
    print("\n| Sigma | Total variation | With the best weight | Fourth order | Perona-Malik |")
    print("|---" * 5 + "|")

    def flatten(image: np.ndarray, weight: float) -> np.ndarray:
        return sd.TotalVariationFlow(weight=weight, n_iter=50).transform(image)

    for sigma in (15, 25, 50):
        noisy = sd.AddNoise(sigma=sigma, random_state=0).transform(clean)
        estimators = sd.TotalVariationFlow(), sd.FourthOrderDiffusion(), sd.PeronaMalik()
        first, *others = (mean_score(estimator, noisy, clean) for estimator in estimators)
        best = best_for_each(flatten, sigma * np.geomspace(0.3, 1.6, 10), noisy, clean)
        print_row(str(sigma), [first, best, *others])


def you_kaveh(u: np.ndarray, clean: np.ndarray) -> np.ndarray:
    """u_t = -Δ(g(|Δu| / K) Δu) with the rational g (You and Kaveh, 2000), at its best step."""
    while True:
        bend = ndimage.laplace(u)
        following = u - 0.025 * ndimage.laplace(bend / (1 + (bend / RAMP_NOISE) ** 2))
        if np.std(following - clean) >= np.std(u - clean):
            return u
        u = following


def ramp_table() -> None:
    print("\n| Ramps meet in | Filter | Error | Flat steps, % | Specks |\n" + "|---" * 5 + "|")
    number, along = np.divmod(np.indices((256, 256))[1], RAMP_LENGTH)
    is_inner = (along >= 8) & (along < RAMP_LENGTH - 8)
    scenes = {"creases": np.where(number % 2, RAMP_LENGTH - along, along), "jumps": along}
    for scene, heights in scenes.items():
        clean = SLOPE * heights
        noisy = sd.AddNoise(sigma=RAMP_NOISE, random_state=0).transform(clean)
        estimators = sd.FourthOrderDiffusion(), sd.TotalVariationFlow(), sd.PeronaMalik()
        results = {f"`{estimator}`": estimator.transform(noisy) for estimator in estimators}
        for name, u in (results | {"You and Kaveh": you_kaveh(noisy, clean)}).items():
            is_flat = abs(np.diff(u, prepend=0))[is_inner] < SLOPE / 10
            is_speck = abs(u - ndimage.median_filter(u, 3))[is_inner] > RAMP_NOISE
            figures = f"{np.std(u - clean):.2f} | {100 * is_flat.mean():.1f} | {is_speck.sum()}"
            print(f"| {scene} | {name} | {figures} |", flush=True)


def try_constants() -> None:
    clean = sd.datasets.load("train400").clean[::10]
    white = [sd.AddNoise(sigma=s, random_state=0).transform(clean) for s in (10, 25, 50)]
    speckled = [
        sd.AddNoise(kind="gamma", looks=n, random_state=0).transform(clean) for n in (1, 4, 16)
    ]
    for module, name, estimator, sets in [
        (_speckle, "_USUAL_DECAY", sd.SpeckleReducingDiffusion(), speckled),
        (_total_variation, "_STEPS_TO_USUAL_WEIGHT", sd.TotalVariationFlow(), white),
        (_fourth_order, "_K_PER_NOISE", sd.FourthOrderDiffusion(), white),
    ]:
        for value in getattr(module, name) * np.array([0.5, 1, 2]):
            with patch.object(module, name, value):
                print_row(f"{name} = {value:.3g}", [mean_score(estimator, X, clean) for X in sets])


def main() -> None:
    clean = sd.datasets.load("bsd68").clean[::4]
    speckle_table(clean)
    gaussian_table(clean)
    ramp_table()


if __name__ == "__main__":
    try_constants() if sys.argv[1:] == ["constants"] else main()
