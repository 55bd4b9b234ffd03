"""Deblurring, inpainting and outlier removal, beside scikit-image and SciPy."""

from functools import partial

import numpy as np
from scipy import ndimage
from skimage import data, restoration
from timing import milliseconds, print_table, seconds

import skdiffusion as sd
from skdiffusion.baselines import RichardsonLucy


def main() -> None:
    image = data.camera().astype(np.float32)
    large = np.tile(image, (2, 2))
    half = sd.RemovePixels(random_state=0).transform(large)
    hole = large.copy()
    hole[300:364, 300:364] = np.nan
    blurred = sd.AddNoise(sigma=2.55, random_state=0).transform(sd.Blur(psf=1.6).transform(image))
    hot = sd.AddNoise(kind="hot_pixels", amount=0.01, random_state=0).transform(large)

    def theirs(x: np.ndarray) -> np.ndarray:
        return restoration.inpaint_biharmonic(np.nan_to_num(x), np.isnan(x))

    biharmonic, peer = sd.Inpaint(method="biharmonic"), "inpaint_biharmonic"
    lucy = RichardsonLucy(psf=1.6, n_iter=30).transform
    median = partial(ndimage.median_filter, size=3)
    cases = [
        ("Biharmonic, 1024², half missing", biharmonic, half, peer, theirs),
        ("Biharmonic, 1024², a hole of 64²", biharmonic, hole, peer, theirs),
        ("Learned, 1024², a hole of 64²", sd.Inpaint(), hole, peer, theirs),
        ("Learned, 512², half missing", sd.Inpaint(), half[:512, :512], peer, theirs),
        ("Deblur, 512²", sd.Deblur(psf=1.6), blurred, "richardson_lucy, 30 steps", lucy),
        ("RemoveOutliers, 1024²", sd.RemoveOutliers(), hot, "median_filter, 3 × 3", median),
    ]
    rows = []
    for label, estimator, x, name, function in cases:
        estimator.transform(x)
        ours, other = seconds(partial(estimator.transform, x), partial(function, x))
        rows.append([label, milliseconds(ours), name, milliseconds(other), f"{other / ours:.2f}x"])
    print_table("Filter | ms | Peer | Peer's ms | Ratio", rows)
