"""Eight-neighbour Perona-Malik over K, dt and time, and diffusion along one axis only."""

import numpy as np
from common import builtin, grid, save, show

from skdiffusion import AddNoise, PeronaMalik
from skdiffusion.metrics import psnr

SETTINGS = [(20, 0.25), (25, 0.1), (50, 0.2), (100, 0.25)]
STEPS = [5, 10, 30, 100]

# The noise has variance 0.001 on [0, 1]. K is in grey levels, so the image is too.
clean = builtin("camera", 60, 130, 256)
noisy = AddNoise(sigma=255 * np.sqrt(0.001), random_state=0).transform(clean)
print(f"noisy: {psnr(clean, noisy, 255):.2f} dB. PSNR after {STEPS} steps:")

for diffusivity in ("exponential", "rational"):
    figure, axes = grid(4, 4)
    for row, (K, dt) in zip(axes, SETTINGS, strict=True):
        model = PeronaMalik(
            K=K, dt=dt, diffusivity=diffusivity, connectivity=2, allow_unstable=True
        )
        is_past = dt > model.step_limit()
        scores = []
        for ax, count, u in zip(row, STEPS, model.staged_transform(noisy, STEPS), strict=True):
            scores.append(f"{psnr(clean, u, 255):6.2f}")
            show(ax, u, f"K {K}, dt {dt}, {count} steps: {scores[-1].strip()} dB")
            ax.title.set_color("firebrick" if is_past else "black")
        mark = "  past the limit" if is_past else ""
        print(f"{diffusivity:11}  K {K:3}  dt {dt:4}  {' '.join(scores)}{mark}")
    title = f"Eight neighbours, {diffusivity} (red: dt is past {model.step_limit():.4f})"
    save(figure, f"d_eight_neighbours_{diffusivity}", title)

figure, axes = grid(1, 4, 3, 3)
show(axes[0], noisy, "noisy")
for ax, along in zip(axes[1:], [(0,), (1,), (0, 1)], strict=True):
    result = PeronaMalik(K=25, dt=0.1, n_iter=30, axes=along).transform(noisy)
    title = f"axes={along}: {psnr(clean, result, 255):.2f} dB"
    show(ax, result, title)
    print(title)
save(figure, "d_one_axis", "Down the columns, along the rows, and both (K 25, 30 steps of 0.1)")
