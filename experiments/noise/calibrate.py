"""Refit how the filters' strength follows the noise: `python experiments/noise/calibrate.py`.

It prints the constants of skdiffusion/noise/_calibration.py and skdiffusion/_base/thresholds.py.
Each case is filtered over a range of strengths, and the constants are those that lose least PSNR.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator

import instruments
import numpy as np
import scenes
from scipy import interpolate, optimize
from skimage import data

import skdiffusion as sd
from skdiffusion.noise import NoiseEstimateWarning, _calibration
from skdiffusion.noise._internal import Trials, fit_noise, take_excerpt, to_profile
from skdiffusion.numerics._internal import NAMES

SIDE, RECORDINGS_FOR_TRUTH = 160, 16
LEVELS, THRESHOLDS = np.geomspace(0.7, 2.8, 6), np.geomspace(0.25, 16, 7)
STEPS = np.unique(np.geomspace(1, 400, 28).round().astype(int)).tolist()


def decibels(result: np.ndarray, clean: np.ndarray) -> float:
    return -10 * np.log10(np.mean((result - clean) ** 2) + 1e-30)


def at_best_step(estimator: sd.PDEFilter, noisy: np.ndarray, clean: np.ndarray) -> float:
    best = decibels(noisy, clean)
    for stage in estimator.staged_transform(noisy, STEPS):
        if (score := decibels(stage, clean)) < best:
            break
        best = score
    return best


def simulated(photographs: list[np.ndarray], count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    kinds = {name: share for name, share in instruments.KINDS.items() if name != "clean"}
    for number in range(count):
        random = np.random.default_rng([1, number])
        kind = random.choice(list(kinds), p=np.divide(list(kinds.values()), sum(kinds.values())))
        record = instruments.draw(random, SIDE, photographs, kind)
        if number % 3 == 0:  # the textbook case must not suffer for the others
            record = instruments.additive(
                random, scenes.photograph(random, SIDE, photographs), True
            )
        noisy = record().astype(np.float32)
        if np.isfinite(noisy).all():
            yield noisy, np.mean([record() for _ in range(RECORDINGS_FOR_TRUTH)], axis=0)


def best_weights(
    terms: list[np.ndarray], scores: list[list[float]], grid: np.ndarray
) -> np.ndarray:
    """Those whose combination of each case's terms is the logarithm of the best strength."""
    curves = [interpolate.PchipInterpolator(np.log(grid), np.max(s) - np.array(s)) for s in scores]

    def loss(weights: np.ndarray) -> float:
        logs = np.clip(np.array(terms) @ weights, *np.log(grid[[0, -1]]))
        # The root keeps a few nearly empty scenes, which gain without end, from ruling the rest.
        return float(
            np.mean([np.sqrt(curve(x) + 0.25) - 0.5 for curve, x in zip(curves, logs, strict=True)])
        )

    # Outside the grid the loss is flat, so the search starts from the best point on it.
    first_axis = np.eye(len(terms[0]))[0]
    start = min((x * first_axis for x in np.log(grid)), key=loss)
    simplex = start + np.vstack([0 * start, 0.3 * np.eye(len(start))])
    found = optimize.minimize(
        loss, start, method="Nelder-Mead", options={"initial_simplex": simplex}
    )
    return found.x.round(2)


def fit_noise_terms(photographs: list[np.ndarray], count: int) -> None:
    powers, learned, threshold_terms, classical = [], [], [], []
    for noisy, clean in simulated(photographs, count):
        excerpt = take_excerpt(noisy[None])
        noise = fit_noise(excerpt)
        if not noise.level:
            continue
        profile, trials = to_profile(noise), Trials(excerpt, noise)
        levels = LEVELS * noise.level / _calibration.white_equivalent(noise)
        estimator = sd.ReactionDiffusion(noise_profile=profile, model="v1")
        powers.append(_calibration.terms(noise)[1:2].clip(0))
        learned.append(
            [decibels(estimator.set_params(noise_level=x).transform(noisy), clean) for x in levels]
        )
        for cls in (sd.PeronaMalik, sd.EdgeEnhancingDiffusion):
            # Each stops by itself, since the estimated error is less reliable at a low threshold.
            estimator = cls(noise_level=noise.level, noise_profile=profile)
            thresholds = THRESHOLDS * noise.level * estimator._threshold().factor
            threshold_terms.append(
                _calibration.threshold_terms(noise, trials.detail, trials.spikiness)
            )
            classical.append(
                [decibels(estimator.set_params(K=K).transform(noisy), clean) for K in thresholds]
            )
    print("WHITE_EQUIVALENT_POWER", best_weights(powers, learned, LEVELS))
    print("THRESHOLD_WEIGHTS", best_weights(threshold_terms, classical, THRESHOLDS))


def best_factor(make: Callable[..., sd.PDEFilter], images: list[np.ndarray]) -> float:
    """The best K over the deviation of white noise from 10 to 50 grey levels."""
    grid, scores = np.geomspace(0.05, 10, 13), []
    for seed, (clean, sigma) in enumerate(
        zip(images, np.geomspace(10, 50, len(images)) / 255, strict=True)
    ):
        noisy = sd.AddNoise(sigma=sigma, random_state=seed).transform(clean)
        scores.append([at_best_step(make(K=x * sigma), noisy, clean) for x in grid])
    return float(np.exp(best_weights([np.ones(1)] * len(scores), scores, grid)[0]))


def fit_factors(photographs: list[np.ndarray]) -> None:
    for name in NAMES:
        classes = sd.PeronaMalik, sd.DirectionalDiffusion, sd.EdgeEnhancingDiffusion
        makers = (lambda K, cls=cls, name=name: cls(K=K, diffusivity=name) for cls in classes)
        print(name, *(f"{best_factor(make, photographs):.2f}" for make in makers), flush=True)
    colour = [
        x[: SIDE * 2, : SIDE * 2] / np.float32(255) for x in (data.astronaut(), data.coffee())
    ] * 3
    grey = sd.Grayscale().transform(colour)
    ratio = best_factor(sd.PeronaMalik, colour) / best_factor(sd.PeronaMalik, grey)
    print(f"POOLING_POWER {np.log(ratio) / np.log(3):.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", default="train400", help="clean 8-bit photographs")
    parser.add_argument("--cases", type=int, default=300, help="simulated images")
    parser.add_argument("--photographs", type=int, default=16, help="for the table; 0 skips it")
    options = parser.parse_args()
    warnings.simplefilter("ignore", NoiseEstimateWarning)
    images = [
        x / np.float32(255) for x in sd.Grayscale().transform(sd.datasets.load(options.data).clean)
    ]
    if options.cases:
        fit_noise_terms(images, options.cases)
    if options.photographs:
        fit_factors(images[:: len(images) // options.photographs or 1])


if __name__ == "__main__":
    main()
