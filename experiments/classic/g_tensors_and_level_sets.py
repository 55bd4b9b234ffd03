"""Edge- and coherence-enhancing diffusion over their parameters, and the level-set filters."""

from itertools import product

import numpy as np
from common import builtin, grid, save, show

from skdiffusion import (
    AddNoise,
    CoherenceEnhancingDiffusion,
    CurvatureMotion,
    Dilation,
    EdgeEnhancingDiffusion,
    Erosion,
    HeatEquation,
    ShockFilter,
    plot,
)
from skdiffusion.metrics import psnr

SIGMAS = (0.5, 1.5, 4)


def sweep(name, clean, title, symbol, values, make):
    noisy = AddNoise(sigma=25, random_state=0).transform(clean)
    print(f"{title} (noisy: {psnr(clean, noisy, 255):.2f} dB)")
    figure, axes = grid(3, 3, 3, 3.1)
    for ax, (sigma, value) in zip(axes.flat, product(SIGMAS, values), strict=True):
        result = make(sigma, value).transform(noisy)
        caption = f"σ {sigma}, {symbol} {value:g}: {psnr(clean, result, 255):.2f} dB"
        show(ax, result, caption)
        print(f"  {caption}")
    save(figure, name, title)


photograph = builtin("camera", 60, 130, 256)
sweep(
    "g_edge_enhancing",
    photograph,
    "Edge-enhancing diffusion, 25 steps of 0.2",
    "K",
    (2, 8, 30),
    lambda sigma, K: EdgeEnhancingDiffusion(sigma=sigma, K=K, dt=0.2, n_iter=25),
)
# C is compared with squared eigenvalues of the structure tensor, so it is a gradient to the fourth.
sweep(
    "g_coherence_enhancing",
    builtin("brick", side=256),
    "Coherence-enhancing diffusion with C = K⁴, 50 steps of 0.2",
    "K",
    (1, 4, 10),
    lambda sigma, K: CoherenceEnhancingDiffusion(sigma=sigma, C=K**4, dt=0.2, n_iter=50),
)

figure, axes = grid(4, 4)
soft = HeatEquation(dt=0.2, n_iter=10).transform(photograph)
rows = [
    (Dilation(dt=0.25), photograph, (0, 4, 12, 24)),
    (Erosion(dt=0.25), photograph, (0, 4, 12, 24)),
    (CurvatureMotion(dt=0.2), photograph, (0, 10, 50, 250)),
    (ShockFilter(dt=0.25), soft, (0, 3, 10, 40)),
]
for row, (model, image, steps) in zip(axes, rows, strict=True):
    plot.scale_space(model, image, steps, value_range=(0, 255), axes=row)
    row[0].set_ylabel(f"{type(model).__name__}, dt {model.dt}")
save(figure, "g_level_sets", "Moving the level lines")

disc = np.clip(30.5 - np.hypot(*np.ogrid[-64:65, -64:65]), 0, 1)
print("A disc of radius 30")
for model, expected in [
    (Dilation(dt=0.25, n_iter=40), 30 + 10),
    (Erosion(dt=0.25, n_iter=40), 30 - 10),
    (CurvatureMotion(dt=0.2, n_iter=1000), np.sqrt(30**2 - 2 * 200)),
]:
    radius = np.sqrt(np.sum(model.transform(disc) > 0.5) / np.pi)
    time = model.dt * model.n_iter
    print(f"  {type(model).__name__}, t = {time:g}: radius {radius:.2f}, in theory {expected:.2f}")
sharp = ShockFilter(dt=0.25, n_iter=40).transform(soft)
for name, u in [("blurred", soft), ("after the shock filter", sharp)]:
    print(f"{name}: steepest slope {np.abs(np.diff(u)).max():.1f}, {u.min():.1f} to {u.max():.1f}")
