"""
Closing gaps in fibres
======================

`~skdiffusion.CoherenceEnhancingDiffusion` finds the local orientation, and smooths only along it.
Broken lines are joined, and neighbouring lines stay separate. ``rho`` is the width over which the
orientation is averaged, in pixels. It should be at least the size of the gaps.

The fibres, their gaps and the noise are simulated.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage.data import binary_blobs

import skdiffusion as sd

y, x = np.mgrid[:200, :200]
fibres = 100 * np.cos((y + 18 * np.sin(x / 35 + y / 90)) / 3.2) ** 4
gaps = binary_blobs(200, blob_size_fraction=0.03, volume_fraction=0.2, rng=0)
broken = sd.AddNoise(sigma=25, random_state=0).transform(fibres * ~gaps)

panels = {
    "Broken fibres": broken,
    "PeronaMalik keeps the gaps": sd.PeronaMalik().transform(broken),
    "Coherence-enhancing": sd.CoherenceEnhancingDiffusion(rho=6, n_iter=80).transform(broken),
}
_, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for ax, (title, image) in zip(axes, panels.items(), strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=100)
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
