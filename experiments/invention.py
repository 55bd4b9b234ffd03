"""Does ReactionDiffusion invent structure? `python experiments/invention.py`.

It filters noise on a flat image and on a smooth one, and measures what is left of the noise. It
prints the table and draws the figure of docs/reaction-diffusion.md.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

import skdiffusion as sd

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "invention.png"
SHAPES = (256, 256), (64, 64, 64)
# Structure is what a Gaussian of this width, in pixels, takes out of the error.
DETAIL_WIDTH = 3


def phantoms(shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    """In units of the noise."""
    squares = sum((np.indices(shape) / shape[0] - 0.5) ** 2)
    return {"Flat": np.zeros(shape), "Smooth": 6 * np.exp(-squares / (2 * 0.2**2))}


def main() -> None:
    figure = Figure(figsize=(8, 4.3), layout="constrained")
    columns = iter(figure.subplots(2, 4).T)
    print("| Image | RMS error | Largest error | RMS of its detail | Largest detail |")
    print("|---" * 5 + "|")
    for shape in SHAPES:
        for name, clean in phantoms(shape).items():
            noisy = np.float32(clean + np.random.default_rng(0).standard_normal(shape))
            result = sd.ReactionDiffusion(ndim=len(shape)).transform(noisy)
            error, label = result - clean, f"{name}, {len(shape)}-D"
            detail = error - ndimage.gaussian_filter(error, DETAIL_WIDTH)
            cells = (
                f"{np.sqrt(np.mean(x**2)):.3f} | {np.abs(x).max():.2f}" for x in (error, detail)
            )
            print(f"| {label} | {' | '.join(cells)} |")
            for axes, image, title in zip(
                next(columns), (noisy, result), (label, "Filtered"), strict=True
            ):
                shown = image if image.ndim == 2 else image[len(image) // 2]
                axes.imshow(shown, cmap="gray", vmin=-2, vmax=clean.max() + 2)
                axes.set_title(title, fontsize=10)
                axes.set_axis_off()
    figure.savefig(PICTURE, dpi=80)


if __name__ == "__main__":
    main()
