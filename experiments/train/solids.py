"""Generated clean volumes and drawings on [0, 1]: fibres, grains, membranes, cells and blobs."""

import numpy as np
from scipy import fft, ndimage, spatial

Random = np.random.Generator
Shape = tuple[int, ...]


def log_uniform(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _rotation(random: Random, ndim: int) -> np.ndarray:
    """Specimens are often mounted along the grid."""
    if random.random() < 0.15:
        return np.eye(ndim, dtype="f")
    return np.linalg.qr(random.normal(size=(ndim, ndim)))[0].astype("f")


def _stretch(random: Random, ndim: int) -> np.ndarray:
    """A matrix that draws shapes out into needles or plates, half of the time."""
    lengths = np.exp(random.uniform(0, 2, ndim) * (random.random() < 0.5))
    return (_rotation(random, ndim) * lengths / lengths.min()).astype("f")


def _field(random: Random, shape: Shape, width: float, power: float = 0.0) -> np.ndarray:
    """Noise with deviation 1, blurred to this width, whose spectrum falls with this power."""
    axes = np.meshgrid(*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1]), indexing="ij")
    frequencies = np.stack(axes, -1).astype("f") @ _stretch(random, len(shape))
    squares = np.einsum("...i,...i", frequencies, frequencies)
    gain = np.exp(-2 * (np.pi * width) ** 2 * squares) * (squares + 1e-4) ** (-power / 2) + 1e-7
    gain.flat[0] = 0
    field = fft.irfftn(fft.rfftn(random.standard_normal(shape, "f")) * gain, shape)
    return field / field.std()


def _texture(random: Random, shape: Shape) -> np.ndarray:
    return _field(random, shape, 0.3, random.uniform(0.25, 0.9) * len(shape))


def _points(random: Random, shape: Shape) -> np.ndarray:
    """The position of each pixel from the middle, in a space that may be bent."""
    points = np.moveaxis(np.indices(shape, "f"), 0, -1) - np.divide(shape, 2, dtype="f")
    if random.random() < 0.6:
        bends = np.stack([_field(random, shape, 7) for _ in shape], -1)
        points += log_uniform(random, 0.2, 2) * bends
    return points


def _inside(depth: np.ndarray) -> np.ndarray:
    """The share of a pixel that lies inside a surface."""
    return np.clip(depth + 0.5, 0, 1)


def _depth(field: np.ndarray) -> np.ndarray:
    """About the distance to the field's zeros."""
    return field / np.sqrt(sum(slope**2 for slope in np.gradient(field)) + 1e-12)


def _fibres(random: Random, shape: Shape) -> np.ndarray:
    points, image = _points(random, shape), np.zeros(shape, "f")
    radius, mean_axis = log_uniform(random, 0.6, 8), _stretch(random, len(shape))
    is_hollow, variety = random.random() < 0.25, random.choice([0, 0.7])
    for _ in range(int(log_uniform(random, 20, 100) / (1 + radius))):
        axis = (mean_axis @ random.normal(size=len(shape))).astype("f")
        offsets = points - (random.uniform(-0.5, 0.5, len(shape)) * shape).astype("f")
        squares = np.einsum("...i,...i", offsets, offsets) - (offsets @ axis) ** 2 / (axis @ axis)
        depth = radius * random.uniform(0.6, 1.4) - np.sqrt(np.abs(squares))
        fibre = _inside(depth) - is_hollow * _inside(depth - radius / 2)
        image = np.maximum(image, fibre * (1 - variety * random.random()))
    return image


def _grains(random: Random, shape: Shape) -> np.ndarray:
    """Cells of a Voronoi mosaic, or balls in them, with walls that are dark, bright or absent."""
    size, points = log_uniform(random, 7, 30), _points(random, shape)
    seeds = random.uniform(-0.6, 0.6, (int(np.prod(shape) / size ** len(shape)) + 4, len(shape)))
    distances, nearest = spatial.KDTree(seeds * shape).query(points, 2)
    depth = (distances[..., 1] - distances[..., 0]) / 2 - random.uniform(-0.5, 1.5)
    if random.random() < 0.5:
        depth = np.minimum(depth, size * random.uniform(0.2, 0.6) - distances[..., 0])
    values = 1 - random.random() * random.random(len(seeds))[nearest[..., 0]]
    wall = random.choice([0, 0, 2])
    return wall + (values - wall) * _inside(depth)


def _parts(random: Random, shape: Shape) -> np.ndarray:
    """Flat boxes, cylinders and ellipsoids that cover one another, as in a phantom."""
    points, image = _points(random, shape), np.zeros(shape, "f")
    is_hard, contrast = random.random() < 0.4, log_uniform(random, 0.1, 1)
    for size in np.sort(max(shape) * np.exp(random.uniform(-3.5, -0.7, random.integers(4, 25))))[
        ::-1
    ]:
        centre = (random.uniform(-0.45, 0.45, len(shape)) * shape).astype("f")
        radii = (size * np.exp(random.normal(0, 0.5, len(shape)))).astype("f")
        offsets = np.abs((points - centre) @ _rotation(random, len(shape)) / radii)
        n_round = random.integers(1, len(shape) + 1)
        rounded = np.sqrt(np.einsum("...i,...i", offsets[..., :n_round], offsets[..., :n_round]))
        for axis in range(n_round, len(shape)):
            rounded = np.maximum(rounded, offsets[..., axis])
        cover = rounded < 1 if is_hard else _inside(_depth(1 - rounded))
        image += cover * (0.5 + random.choice([contrast, 1]) * random.uniform(-0.5, 0.5) - image)
    return image


def _membranes(random: Random, shape: Shape) -> np.ndarray:
    depth = _depth(_field(random, shape, log_uniform(random, 2, 8)) - random.uniform(0, 1))
    sheet = _inside(log_uniform(random, 0.3, 2) - np.abs(depth))
    return sheet * np.exp(0.3 * _field(random, shape, 4)) + random.uniform(0, 0.5) * _inside(depth)


def _phases(random: Random, shape: Shape) -> np.ndarray:
    """Pores, tissues or layers."""
    field = _field(random, shape, log_uniform(random, 1.2, 7), random.uniform(0, 1.5))
    edges = random.normal(0, 0.8, random.integers(1, 4))
    return sum(random.normal() * _inside(_depth(field - edge)) for edge in edges)


def _blobs(random: Random, shape: Shape) -> np.ndarray:
    points = np.zeros(shape, "f")
    count = int(points.size * log_uniform(random, 1e-4, 5e-3)) + 1
    points.flat[random.integers(points.size, size=count)] = random.lognormal(0, 0.6, count)
    return ndimage.gaussian_filter(points, log_uniform(random, 0.6, 3.5))


def _clouds(random: Random, shape: Shape) -> np.ndarray:
    field = _field(random, shape, log_uniform(random, 0.5, 10), random.uniform(0, 2))
    return np.exp(random.uniform(0.05, 0.7) * field)


_KINDS = _fibres, _fibres, _grains, _grains, _parts, _membranes, _phases, _phases, _blobs, _clouds


def _unit(image: np.ndarray) -> np.ndarray:
    return ((image - image.min()) / (np.ptp(image) + 1e-9)).astype("f")


def specimen(random: Random, shape: Shape) -> np.ndarray:
    """One or two kinds of structure with a texture, through a blur that may be longer in depth."""

    def layer() -> np.ndarray:
        return _unit(_KINDS[random.integers(len(_KINDS))](random, shape))

    image = layer()
    if random.random() < 0.35:
        image = image + log_uniform(random, 0.1, 1) * layer() * (
            image if random.random() < 0.5 else 1
        )
    if random.random() < 0.6:
        image += (
            log_uniform(random, 0.01, 0.15) * _texture(random, shape) * (image + random.random())
        )
    widths = np.full(len(shape), log_uniform(random, 0.3, 1.8))
    widths[0] *= log_uniform(random, 1, 3) if random.random() < 0.2 else 1
    return _unit(ndimage.gaussian_filter(image, widths))


def drawing(random: Random, shape: Shape) -> np.ndarray:
    """Flat areas with hard edges."""
    kinds = _parts, _parts, _parts, _grains, _phases, _fibres
    return _unit(kinds[random.integers(len(kinds))](random, shape))
