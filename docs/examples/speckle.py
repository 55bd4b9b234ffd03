"""
Speckle in radar and ultrasound
===============================

Speckle multiplies the signal, so bright areas are noisier than dark ones.
`~skdiffusion.SpeckleReducingDiffusion` judges an edge by the ratio of its two sides, and keeps the
mean intensity. Give it intensities or amplitudes, not decibels.

The radar image is simulated: real terrain (the Jacksboro fault, from matplotlib's sample data) is
lit from one side, and multiplied by the speckle of four looks.
"""

import matplotlib.pyplot as plt
from matplotlib.cbook import get_sample_data
from matplotlib.colors import LightSource
from scipy.ndimage import zoom

import skdiffusion as sd
from skdiffusion.metrics import psnr

heights = zoom(get_sample_data("jacksboro_fault_dem.npz")["elevation"][200:300, 150:250] * 1.0, 3)
clean = 0.05 + 0.95 * LightSource(azdeg=270).hillshade(heights, dx=30, dy=30) ** 2
speckled = sd.AddNoise(kind="gamma", looks=4, random_state=0).transform(clean)
despeckled = sd.SpeckleReducingDiffusion().transform(speckled)
print(f"Mean intensity: {speckled.mean():.4f} before, {despeckled.mean():.4f} after")

panels = {
    "Four looks": speckled,
    "Speckle-reducing": despeckled,
    "ReactionDiffusion": sd.ReactionDiffusion().transform(speckled),
}
_, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for ax, (title, image) in zip(axes, panels.items(), strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=1)
    ax.set(title=f"{title}: {psnr(clean, image):.1f} dB", xticks=[], yticks=[])
plt.show()
