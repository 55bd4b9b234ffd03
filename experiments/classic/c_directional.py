"""Charbonnier diffusion smooths along edges and hardly across them. Heat does both alike."""

from common import builtin, grid, save, show

from skdiffusion import AddNoise, DirectionalDiffusion, HeatEquation, plot
from skdiffusion.metrics import psnr

clean = builtin("camera", 60, 130, 256)
noisy = AddNoise(sigma=7, random_state=0).transform(clean)
results = {
    "noisy": noisy,
    "directional": DirectionalDiffusion(K=1, dt=0.1, n_iter=100).transform(noisy),
    "heat": HeatEquation(dt=0.1, n_iter=100).transform(noisy),
}

figure, axes = grid(2, 3, 3.8, 3.5)
for ax, (name, image) in zip(axes[0], results.items(), strict=True):
    title = f"{name}: {psnr(clean, image, 255):.2f} dB"
    show(ax, image, title)
    print(title)
plot.directional_coefficients("charbonnier", K=1, ax=axes[1, 0])
plot.flux(["charbonnier", "rational", "exponential"], ax=axes[1, 1])
plot.line_profile(results, (30, 0), (30, 80), ax=axes[1, 2])

save(figure, "c_directional", "Charbonnier (K = 1) beside heat: 100 steps of 0.1, noise σ = 7")
