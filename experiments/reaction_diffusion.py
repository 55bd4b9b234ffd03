"""Score ReactionDiffusion and draw its filters: `python experiments/reaction_diffusion.py`.

Prints the table of docs/reaction-diffusion.md.
"""

from pathlib import Path

import numpy as np
from automatic import mean_score, score
from PIL import Image

import skdiffusion as sd
from skdiffusion.numerics._operators.learned.weights import SHIPPED

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "learned-filters.png"
CASES = [("bsd68", 15), ("bsd68", 25), ("bsd68", 50), ("set12", 25), ("cbsd68", 25)]


def draw_filters() -> None:
    """A column for each luminance step, and a row for each family of four mirror images."""
    with np.load(SHIPPED) as weights:
        filters = weights["luminance_filters"][:, ::4]
    shades = 127.5 + 127.5 * filters / np.abs(filters).max(axis=(2, 3), keepdims=True)
    framed = np.pad(shades, [(0, 0), (0, 0), (1, 0), (1, 0)], constant_values=255)
    sheet = np.block([list(row) for row in framed.swapaxes(0, 1)])[1:, 1:]
    Image.fromarray(sheet.repeat(6, 0).repeat(6, 1).astype(np.uint8)).save(PICTURE, optimize=True)


def main() -> None:
    draw_filters()
    print("| Images | Noise level given | Estimated |\n|---|---|---|")
    for name, sigma in CASES:
        clean = sd.datasets.load(name).clean
        noisy = sd.AddNoise(sigma=sigma, random_state=0).transform(clean)
        given, estimated = (
            mean_score(sd.ReactionDiffusion(noise_level=level), noisy, clean)
            for level in (sigma, "auto")
        )
        print(f"| {name}, sigma {sigma} | {given:.2f} | {estimated:.2f} |", flush=True)
    real = sd.datasets.load("cc15")
    lifted = mean_score(sd.ReactionDiffusion(), real.noisy, real.clean)
    print(f"| cc15, camera noise | | {lifted:.2f} |")
    unchanged = [
        score(x, sd.ReactionDiffusion().transform(x)) for x in sd.datasets.load("bsd68").clean
    ]
    print(f"\nOn clean bsd68: median {np.median(unchanged):.1f} dB, worst {min(unchanged):.1f} dB.")


if __name__ == "__main__":
    main()
