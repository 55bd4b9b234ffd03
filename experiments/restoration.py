"""Score Deblur, Inpaint and RemoveOutliers: `python experiments/restoration.py [--train]`.

Draws the picture and prints the tables of docs/restoration.md, from every sixth image of bsd68.
With --train it uses every fiftieth of train400, on which the constants were chosen.
"""

import sys
from pathlib import Path

import numpy as np
from PIL import Image
from skimage import data, restoration

import skdiffusion as sd
from skdiffusion.baselines import Biharmonic, Wiener
from skdiffusion.metrics import psnr

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "restoration.png"
NOISE = 2.55
#: Cut off after blurring, so that the borders hold light from outside; and left out for "inside".
MARGIN = 15
BALANCES = np.geomspace(3e-4, 1, 15)
GAPS = {
    "Half, at random": {"amount": 0.5},
    "80%, at random": {"amount": 0.8},
    "Scratches 4 pixels wide": {"kind": "scratches", "amount": 0.1},
    "Holes 20 pixels wide": {"kind": "holes", "amount": 0.1, "width": 20},
}


def motion_blur() -> np.ndarray:
    """A curved path, 15 pixels long."""
    t, kernel = np.linspace(-1, 1, 400), np.zeros((15, 15))
    np.add.at(kernel, tuple(np.rint([5 + 2 * t + 5 * t**2, 7 + 7 * t]).astype(int)), 1)
    return kernel


def cropped(image: np.ndarray) -> np.ndarray:
    return image[MARGIN:-MARGIN, MARGIN:-MARGIN]


def scores(clean: list, results: list) -> np.ndarray:
    """For each image, the PSNR of the whole and of the inside."""
    pairs = zip(clean, results, strict=True)
    return np.array([(psnr(x, u, 255), psnr(cropped(x), cropped(u), 255)) for x, u in pairs])


def deblurring(images: list) -> None:
    print("| Blur | Pixels | Blurred | Wiener | Wiener, padded | Deblur |\n" + "|---" * 6 + "|")
    clean = [cropped(image) for image in images]
    for name, psf in (("Gaussian, 1.6", 1.6), ("Motion, 15 pixels", motion_blur())):
        blurred = [cropped(image) for image in sd.Blur(psf=psf).transform(images)]
        noisy = sd.AddNoise(sigma=NOISE, random_state=0).transform(blurred)
        kernel = sd.Blur(psf=psf)._kernel
        # Each image gets the balance that is best for it.
        plain = ([restoration.wiener(f, kernel, b, clip=False) for f in noisy] for b in BALANCES)
        padded = (Wiener(psf=psf, balance=each).transform(noisy) for each in BALANCES)
        columns = [noisy], plain, padded, [sd.Deblur(psf=psf).transform(noisy)]
        means = [np.max([scores(clean, each) for each in c], axis=0).mean(axis=0) for c in columns]
        for pixels, figures in zip(("All", "Inside"), np.transpose(means), strict=True):
            print(f"| {name} | {pixels} | {' | '.join(f'{each:.2f}' for each in figures)} |")


def inpainting(clean: list) -> None:
    methods = ("harmonic", "biharmonic", "edge_enhancing", "learned")
    print(f"\n| Missing | scikit-image | {' | '.join(methods)} |\n" + "|---" * 6 + "|")
    for name, settings in GAPS.items():
        damaged = sd.RemovePixels(random_state=0, **settings).transform(clean)
        filters = [Biharmonic(), *(sd.Inpaint(method=method) for method in methods)]
        figures = (scores(clean, each.transform(damaged)).mean(0)[0] for each in filters)
        print(f"| {name} | {' | '.join(f'{each:.2f}' for each in figures)} |", flush=True)


def outliers(images: list) -> None:
    print("\n| Damage | Outliers | Left | Left and visible | Others kept | Worst image |")
    print("|---" * 6 + "|")
    noisy = sd.AddNoise(sigma=10, random_state=1).transform(images)
    for name, clean, kind, amount in (
        ("1% hot pixels", images, "hot_pixels", 0.01),
        ("The same, on noise of 10", noisy, "hot_pixels", 0.01),
        ("10% salt and pepper", images, "salt_pepper", 0.1),
    ):
        damaged = sd.AddNoise(kind=kind, amount=amount, random_state=0).transform(clean)
        counts, kept = np.zeros(3, int), []
        for x, f, u in zip(clean, damaged, sd.RemoveOutliers().transform(damaged), strict=True):
            is_hit, is_left = f != x, (f != x) & (u == f)
            is_visible = np.abs(f - x) > 0.1 * np.ptp(x)
            counts += [is_hit.sum(), is_left.sum(), (is_left & is_visible).sum()]
            kept.append(np.mean((u == f)[~is_hit]))
        figures = *(f"{each:,}" for each in counts), f"{np.mean(kept):.2%}", f"{min(kept):.2%}"
        print(f"| {name} | {' | '.join(figures)} |", flush=True)


def draw() -> None:
    clean = data.camera()[60:260, 140:340].astype(np.float32)
    blurred = sd.Blur(psf=motion_blur()).transform(data.camera())[60:260, 140:340]
    damaged = [
        sd.AddNoise(sigma=NOISE, random_state=0).transform(blurred),
        sd.RemovePixels(kind="scratches", amount=0.2, random_state=0).transform(clean),
        sd.AddNoise(kind="hot_pixels", amount=0.03, random_state=0).transform(clean),
    ]
    filters = sd.Deblur(psf=motion_blur()), sd.Inpaint(), sd.RemoveOutliers()
    repaired = [each.transform(x) for each, x in zip(filters, damaged, strict=True)]
    rows = [[np.pad(x, 2, constant_values=255) for x in row] for row in (damaged, repaired)]
    sheet = np.nan_to_num(np.block(rows), nan=255).clip(0, 255).round().astype(np.uint8)
    Image.fromarray(sheet).save(PICTURE, optimize=True)


if __name__ == "__main__":
    draw()
    name, stride = ("train400", 50) if "--train" in sys.argv else ("bsd68", 6)
    photographs = [image.astype(np.float32) for image in sd.datasets.load(name).clean[::stride]]
    for table in (deblurring, inpainting, outliers):
        table(photographs)
