"""Throughput and memory across sizes, threads and filters."""

import hashlib
from collections.abc import Iterator
from functools import partial

import numpy as np
from sklearn.base import clone
from timing import N_STEPS, noisy_picture, peak_bytes, print_table, seconds

import skdiffusion as sd
from skdiffusion.numerics._machine.threads import thread_map

EXPONENTIAL = sd.PeronaMalik(K=30, diffusivity="exponential")
BLOCK = bytes(2**20)
SQUARE, CUBE = (2048, 2048), (256, 256, 256)
CASES = [
    *(
        ("Perona-Malik, exponential", EXPONENTIAL, s)
        for s in ((512, 512), SQUARE, (8192, 8192), CUBE)
    ),
    *(
        ("Perona-Malik, rational", sd.PeronaMalik(K=30), s)
        for s in ((512, 512), SQUARE, (8192, 8192))
    ),
    ("Perona-Malik, colour", sd.PeronaMalik(K=30), (*SQUARE, 3)),
    ("Perona-Malik, sigma=1", sd.PeronaMalik(K=30, sigma=1), SQUARE),
    ("Perona-Malik, AOS", sd.PeronaMalik(K=30, solver="aos", dt=2), SQUARE),
    ("Heat", sd.HeatEquation(), SQUARE),
    ("Directional", sd.DirectionalDiffusion(K=10), SQUARE),
    ("Tensor", sd.TensorDiffusion(tensor=[[1, 0.5], [0.5, 0.5]]), SQUARE),
    *(("Edge-enhancing", sd.EdgeEnhancingDiffusion(K=10), s) for s in (SQUARE, CUBE)),
    *(("Coherence-enhancing", sd.CoherenceEnhancingDiffusion(C=1), s) for s in (SQUARE, CUBE)),
    ("Curvature motion", sd.CurvatureMotion(), SQUARE),
    ("Dilation", sd.Dilation(), SQUARE),
    ("Shock", sd.ShockFilter(), SQUARE),
    ("Wave", sd.WaveEquation(), SQUARE),
]


def hash_blocks(n_threads: int | None) -> None:
    """Work that shares nothing. Its gain from threads is what the machine offers just then."""
    thread_map(lambda _: hashlib.sha256(BLOCK), range(32), n_threads)


def rows() -> Iterator[list[str]]:
    for label, estimator, shape in CASES:
        x, spatial = noisy_picture(*shape), shape[:2] if shape[-1] == 3 else shape
        n_steps = 4 if shape == CUBE and label.endswith("enhancing") else N_STEPS

        def run(
            x: np.ndarray = x,
            base: sd.PDEFilter = estimator,
            n_steps: int = n_steps,
            **options: int,
        ) -> partial:
            options = {"n_iter": n_steps, "ndim": x.ndim - (x.shape[-1] == 3), **options}
            return partial(clone(base).set_params(**options).transform, x)

        run(n_iter=1)()
        copy = partial(np.copyto, np.empty_like(x), x)
        controls = partial(hash_blocks, None), partial(hash_blocks, 1)
        every, one, copying, *hashing = seconds(
            run(), run(n_threads=1), copy, *controls, budget=1.0
        )
        megapixels = np.prod(spatial) / 1e6
        yield [
            label,
            " x ".join(map(str, shape)),
            f"{megapixels * n_steps / every:,.0f}",
            f"{megapixels / copying:,.0f}",
            f"{one / every:.2f} ({hashing[1] / hashing[0]:.2f})",
            f"{peak_bytes(run()) / x.nbytes:.1f}",
        ]


def main() -> None:
    print_table(
        "Filter | Shape | Mpixel-steps/s | A copy | Gain from threads (machine's) | Peak memory",
        rows(),
    )
    x = noisy_picture(*SQUARE)
    long = peak_bytes(partial(sd.PeronaMalik(K=30, n_iter=1000).transform, x))
    print(f"\nPeak memory of 1,000 Perona-Malik steps at 2048 x 2048: {long / x.nbytes:.1f}.")
