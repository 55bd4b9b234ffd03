"""
Features for a classifier
=========================

`~skdiffusion.FeatureBank` describes each pixel by the results of several filters, each after
several numbers of steps. Any scikit-learn classifier can then label the pixels.

The images are patchworks of two real textures from scikit-image, brick and gravel. Their mean
brightness is the same, so a pixel's own value says little about its class.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage.data import binary_blobs, brick, gravel
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skdiffusion as sd

# The training image and the test image take different parts of the textures.
bricks, stones = (
    (texture - texture.mean())[:192, :384].reshape(192, 2, 192).swapaxes(0, 1)
    for texture in (brick(), gravel())
)
masks = np.stack([binary_blobs(192, blob_size_fraction=0.4, rng=seed) for seed in range(2)])
images = np.where(masks, stones, bricks)

roughness = make_pipeline(sd.EdgeDetector(), sd.HeatEquation(n_iter=60))
bank = sd.FeatureBank(
    filters=[sd.HeatEquation(), ("roughness", roughness)], stages=(4, 32, 128), output="pixels"
)
model = make_pipeline(bank, StandardScaler(), LogisticRegression())
model.fit(images[0], masks[0].ravel())
found = model.predict(images[1]).reshape(masks[1].shape)

print(*bank.get_feature_names_out())
print(f"Accuracy on the test image: {np.mean(found == masks[1]):.1%}")

panels = {"Test image": images[1], "Predicted": found, "True classes": masks[1]}
_, axes = plt.subplots(1, 3, figsize=(9, 3.3), layout="constrained")
for ax, (title, image) in zip(axes, panels.items(), strict=True):
    ax.imshow(image, cmap="gray")
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
