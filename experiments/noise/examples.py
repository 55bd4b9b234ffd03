"""Training examples: what the network sees of a simulated image, and the truth about its noise."""

import instruments
import numpy as np
from scipy import ndimage

from skdiffusion.noise._estimator.blocks import BAND_SHARES, SIDE, block_corners, measure_blocks
from skdiffusion.noise._estimator.features import N_KNOTS, describe
from skdiffusion.noise._excerpt.real_data import take_excerpt
from skdiffusion.noise._model import BRIGHTNESS_WIDTH

SIDES = (48, 64, 96, 128, 160, 160, 192, 256, 256, 320)
# The truth comes from this many further recordings, for this many groups of a block's pixels.
_REPEATS, _GROUPS = 3, 4
# Noise below this share of the image's range does not matter, and a photograph's own is unknown.
_NEGLIGIBLE = 0.5 / 255


def _blocks(image: np.ndarray, corners: np.ndarray) -> np.ndarray:
    windows = np.lib.stride_tricks.sliding_window_view(image, (SIDE, SIDE))
    return windows[tuple(corners.T)].reshape(len(corners), -1)


def example(
    random: np.random.Generator, side: int, photographs: list[np.ndarray], is_crowded: bool
) -> dict | None:
    kinds = list(instruments.KINDS)
    kind = random.choice(len(kinds), p=list(instruments.KINDS.values()))
    if is_crowded:
        kind, record = kinds.index("additive"), instruments.draw_crowded(random, side, photographs)
    else:
        record = instruments.draw(random, side, photographs, kinds[kind])
    image = instruments.blemished(random, record())
    excerpt = take_excerpt(image[None])
    patches = excerpt.patches
    if min(patches.values.shape[2:]) < SIDE:
        return None
    seen = describe(patches.values[:, 0], patches, (0, 1))
    if seen is None:
        return None
    corners = patches.corners[:, None] + block_corners(*patches.values.shape[2:])
    corners = corners.reshape(-1, 2)[seen.numbers] + [part.start for part in patches.box]

    repeats = np.nan_to_num(np.stack([record() for _ in range(_REPEATS)])).astype("f")
    is_data = np.isfinite(image)
    for value in excerpt.padding:
        is_data &= image != value[0]
    known = ndimage.gaussian_filter(is_data.astype("f"), BRIGHTNESS_WIDTH) + 1e-9
    brightness = ndimage.gaussian_filter(np.where(is_data, image, 0), BRIGHTNESS_WIDTH) / known
    variance = repeats.var(axis=0, ddof=1) / seen.reference**2 * is_data
    order = np.argsort(_blocks(brightness, corners), axis=1)

    def grouped(field: np.ndarray) -> np.ndarray:
        pixels = np.take_along_axis(_blocks(field, corners), order, axis=1)
        return pixels.reshape(len(corners), _GROUPS, -1).mean(axis=2)

    weights = grouped(is_data.astype("f"))
    sign = np.sign(seen.knots[-1] - seen.knots[0])
    means = sign * grouped(brightness * is_data) / (weights + 1e-9)

    noise = (repeats[0] - repeats[1]) * is_data / (seen.reference * 2**0.5)
    spectrum = measure_blocks(_blocks(noise, corners).reshape(-1, SIDE, SIDE).astype("f"), 0, 1)
    power = spectrum.powers.mean(axis=0, dtype="d") + 1e-12
    power[0, 0] = (
        power[0, 1] + power[1, 0]
    ) / 2  # a block's mean is taken off before its transform
    power /= BAND_SHARES @ power @ BAND_SHARES
    local = (repeats[2] - repeats[:2].mean(axis=0)) ** 2 / 1.5
    local = ndimage.gaussian_filter(local * is_data, 2.5) / seen.reference**2
    tail = np.mean(noise.astype("d") ** 4) / (3 * np.mean(local.astype("d") ** 2) + 1e-30)
    span = np.ptp(repeats.mean(axis=0)[is_data])
    return {
        "features": seen.features.astype(np.float16),
        "on_knots": seen.on_knots.astype("f"),
        "on_nodes": seen.on_nodes.astype("f"),
        "weights": weights.astype(np.float16),
        "groups_on_knots": np.interp(means, sign * seen.knots, np.arange(N_KNOTS)).astype("f"),
        "variances": (grouped(variance) / (weights + 1e-9)).astype("f"),
        "spectrum": (power.T if seen.is_transposed else power).ravel().astype("f"),
        "tail": np.float32(np.log(np.clip(tail, 0.7, 30))),
        "floor": np.float32((_NEGLIGIBLE * span / seen.reference) ** 2 * (kinds[kind] == "clean")),
        "kind": np.int64(kind),
    }


def batch(
    seed: int, number: int, size: int, photographs: list[np.ndarray], is_crowded: bool
) -> dict:
    """Examples of one size of image. Rows for blocks are padded with a weight of 0."""
    random, examples = np.random.default_rng([seed, number]), []
    sides = SIDES[:4] if is_crowded else SIDES
    side = sides[number % len(sides)]
    while len(examples) < size:
        with np.errstate(all="ignore"):
            made = example(random, side, photographs, is_crowded)
        if made is not None and all(np.isfinite(value).all() for value in made.values()):
            examples.append(made)
    length = (-(-side // (2 * SIDE)) * 2) ** 2

    def padded(name: str, value: np.ndarray) -> np.ndarray:
        if name == "spectrum" or not value.ndim:
            return value
        return np.pad(value, [(0, length - len(value))] + [(0, 0)] * (value.ndim - 1))

    return {name: np.stack([padded(name, each[name]) for each in examples]) for name in examples[0]}
