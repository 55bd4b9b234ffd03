"""
An MRI volume
=============

A volume is filtered in three dimensions if you give ``ndim=3``. Otherwise it is taken for a stack
of separate images. ``spacing`` gives the relative size of a voxel along each axis.

The scan is a real echo-planar image that ships with NiBabel (extra ``medical``). The Rician noise
of a faster scan is simulated. For a file, ``skdiffusion apply scan.nii.gz smooth.nii.gz --filter
ReactionDiffusion`` does the same, and keeps the header.
"""

from importlib.resources import files

import matplotlib.pyplot as plt
import numpy as np

import skdiffusion as sd

scan = sd.io.read_image(files("nibabel") / "tests/data/example4d.nii.gz")
print(scan.axes, scan.pixels.shape, scan.voxel_size)

clean = scan.pixels[24:104, :, :, 0].T  # the first time point, as (Z, Y, X)
sizes = np.array([scan.voxel_size[axis] for axis in "ZYX"])
noisy = sd.AddNoise(kind="rician", sigma=40, ndim=3, random_state=0).transform(clean)

panels = {
    "Noisy": noisy,
    "Slice by slice": sd.ReactionDiffusion().transform(noisy),
    "In 3-D": sd.ReactionDiffusion(ndim=3, spacing=sizes / sizes.min()).transform(noisy),
}

brain = clean > 200
_, axes = plt.subplots(2, 3, figsize=(9, 4.9), height_ratios=[96, 26], layout="constrained")
for (axial, coronal), (title, volume) in zip(axes.T, panels.items(), strict=True):
    style = {"cmap": "gray", "vmin": 0, "vmax": 800, "origin": "lower"}
    axial.imshow(volume[12], **style)
    coronal.imshow(volume[:, 48], aspect=sizes[0] / sizes[2], **style)
    error = np.sqrt(np.mean((volume - clean)[brain] ** 2))
    axial.set(title=f"{title}: RMS error {error:.0f}", xticks=[], yticks=[])
    coronal.set(xticks=[], yticks=[])
plt.show()

# %%
# The lower row cuts across the slices. The error is measured inside the brain.
