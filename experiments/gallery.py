"""Draw the manual's pictures into docs/images: python experiments/gallery.py"""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from skimage.data import retina
from skimage.transform import downscale_local_mean

import skdiffusion as sd
from skdiffusion import datasets
from skdiffusion._registry import filter_classes
from skdiffusion.metrics import psnr

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"

# The input that shows each filter best, and its parameters. Any other gets "noisy" and defaults.
SETTINGS = {
    "AddNoise": ("clean", {"kind": "salt_pepper", "random_state": 0}),
    "CoherenceEnhancingDiffusion": ("noisy", {"n_iter": 40}),
    "Contrast": ("clean", {"method": "equalize"}),
    "CurvatureMotion": ("clean", {"n_iter": 40}),
    "Dilation": ("clean", {"dt": 0.25, "n_iter": 10}),
    "EdgeDetector": ("clean", {"method": "canny"}),
    "Erosion": ("clean", {"dt": 0.25, "n_iter": 10}),
    "Grayscale": ("colour", {}),
    "InverseHeat": ("blurred", {"dt": 0.05, "n_iter": 8}),
    "ShockFilter": ("blurred", {"n_iter": 20}),
    "SpeckleReducingDiffusion": ("speckled", {}),
    "TensorDiffusion": ("clean", {"tensor": [[1, 0.95], [0.95, 1]], "n_iter": 60}),
    "Threshold": ("clean", {}),
    "WaveEquation": ("clean", {"n_iter": 12}),
}
# These have no picture of their own.
LEFT_OUT = {"ApplyFunction", "FeatureBank", "Flatten"}
# experiments/restoration.py draws these, with the damage that each repairs.
LEFT_OUT |= {"Blur", "Deblur", "Inpaint", "RemoveOutliers", "RemovePixels"}


def photograph(collection, name):
    images = datasets.load(collection)
    return images.clean[images.names.index(name)].astype(np.float32)


def picture(values):
    scale = 255 if values.max() <= 1 else 1  # an edge map holds 0 and 1
    return Image.fromarray(np.rint(scale * values).clip(0, 255).astype(np.uint8))


def draw_gallery():
    folder = IMAGES / "gallery"
    folder.mkdir(parents=True, exist_ok=True)
    clean = photograph("builtin", "camera")[60:260, 140:340]
    inputs = {
        "clean": clean,
        "noisy": sd.AddNoise(sigma=20, random_state=0).transform(clean),
        "speckled": sd.AddNoise(kind="gamma", looks=16, random_state=0).transform(clean),
        "blurred": sd.HeatEquation(dt=0.1, n_iter=10).transform(clean),
        "colour": photograph("builtin-color", "chelsea")[70:270, 140:340],
    }
    for name, values in inputs.items():
        image = picture(values)
        # A palette keeps the colour picture as small as the grey ones.
        image = image.quantize(200) if image.mode == "RGB" else image
        image.save(folder / f"input-{name}.png", optimize=True)
    for name in sorted(set(filter_classes()) & set(sd.__all__) - LEFT_OUT):
        source, params = SETTINGS.get(name, ("noisy", {}))
        model = getattr(sd, name)(**params)
        picture(model.transform(inputs[source])).save(folder / f"{name}.png", optimize=True)
        print(f"{name}.png: input-{source}.png through {model}")


def draw_before_after(model):
    clean = downscale_local_mean(retina(), (2, 2, 1))[170:470, 50:350]
    noisy = sd.AddNoise(kind="poisson", sigma=20, random_state=0).transform(clean)
    damaged = {"noisy": noisy, repr(model): model.transform(noisy)}
    panels = {f"{label}: {psnr(clean, u, 255):.1f} dB": u for label, u in damaged.items()}
    panels["original"] = clean
    height, width, _ = clean.shape
    canvas = Image.new("RGB", (len(panels) * (width + 8) - 8, height + 30), "white")
    for column, (caption, values) in enumerate(panels.items()):
        left = column * (width + 8)
        canvas.paste(picture(values), (left, 0))
        middle = (left + width // 2, height + 15)
        ImageDraw.Draw(canvas).text(middle, caption, "black", ImageFont.load_default(16), "mm")
        print(f"before-after.png: {caption}")
    canvas.save(IMAGES / "before-after.png", optimize=True)


if __name__ == "__main__":
    draw_gallery()
    draw_before_after(sd.ReactionDiffusion())
