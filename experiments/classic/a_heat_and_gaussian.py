"""The heat equation is a Gaussian blur of sigma sqrt(2t), up to its stability limit."""

import numpy as np
from common import builtin, grid, save, show
from scipy.ndimage import gaussian_filter

from skdiffusion import HeatEquation

image = builtin("camera", 60, 130, 256)
figure, axes = grid(2, 3, 3.6, 3.3)

dt, steps, errors = 0.1, [5, 10, 20, 50, 100, 200, 500], []
print("steps  sigma  RMS difference from the Gaussian (grey levels)")
for count, heat in zip(steps, HeatEquation(dt=dt).staged_transform(image, steps), strict=True):
    sigma = np.sqrt(2 * count * dt)
    blurred = gaussian_filter(image, sigma, mode="reflect", truncate=8)
    errors.append(np.sqrt(np.mean((heat - blurred) ** 2)))
    print(f"{count:5}  {sigma:5.2f}  {errors[-1]:.4f}")
    if count == 50:
        show(axes[0, 0], heat, f"heat, {count} steps of {dt}")
        show(axes[0, 1], blurred, f"Gaussian, σ = {sigma:.2f}")
axes[0, 2].loglog(steps, errors, "o-")
axes[0, 2].set(xlabel="steps", ylabel="RMS difference", title="the difference falls")

print("\nconductivity  limit    dt  largest |u| after 200 steps")
for ax, conductivity, dts in [(axes[1, 1], 1, (0.25, 0.26)), (axes[1, 2], 0.5, (0.5, 0.52))]:
    for dt in dts:
        heat = HeatEquation(conductivity=conductivity, dt=dt, n_iter=200, allow_unstable=True)
        peaks = [np.abs(u).max() for u in heat.staged_transform(image)]
        print(f"{conductivity:12}  {heat.step_limit():5}  {dt:4}  {peaks[-1]:.4g}")
        ax.semilogy(range(1, 201), peaks, label=f"dt = {dt}")
    title = f"conductivity {conductivity}: the limit is {heat.step_limit()}"
    ax.set(xlabel="steps", ylabel="largest |u|", title=title)
    ax.legend()
unstable = HeatEquation(dt=0.26, n_iter=80, allow_unstable=True).transform(image)
show(axes[1, 0], unstable[:96, 64:160], "80 steps of 0.26, enlarged")

save(figure, "a_heat_and_gaussian", "Heat against the Gaussian")
