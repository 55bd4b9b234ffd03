"""Backward diffusion: unstable when linear, an edge sharpener in Perona-Malik."""

import warnings

import numpy as np
from common import builtin, grid, save, show
from scipy.ndimage import binary_dilation

from skdiffusion import AddNoise, EdgeDetector, HeatEquation, InverseHeat, PeronaMalik, plot
from skdiffusion.metrics import psnr

clean = builtin("camera", 60, 130, 256)
figure, axes = grid(3, 3, 3.6, 3.4)

blurred = HeatEquation(dt=0.05, n_iter=8).transform(clean)
blurred = AddNoise(sigma=0.5, random_state=0).transform(blurred)
print("Inverse heat, on a blur of t = 0.4 with noise of sigma 0.5")
for ax, n_iter in zip(axes[0], (0, 4, 60), strict=True):
    with warnings.catch_warnings(action="ignore"):  # the explosion is the point
        result = InverseHeat(dt=0.05, n_iter=n_iter).transform(blurred)
    title = f"t = {0.05 * n_iter:.1f}: {psnr(clean, result, 255):.2f} dB"
    show(ax, result, f"inverse heat, {title}")
    print(f"  {title}")

ramp = np.tile(128 + 60 * np.tanh((np.arange(48) - 23.5) / 4), (8, 1))
sharpener = PeronaMalik(K=14, diffusivity="exponential", sigma=0.6, dt=0.2, n_iter=50)
profiles = {
    "input": ramp,
    "heat": HeatEquation(dt=0.2, n_iter=50).transform(ramp),
    "Perona-Malik": sharpener.transform(ramp),
}
print("Steepest slope of a soft edge, after 50 steps of 0.2")
for name, image in profiles.items():
    print(f"  {name}: {np.diff(image).max():.1f} grey levels per pixel")
plot.line_profile(profiles, (4, 12), (4, 35), ax=axes[1, 0]).set_title("a soft edge")
plot.flux("exponential", K=14, ax=axes[1, 1]).set_title("where the flux falls, slopes steepen")
plot.diffusivity(K=14, ax=axes[1, 2]).set_title("the diffusivities")

noisy = AddNoise(sigma=25, random_state=0).transform(clean)
diffused = PeronaMalik(K=20, dt=0.2, n_iter=12).transform(noisy)
canny = EdgeDetector(method="canny", sigma=1, low_threshold=30, high_threshold=60)
truth = canny.transform(clean) > 0
show(axes[2, 0], truth, "Canny, clean image", 0, 1)
print("Canny on noise of sigma 25, against the clean image's edges, to within a pixel")
for ax, name, image in [(axes[2, 1], "noisy", noisy), (axes[2, 2], "diffused first", diffused)]:
    edges = canny.transform(image) > 0
    precision = binary_dilation(truth, np.ones((3, 3)))[edges].mean()
    recall = binary_dilation(edges, np.ones((3, 3)))[truth].mean()
    show(ax, edges, f"Canny, {name}", 0, 1)
    print(f"  {name}: precision {precision:.2f}, recall {recall:.2f}")

save(figure, "f_sharpening_and_edges", "Sharpening and edge detection")
