"""Against MedPy, DIPlib, SimpleITK, OpenCV and SciPy. Everyone may use all cores."""

from collections.abc import Iterator
from functools import partial

import cv2
import diplib as dip
import numpy as np
import SimpleITK as sitk
from medpy.filter.smoothing import anisotropic_diffusion
from scipy.ndimage import gaussian_filter
from timing import N_STEPS, Call, milliseconds, noisy_picture, print_table, seconds

import skdiffusion as sd

K = 30.0
Case = tuple[str, Call, dict[str, Call]]


def medpy(x: np.ndarray, diffusivity: str, dt: float) -> np.ndarray:
    option = {"exponential": 1, "rational": 2}[diffusivity]
    return anisotropic_diffusion(x, niter=N_STEPS, kappa=K, gamma=dt, option=option)


def perona_malik(diffusivity: str, *shape: int) -> Case:
    x, ndim = noisy_picture(*shape), len(shape)
    dt = 0.4 / ndim
    ours = sd.PeronaMalik(K=K, dt=dt, n_iter=N_STEPS, diffusivity=diffusivity, ndim=ndim)
    peers: dict[str, Call] = {"MedPy": partial(medpy, x, diffusivity, dt)}
    if ndim == 2 and shape[0] <= 2048:
        g = {"exponential": "Gauss", "rational": "quadratic"}[diffusivity]
        peers["DIPlib"] = partial(dip.PeronaMalikDiffusion, x, N_STEPS, K, dt, g)
    label = f"Perona-Malik, {diffusivity}, {shape[0]}{'²' if ndim == 2 else '³'}"
    return label, partial(ours.transform, x), peers


def cases() -> Iterator[Case]:
    for shape in ((512, 512), (2048, 2048), (256, 256, 256)):
        yield perona_malik("exponential", *shape)
        yield perona_malik("rational", *shape)

    rows = noisy_picture(10_000, 28, 28)
    flat = sd.PeronaMalik(K=K, dt=0.2, n_iter=N_STEPS, image_shape=(28, 28))
    loop = {"MedPy, in a loop": lambda: [medpy(x, "rational", 0.2) for x in rows]}
    yield (
        "Perona-Malik, 10,000 rows of 28²",
        partial(flat.transform, rows.reshape(10_000, -1)),
        loop,
    )

    rgb = noisy_picture(2048, 2048, 3).clip(0, 255).astype(np.uint8)
    eight = sd.PeronaMalik(K=K, dt=0.1, n_iter=N_STEPS, connectivity=2, diffusivity="exponential")
    opencv = {"OpenCV": partial(cv2.ximgproc.anisotropicDiffusion, rgb, 0.1, K / 255, N_STEPS)}
    yield "Perona-Malik, 8 neighbours, 2048² RGB uint8", partial(eight.transform, rgb), opencv

    x = noisy_picture(2048, 2048)
    blur = {"SciPy's Gaussian": partial(gaussian_filter, x, np.sqrt(2 * 0.2 * N_STEPS))}
    yield "Heat, 2048²", partial(sd.HeatEquation(dt=0.2, n_iter=N_STEPS).transform, x), blur

    flow = {"SimpleITK": partial(sitk.CurvatureFlow, sitk.GetImageFromArray(x), 0.125, N_STEPS)}
    yield (
        "Curvature motion, 2048²",
        partial(sd.CurvatureMotion(dt=0.125, n_iter=N_STEPS).transform, x),
        flow,
    )

    x = noisy_picture(512, 512)
    coherence = sd.CoherenceEnhancingDiffusion(sigma=1, rho=3, n_iter=N_STEPS)
    diplib = {"DIPlib": partial(dip.CoherenceEnhancingDiffusion, x, 1, 3, N_STEPS)}
    yield "Coherence-enhancing, 512²", partial(coherence.transform, x), diplib

    x = noisy_picture(256, 256, 256)
    edge = sd.EdgeEnhancingDiffusion(K=K, sigma=1, n_iter=N_STEPS, ndim=3)
    scalar = partial(
        sitk.GradientAnisotropicDiffusion, sitk.GetImageFromArray(x), 0.0625, 3.0, 1, N_STEPS
    )
    yield "Edge-enhancing, 256³", partial(edge.transform, x), {"SimpleITK, scalar": scalar}


def main() -> None:
    def rows() -> Iterator[list[str]]:
        for label, ours, peers in cases():
            ours()
            own, *others = seconds(ours, *peers.values(), budget=1.0, rest=0.05)
            for name, other in zip(peers, others, strict=True):
                yield [label, milliseconds(own), name, milliseconds(other), f"{other / own:.1f}x"]

    print_table("Filter | ms | Peer | Peer's ms | Ratio", rows())
    _, ours, peers = perona_malik("exponential", 512, 512)
    difference = np.abs(ours() - peers["MedPy"]()).max()
    print(f"\nLargest difference from MedPy: {difference:.1e} grey levels.")
