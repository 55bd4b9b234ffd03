"""
Fluorescence at low light
=========================

Photon noise grows with the brightness, so no single strength suits the whole image. The denoisers
estimate a map of the noise and follow it.

The data are simulated: the stain of a real micrograph of colonic glands (Center for Microscopy and
Molecular Imaging, from scikit-image) serves as the fluorophore, with up to 30 photons in a pixel.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage.color import rgb2hed
from skimage.data import immunohistochemistry

import skdiffusion as sd
from skdiffusion.metrics import psnr

stain = rgb2hed(immunohistochemistry())[256:, 200:456, 2]
clean = 1 + 29 * np.clip(stain / np.percentile(stain, 99.5), 0, 1)
rng = np.random.default_rng(0)
noisy = rng.poisson(clean) + rng.normal(0, 1, clean.shape)  # photon noise and read noise

panels = {
    "Noisy": noisy,
    "PeronaMalik": sd.PeronaMalik().transform(noisy),
    "ReactionDiffusion": sd.ReactionDiffusion().transform(noisy),
}
_, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for ax, (title, image) in zip(axes, panels.items(), strict=True):
    ax.imshow(image, cmap="magma", vmin=0, vmax=30)
    ax.set(title=f"{title}: {psnr(clean, image, 30):.1f} dB", xticks=[], yticks=[])

# %%
# This is the noise that the filters found, from the noisy image alone.

sd.plot.noise(noisy)
plt.show()
