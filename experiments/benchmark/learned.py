"""ReactionDiffusion beside bm3d and bm4d, which are told the level, and its memory on a volume."""

import time
from functools import partial

import bm3d
import bm4d
import numpy as np
from timing import milliseconds, noisy_picture, peak_bytes, print_table, seconds

import skdiffusion as sd

SIGMA = 25


def noisy_volume(side: int) -> np.ndarray:
    """Curved sheets, alike along every axis."""
    z, y, x = np.ogrid[:side, :side, :side]
    gyroid = (
        np.sin(x / 5) * np.cos(y / 5)
        + np.sin(y / 5) * np.cos(z / 5)
        + np.sin(z / 5) * np.cos(x / 5)
    )
    noise = np.random.default_rng(0).standard_normal(gyroid.shape, np.float32)
    return np.float32(128 + 100 * np.tanh(3 * gyroid)) + SIGMA * noise


def main() -> None:
    rows = []
    for x, name, peer in (
        (noisy_picture(321, 481), "bm3d", bm3d.bm3d),
        (noisy_volume(80), "bm4d", bm4d.bm4d),
    ):
        ours = partial(sd.ReactionDiffusion(ndim=x.ndim).transform, x)
        ours()
        own, other = seconds(ours, partial(peer, x / 255, SIGMA / 255), budget=3.0, rest=0.05)
        shape = " x ".join(map(str, x.shape))
        rows.append([shape, milliseconds(own), name, milliseconds(other), f"{other / own:.1f}x"])
    print_table("Shape | ms | Peer | Peer's ms | Ratio", rows)
    x, start = noisy_volume(256), time.perf_counter()
    peak = peak_bytes(partial(sd.ReactionDiffusion(ndim=3).transform, x))
    duration = time.perf_counter() - start
    print(f"\n256 x 256 x 256: {duration:.0f} s, and {peak / x.nbytes:.1f} times its memory.")
