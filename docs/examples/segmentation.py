"""
Tuning for segmentation
=======================

The filter that gives the best picture need not give the best mask. A search can tune a whole
pipeline for the Dice score, which is the overlap of its mask with the true one, and choose between
filters as it does so.

The objects and the noise are simulated.
"""

import matplotlib.pyplot as plt
from skimage.data import binary_blobs
from sklearn.pipeline import Pipeline

import skdiffusion as sd

masks = [binary_blobs(96, blob_size_fraction=0.12, rng=seed) for seed in range(6)]
scans = sd.AddNoise(sigma=60, random_state=0).transform([50 + 100.0 * mask for mask in masks])

pipeline = Pipeline([("smooth", sd.PeronaMalik()), ("threshold", sd.Threshold(level=100))])
filters = {"smooth": [sd.baselines.Gaussian(), sd.PeronaMalik(), sd.EdgeEnhancingDiffusion()]}
search = sd.DiffusionSearch(pipeline, filters, scoring="dice", n_trials=18, random_state=0)
search.fit(scans[:4], masks[:4])

print(search.best_estimator_["smooth"])
print(f"Dice on the two test images: {search.score(scans[4:], masks[4:]):.3f}")

panels = {
    "Test image": scans[4],
    "Threshold alone": sd.Threshold(level=100).transform(scans[4]),
    "Tuned pipeline": search.transform(scans[4]),
    "True mask": masks[4],
}
_, axes = plt.subplots(1, 4, figsize=(10, 2.8), layout="constrained")
for ax, (title, image) in zip(axes, panels.items(), strict=True):
    ax.imshow(image, cmap="gray")
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
