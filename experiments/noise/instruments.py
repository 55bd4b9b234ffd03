"""Simulated instruments. Each takes a clean scene, and returns a function that records it anew."""

import io
from collections.abc import Callable

import numpy as np
import scenes
from PIL import Image
from scenes import Random, filtered_noise, frequencies, log_uniform, smooth_field
from scipy import ndimage

Record = Callable[[], np.ndarray]


def _white(random: Random, side: int) -> np.ndarray:
    return random.standard_normal((side, side), "f")


def _drift(random: Random, side: int, chance: float) -> np.ndarray | float:
    if random.random() > chance:
        return 1.0
    field = smooth_field(random, side, side / random.uniform(4, 8))
    return np.exp(random.uniform(0.1, 0.5) * field)


def _coloured(random: Random, side: int) -> Record:
    """Gaussian noise of variance 1 with a random spectrum."""
    fy, fx = frequencies(side)
    width = log_uniform(random, 0.3, 1.3)
    widths = width * np.exp(random.normal(0, 0.5, 2) * (random.random() < 0.4)).clip(0.1, 1.6)
    shape = (np.pi**2 * 4 * ((widths[0] * fy) ** 2 + (widths[1] * fx) ** 2)).astype("f")
    power = np.exp(-shape) if random.random() < 0.6 else (1 + shape) ** -random.uniform(1, 3)
    power = power + log_uniform(random, 1e-3, 3) * (random.random() < 0.55)
    if random.random() < 0.4:  # a long tail
        power = power + power[0, 0] * random.uniform(0, 1.5) / (1 + shape * random.uniform(2, 15))
    gain = np.sqrt(power / power.mean()).astype("f")
    return lambda: filtered_noise(random, side, gain)


def additive(random: Random, clean: np.ndarray, is_plain: bool) -> Record:
    side, sigma = len(clean), log_uniform(random, 2.5, 75) / 255
    if is_plain:
        return lambda: clean + sigma * _white(random, side)
    noise = _coloured(random, side) if random.random() < 0.65 else lambda: _white(random, side)
    level = sigma * _drift(random, side, 0.35) * random.uniform(0.3, 1)
    if random.random() < 0.35:
        level = level * (log_uniform(random, 0.01, 1) + clean / clean.mean()) ** random.uniform(
            0.2, 1
        )
    return lambda: clean + level * noise()


def photons(random: Random, clean: np.ndarray) -> Record:
    """Shot noise, with the gain noise, read noise, row noise and smear of real detectors."""
    side, peak = len(clean), log_uniform(random, 0.5, 1500)
    rates = clean * peak
    gain = _drift(random, side, 0.08) / peak
    stages = log_uniform(random, 1, 10) if random.random() < 0.45 else None
    read = log_uniform(random, 0.03, 4) * (random.random() < 0.8)
    rows = read * log_uniform(random, 0.03, 0.4) * (random.random() < 0.12)
    smear = random.uniform(-0.12, 0.8) * (random.random() < 0.3)

    # Each pixel of a CMOS sensor has an amplifier of its own.
    pattern = np.exp(random.uniform(0, 0.5) * (random.random() < 0.3) * _white(random, side))

    def record() -> np.ndarray:
        counts = random.poisson(rates).astype("f")
        if stages:
            counts = random.standard_gamma(counts * stages, dtype="f") / stages
        counts = counts + read * pattern * _white(random, side) + rows * _white(random, side)[:, :1]
        if smear:
            taps = np.array([1, smear, smear * abs(smear) / 2])
            counts = ndimage.convolve1d(counts, taps / taps.sum(), axis=1)
        return counts * gain

    return record


def speckle(random: Random, clean: np.ndarray) -> Record:
    """Radar, ultrasound and OCT, as intensity, amplitude or decibels."""
    side, kind = len(clean), random.choice(["intensity", "amplitude", "decibels"])
    power = clean + 1e-3 if random.random() < 0.4 else 10 ** (clean * random.uniform(0.5, 3.5))
    power = power / power.max()
    if random.random() < 0.5:
        looks = log_uniform(random, 1, 30) if random.random() < 0.6 else 1.0

        def grain() -> np.ndarray:
            return random.standard_gamma(looks, (side, side), "f") / looks
    else:
        fy, fx = frequencies(side)
        tall, wide = log_uniform(random, 0.3, 1.5), log_uniform(random, 0.3, 2.5)
        gain = np.exp(-2 * np.pi**2 * ((tall * fy) ** 2 + (wide * fx) ** 2))
        gain, parts = gain / np.sqrt(np.mean(gain**2)), 2 * random.integers(1, 3)

        def grain() -> np.ndarray:
            return sum(filtered_noise(random, side, gain) ** 2 for _ in range(parts)) / parts

    # A detector's own speckle, a pixel wide, may hide most of a coarser one.
    coarse, strength = _coloured(random, side), random.uniform(0.1, 0.6) * (random.random() < 0.35)
    floor = log_uniform(random, 1e-3, 0.3) * float(np.median(power))
    display = {
        "intensity": np.asarray,
        "amplitude": np.sqrt,
        "decibels": lambda x: np.log(x + floor) / 6,
    }
    return lambda: display[kind](power * grain() * (np.exp(strength * coarse()) if strength else 1))


def magnitude(random: Random, clean: np.ndarray) -> Record:
    """MRI: Rician noise, perhaps from several coils, apodised and uneven."""
    side, n_parts = len(clean), 2 * random.choice([1, 1, 1, 2])
    level = log_uniform(random, 0.008, 0.2) * _drift(random, side, 0.35)
    noise = _coloured(random, side) if random.random() < 0.35 else lambda: _white(random, side)
    return lambda: np.sqrt(
        (clean + level * noise()) ** 2 + sum((level * noise()) ** 2 for _ in range(n_parts - 1))
    )


def tomography(random: Random, clean: np.ndarray) -> Record:
    """The ramp spectrum of back-projection, in streaks whose strength follows the path length."""
    side, (fy, fx) = len(clean), frequencies(len(clean))
    radius, angle = np.hypot(fy, fx), np.arctan2(fy, fx)
    ramp = (radius + 0.02) ** random.uniform(0.2, 1) * np.exp(
        -((radius / log_uniform(random, 0.15, 1.5)) ** 2)
    )
    mass = ndimage.gaussian_filter(clean[::4, ::4], side / 40).repeat(4, 0).repeat(4, 1)
    level = np.exp(
        random.uniform(0, 0.45) * ((mass - mass.mean()) / (mass.std() + 1e-9)).clip(-2, 2)
    )
    level *= log_uniform(random, 0.003, 0.12)
    parts = [(np.sqrt(ramp / ramp.mean()), level)]
    for _ in range(random.integers(0, 3)):
        fan = ramp * np.abs(np.cos(angle - random.uniform(0, np.pi))) ** log_uniform(random, 2, 60)
        strength = level * _drift(random, side, 1) * random.uniform(0.2, 0.9)
        parts.append((np.sqrt(fan / fan.mean()).astype("f"), strength))
    return lambda: clean + sum(size * filtered_noise(random, side, gain) for gain, size in parts)


def camera(random: Random, clean: np.ndarray, is_scientific: bool) -> Record:
    """A Bayer sensor, demosaiced. A consumer's also has a tone curve, sharpening and JPEG."""
    side, gamma = len(clean), 1.0 if is_scientific else random.uniform(1.8, 2.4)
    sites = np.zeros((3, side, side), "f")
    sites[0, ::2, ::2] = sites[1, ::2, 1::2] = sites[1, 1::2, ::2] = sites[2, 1::2, 1::2] = 1
    light, peak = clean**gamma, log_uniform(random, *((10, 2000) if is_scientific else (150, 2e4)))
    deviation = np.sqrt(light * peak + log_uniform(random, 0.5, 8) ** 2) / peak
    deviation = deviation * np.tensordot(random.uniform(0.8, 1.5, 3), sites, 1).astype("f")
    square = np.outer([1, 2, 1], [1, 2, 1]).astype("f") / 4
    cross = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]], "f") / 4
    follows_green, saturation = random.random() < 0.6, random.uniform(1, 1.8)
    chroma_blur = log_uniform(random, 0.5, 3) * (random.random() < 0.6)
    blur, sharpening = random.uniform(0, 0.8), random.uniform(0, 1) * (not is_scientific)
    quality = random.integers(75, 99) if random.random() < (0.1 if is_scientific else 0.5) else 0
    mix = np.eye(3)[random.integers(3)] if random.random() < 0.7 else np.array([0.3, 0.55, 0.15])
    shoulder = random.uniform(0, 1) * (not is_scientific)
    # Noise reduction in a camera weakens the fine noise, and leaves blotches.
    blotches, blotch_width = random.uniform(0, 1.2) * (random.random() < 0.6), random.uniform(1, 3)
    mix = mix * saturation + (1 - saturation) / 3

    def record() -> np.ndarray:
        raw = light + deviation * _white(random, side)
        green = ndimage.convolve(raw * sites[1], cross, mode="mirror")
        base = green * follows_green
        others = (raw - base) * (mix[0] * sites[0] + mix[2] * sites[2]).astype("f")
        chroma = ndimage.convolve(others, square, mode="mirror") + (base - green) * float(
            1 - mix[1]
        )
        image = ndimage.gaussian_filter(green + ndimage.gaussian_filter(chroma, chroma_blur), blur)
        if blotches:
            image += blotches * ndimage.gaussian_filter(raw - light, blotch_width)
        if not is_scientific:
            image = (np.maximum(image, 0) + 0.003) ** (1 / gamma)
            image = image + shoulder * (np.sin(np.pi / 2 * image.clip(0, 1)) ** 2 - image)
            image = image + sharpening * (image - ndimage.gaussian_filter(image, 1.2))
        levels = np.round(image.clip(0, 1) * 255).astype(np.uint8)
        if quality:
            Image.fromarray(levels).save(file := io.BytesIO(), "jpeg", quality=int(quality))
            levels = np.asarray(Image.open(file))
        return levels / np.float32(255)

    return record


def _then(record: Record, change: Callable[[np.ndarray], np.ndarray]) -> Record:
    return lambda: change(record())


def stored(random: Random, record: Record) -> Record:
    """What may happen on the way to a file: resampling, clipping and rounding."""
    first = record()
    side, low, high = len(first), *np.quantile(first, [0.001, 0.999])
    if random.random() < 0.1:
        angle = random.uniform(-0.5, 0.5) * (random.random() < 0.6)
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        matrix = turn / (random.uniform(0.9, 2) * np.exp(random.normal(0, 0.15, 2)))
        offset, order = (np.eye(2) - matrix).sum(1) * side / 2, random.choice([1, 1, 3])
        record = _then(record, lambda x: ndimage.affine_transform(x, matrix, offset, order=order))
    if random.random() < 0.3:
        floor = np.quantile(first, log_uniform(random, 0.003, 0.5))
        ceiling = np.quantile(first, 1 - log_uniform(random, 1e-4, 0.08))
        record = _then(record, lambda x: x.clip(floor, ceiling))
    if random.random() < 0.4 and high > low:
        step = (high - low) / log_uniform(random, 40, 400)
        record = _then(record, lambda x: np.round(x / step) * step)
    return record


def masked(random: Random, record: Record, side: int) -> Record:
    """Inside an outline. Outside is a constant, a nearly constant background, or nothing."""
    outline = smooth_field(random, side, side / random.uniform(4, 14)) + random.uniform(-0.8, 1.5)
    kind = random.choice(["constant", "missing", "faint", "soft"], p=[0.45, 0.15, 0.2, 0.2])
    fill = np.nan if kind == "missing" else random.choice([0.0, 0.0, 1.0, -1.0])
    if kind in ("constant", "missing"):
        return _then(record, lambda x: np.where(outline > 0, x, np.float32(fill)))
    weight = ndimage.gaussian_filter((outline > 0).astype("f"), random.uniform(0.3, 1.5))
    weight = np.maximum(weight, log_uniform(random, 1e-4, 0.05) * (kind == "faint"))
    return _then(record, lambda x: x * weight)


def blemished(random: Random, image: np.ndarray) -> np.ndarray:
    """Hot, dead and missing pixels, none of which count as noise."""
    if random.random() < 0.07:
        low, high = np.nanmin(image), np.nanmax(image)
        size = (high - low) * (log_uniform(random, 0.1, 30) if random.random() < 0.6 else 0)
        values = np.where(random.random(image.shape) < random.choice([0, 0.5]), low, high + size)
        image = np.where(
            random.random(image.shape) < log_uniform(random, 2e-4, 0.04), values, image
        )
    if random.random() < 0.06:
        image = np.where(
            random.random(image.shape) < log_uniform(random, 0.005, 0.6), np.nan, image
        )
    return image.astype("f")


#: How often each kind is drawn.
KINDS = {
    "white": 0.19,
    "clean": 0.06,
    "additive": 0.13,
    "photons": 0.22,
    "speckle": 0.09,
    "magnitude": 0.06,
    "tomography": 0.07,
    "camera": 0.1,
    "colour sensor": 0.08,
}


def draw(random: Random, side: int, photographs: list[np.ndarray], kind: str) -> Record:
    """A random scene under a random instrument of this kind."""
    photograph_share = {"white": 0.75, "clean": 0.8, "additive": 0.45, "photons": 0.2}
    if kind == "camera":
        clean = scenes.enlarged_or_not(random, side, photographs)
    elif random.random() < photograph_share.get(kind, 0.12):
        clean = scenes.photograph(random, side, photographs)
    else:
        clean = scenes.specimen(random, side, photographs)
    clean = clean.astype("f") + 1e-6
    if kind == "clean":
        sigma = log_uniform(random, 0.2, 1) / 255
        exact = np.round(clean * 255)
        is_rounded = np.allclose(exact / 255, clean, atol=1e-4)
        # A photograph is taken as it is: the noise of its own is below what matters.
        return lambda: clean if is_rounded else clean + sigma * _white(random, side)
    if kind in ("white", "additive"):
        record = additive(random, clean, is_plain=kind == "white")
    elif kind in ("camera", "colour sensor"):
        record = camera(random, clean, is_scientific=kind != "camera")
    else:
        instrument = {"photons": photons, "speckle": speckle, "magnitude": magnitude}
        record = instrument.get(kind, tomography)(random, clean)
    if kind != "camera" and random.random() < (0.25 if kind == "white" else 1):
        record = stored(random, record)
    return masked(random, record, side) if random.random() < 0.13 else record


def draw_crowded(random: Random, side: int, photographs: list[np.ndarray]) -> Record:
    """A scene that is easily taken for noise, under mostly faint noise, and often masked."""
    clean = scenes.crowded(random, side, photographs)
    level = log_uniform(random, 0.002, 0.04)
    noise = _coloured(random, side) if random.random() < 0.4 else lambda: _white(random, side)
    is_kept = clean >= np.quantile(clean, random.uniform(0, 0.4) * (random.random() < 0.4))

    def record() -> np.ndarray:
        return np.where(is_kept, clean + level * noise(), 0)

    return masked(random, record, side) if random.random() < 0.3 else record
