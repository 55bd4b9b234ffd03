"""
Deblurring
==========

`~skdiffusion.Deblur` undoes a known blur without amplifying the noise. The point spread function
``psf`` is the standard deviation of a Gaussian in pixels, an array, or an image file.

The image is Hubble's eXtreme Deep Field (NASA, from scikit-image). The blur and the noise of a
smaller telescope are simulated.
"""

import matplotlib.pyplot as plt
from skimage.data import hubble_deep_field

import skdiffusion as sd
from skdiffusion.metrics import psnr

clean = hubble_deep_field()[260:480, 280:500].mean(axis=-1)
blurred = sd.AddNoise(sigma=2, random_state=0).transform(sd.Blur(psf=2.0).transform(clean))
sharp = sd.Deblur(psf=2.0).transform(blurred)
print(f"PSNR: {psnr(clean, blurred):.1f} dB before, {psnr(clean, sharp):.1f} dB after")

panels = {"Blurred": blurred, "Deblur": sharp, "Original": clean}
_, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for ax, (title, image) in zip(axes, panels.items(), strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=200)
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
