"""What a step of the costlier schemes takes, counted in explicit Perona-Malik steps."""

from collections.abc import Iterator
from functools import partial

from timing import N_STEPS, milliseconds, noisy_picture, print_table, seconds

import skdiffusion as sd

SQUARE, CUBE = (2048, 2048), (128, 128, 128)
CASES = [
    ("Perona-Malik, AOS", sd.PeronaMalik(K=30, solver="aos", dt=2), SQUARE),
    ("Perona-Malik, AOS", sd.PeronaMalik(K=30, solver="aos", dt=2, ndim=3), CUBE),
    ("Edge-enhancing", sd.EdgeEnhancingDiffusion(K=10, ndim=3), CUBE),
    ("Coherence-enhancing", sd.CoherenceEnhancingDiffusion(C=1, ndim=3), CUBE),
]


def rows() -> Iterator[list[str]]:
    for label, estimator, shape in CASES:
        x = noisy_picture(*shape)
        pair = (
            estimator.set_params(n_iter=N_STEPS),
            sd.PeronaMalik(K=30, n_iter=N_STEPS, ndim=x.ndim),
        )
        for each in pair:
            each.transform(x)
        own, explicit = seconds(*(partial(each.transform, x) for each in pair), budget=4.0)
        yield [
            label,
            " x ".join(map(str, shape)),
            milliseconds(own / N_STEPS),
            f"{own / explicit:.1f}",
        ]


def main() -> None:
    print_table("Filter | Shape | ms for a step | Explicit Perona-Malik steps", rows())
