"""An edge that is strong in red, weak in green and blue, and invisible in luminance."""

import numpy as np
from common import builtin, grid, save, show

from skdiffusion import PeronaMalik

# 0.3 * 70 = (0.59 + 0.11) * 30, so both sides have the same luminance.
jump = np.array([70.0, -30.0, -30.0])
edge = np.full((64, 64, 3), 128.0) + np.where(np.arange(64) < 32, -0.5, 0.5)[:, None] * jump
# A faint photograph, the same in every channel, is the detail to be smoothed away.
texture = builtin("brick", side=64)
image = edge + 0.15 * (texture - texture.mean())[..., None]

results = {"input": image}
for coupling in ("luminance", "independent", "joint", "max"):
    model = PeronaMalik(K=25, diffusivity="exponential", coupling=coupling, dt=0.2, n_iter=50)
    results[coupling] = model.transform(image)

figure, axes = grid(2, len(results), 2.5, 2.4)
print("Share of the jump that is left between the two middle columns")
print(f"{'':11}    red  green   blue")
for (top, bottom), (name, result) in zip(axes.T, results.items(), strict=True):
    profile = result.mean(axis=0)
    kept = (profile[32] - profile[31]) / jump
    print(f"{name:11}", *(f"{share:6.2f}" for share in kept))
    show(top, result, name)
    for values, style in zip(profile.T, ("r-", "g-", "b--"), strict=True):
        bottom.plot(values, style)
    bottom.set(xlabel="column", ylim=(85, 171))

save(figure, "e_colour_coupling", "Colour coupling (exponential, K 25, 50 steps of 0.2)")
