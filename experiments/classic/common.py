"""Images and figures for the classic experiments."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from skdiffusion import datasets

RESULTS = Path("results/classic")

plt.switch_backend("agg")
plt.rcParams.update(
    {
        "font.size": 9,
        "axes.titlesize": 9,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
    }
)


def builtin(name, top=0, left=0, side=None):
    """Return a grey builtin photograph, or a square of it, as float64 on [0, 255]."""
    images = datasets.load("builtin")
    image = images.clean[images.names.index(name)][top:, left:]
    return image[:side, :side].astype(float)


def grid(rows, columns, width=2.6, height=2.7):
    size = (width * columns, height * rows + 0.4)
    return plt.subplots(rows, columns, figsize=size, layout="constrained")


def show(ax, image, title, low=0, high=255):
    if image.ndim == 3:
        ax.imshow(np.clip((image - low) / (high - low), 0, 1))
    else:
        ax.imshow(image, cmap="gray", vmin=low, vmax=high)
    ax.set_title(title)
    ax.set_axis_off()


def save(figure, name, title):
    RESULTS.mkdir(parents=True, exist_ok=True)
    path = RESULTS / f"{name}.png"
    figure.suptitle(title, fontsize=12)
    figure.savefig(path, dpi=110)
    plt.close(figure)
    print(f"Saved {path}")
