"""
Filling in missing pixels
=========================

`~skdiffusion.Inpaint` fills the pixels that are NaN, masked, or true in its ``mask``. All other
pixels keep their values exactly.

The image is a photograph of a retina (Mikael Häggström, CC0, from scikit-image). The scratches are
simulated.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage.data import retina

import skdiffusion as sd

clean = retina()[520:720, 150:350, 1]
scratched = sd.RemovePixels(kind="scratches", amount=0.2, random_state=0).transform(clean)
missing = np.isnan(scratched)

panels = {"Scratched": scratched}
for method in ("harmonic", "learned"):
    filled = sd.Inpaint(method=method).transform(scratched)
    error = np.sqrt(np.mean((filled - clean)[missing] ** 2))
    panels[f"{method}: RMS error {error:.1f}"] = filled

_, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for ax, (title, image) in zip(axes, panels.items(), strict=True):
    ax.imshow(image, cmap="gray", vmin=clean.min(), vmax=clean.max())
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
