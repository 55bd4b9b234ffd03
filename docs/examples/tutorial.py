"""
Tutorial
========

This tutorial takes a noisy image through a filter, a pipeline and a parameter search, and ends with
an interactive report. To follow it, run ``pip install .`` in a clone, and paste the blocks into
Python in order, or run ``python docs/examples/tutorial.py``. If a figure opens in a window, close
it to go on. Each filter compiles for some seconds on its first use, and is then cached.

A noisy image
-------------

The images are six parts of a photograph of a retina (Mikael Häggström, CC0), which ships with
scikit-image. We add simulated noise, so that each result can be compared with the clean image.
"""

from pathlib import Path

import matplotlib.pyplot as plt
from skimage.data import retina
from skimage.transform import downscale_local_mean
from sklearn.pipeline import Pipeline

import skdiffusion as sd
from skdiffusion.filters import Range
from skdiffusion.metrics import psnr
from skdiffusion.report import write_report

green = downscale_local_mean(retina()[..., 1], 2)
corners = [(240, 60), (90, 200), (420, 110), (450, 300), (110, 390), (280, 460)]
clean = [green[row : row + 160, column : column + 160] for row, column in corners]
noisy = sd.AddNoise(sigma=8, random_state=0).transform(clean)

# %%
# Every filter is a scikit-learn transformer. It takes one image or a list of them, and needs no
# ``fit``. `~skdiffusion.PeronaMalik` smooths the image, but slows down at edges.

smooth = sd.PeronaMalik().transform(noisy[0])
print(f"PSNR: {psnr(clean[0], noisy[0]):.1f} dB before, {psnr(clean[0], smooth):.1f} dB after")
sd.plot.before_after(noisy[0], smooth)
plt.show()

# %%
# A higher peak signal-to-noise ratio (PSNR) means a smaller error. Without a clean image, look at
# the difference on the right. Any structure in it, like the faint vessels here, has lost contrast.
#
# Two parameters
# --------------
#
# In each step, every pixel :math:`u` moves towards its neighbours :math:`v`:
#
# .. math:: u \leftarrow u + \Delta t \sum_v \frac{v - u}{1 + (v - u)^2 / K^2}
#
# Here :math:`\Delta t` is the time step ``dt``. Differences well below ``K``, which is in the
# image's own units, are smoothed as noise, and those well above it are kept as edges. ``n_iter`` is
# the number of steps. We gave neither, so the filter chose both from the noise that it measured.

chosen = sd.PeronaMalik().estimate_params(noisy[0])
print(f"K = {chosen['K']:.1f}, n_iter = {chosen['n_iter']}")

# %%
# You can also set them yourself. Too few steps leave noise, and too many erase the thin vessels.

sd.plot.scale_space(sd.PeronaMalik(K=8), noisy[0], steps=[0, 4, 16, 128])
plt.show()

# %%
# A pipeline
# ----------
#
# Suppose that the camera also has hot pixels. Diffusion takes them for edges and keeps them, so we
# remove them first. A scikit-learn ``Pipeline`` chains the two steps.

damaged = sd.AddNoise(kind="hot_pixels", amount=0.005, random_state=0).transform(noisy)
pipeline = Pipeline([("repair", sd.RemoveOutliers()), ("smooth", sd.PeronaMalik())])

results = {
    "With hot pixels": damaged[0],
    "Diffusion alone": sd.PeronaMalik().transform(damaged[0]),
    "Pipeline": pipeline.transform(damaged[0]),
}
_, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for ax, (title, image) in zip(axes, results.items(), strict=True):
    ax.imshow(image, cmap="gray", vmin=clean[0].min(), vmax=clean[0].max())
    ax.set(title=f"{title}: {psnr(clean[0], image):.1f} dB", xticks=[], yticks=[])
plt.show()

# %%
# A search
# --------
#
# If you have clean images, `~skdiffusion.DiffusionSearch` finds the parameters that restore them
# best. A parameter is named after its step, as in ``smooth__K``. We tune on four images, and keep
# the other two for a fair test.

ranges = {"smooth__K": Range(1.0, 100.0, log=True), "smooth__n_iter": Range(1, 200)}
search = sd.DiffusionSearch(pipeline, ranges, n_trials=12, random_state=0)
search.fit(damaged[:4], clean[:4])

print(search.best_estimator_["smooth"])
print(f"Tuned, on the test images:     {search.score(damaged[4:], clean[4:]):.2f} dB")
print(f"Automatic, on the test images: {pipeline.score(damaged[4:], clean[4:]):.2f} dB")

# %%
# Here the automatic values, which are chosen anew for each image, do about as well. A search helps
# most with another goal than PSNR, parameters that have no automatic value, or several filters to
# choose from. Either pipeline can be saved.

sd.save_pipeline(search.best_estimator_, "results/tutorial.json")

# %%
# The command line then applies it to files of your own:
#
# .. code-block:: text
#
#    skdiffusion apply in.tif out.tif --pipeline results/tutorial.json
#
# A grid and its report
# ---------------------
#
# A grid shows how the score depends on the parameters. One run passes through every ``n_iter``, so
# these 42 combinations take six runs. The report is one HTML file. A notebook shows it inline, as
# here; otherwise open ``results/tutorial.html`` in a browser. Under "Explore", select a cell of the
# map to see what those parameters do to the image.

grid = {"smooth__K": [2, 4, 8, 16, 32, 64], "smooth__n_iter": [1, 2, 4, 8, 16, 32, 64]}
search = sd.DiffusionSearch(pipeline, grid, sampler="grid").fit(damaged[:4], clean[:4])

path = Path("results/tutorial.html").absolute()
write_report(search, path, noisy=damaged[4:], clean=clean[4:])

# %%
# Where to go next
# ----------------
#
# - :doc:`/docs/filters` says which filter suits which task. The best denoiser is
#   `~skdiffusion.ReactionDiffusion`.
# - :doc:`index` has a script for each common task, volumes included.
# - :doc:`/docs/files` filters your own files from the command line.
