"""One step of each equation in plain NumPy, written from the formula. Channels come first."""

from itertools import combinations, product

import numpy as np
from scipy.ndimage import gaussian_filter

DIFFUSIVITIES = {
    "exponential": lambda s: np.exp(-(s**2)),
    "gaussian": lambda s: np.exp(-(s**2) / 2),
    "rational": lambda s: 1 / (1 + s**2),
    "lorentz": lambda s: 1 / (1 + s**2),
    "charbonnier": lambda s: 1 / np.sqrt(1 + s**2),
    "tukey": lambda s: np.where(s.real <= 1, (1 - s**2) ** 2, 0),
    "weickert": lambda s: 1 - np.exp(-3.31488 / (s**8 + 1e-100)),
}


def neighbour(u, offset, mode="edge"):
    padded = np.pad(u, [(0, 0)] * (u.ndim - len(offset)) + [(1, 1)] * len(offset), mode)
    lengths = u.shape[-len(offset) :]
    return padded[(..., *(slice(1 + o, 1 + o + n) for o, n in zip(offset, lengths, strict=True)))]


def offsets(ndim, connectivity=1):
    every = product((-1, 0, 1), repeat=ndim)
    return [np.array(o) for o in every if 0 < np.count_nonzero(o) <= connectivity]


def smooth(u, sigma, h):
    return gaussian_filter(u, sigma / h, axes=range(u.ndim - len(h), u.ndim))


def gradient(u, h):
    units = np.eye(len(h), dtype=int)
    return np.stack([(neighbour(u, e) - neighbour(u, -e)) / (2 * e @ h) for e in units], -1)


def hessian(u, h):
    result = gradient(np.moveaxis(gradient(u, h), -1, 0), h)
    result = np.moveaxis(result, 0, -1)
    for axis, e in enumerate(np.eye(len(h), dtype=int)):
        result[..., axis, axis] = (neighbour(u, e) + neighbour(u, -e) - 2 * u) / h[axis] ** 2
    return result


def structure(vectors):
    return np.mean(vectors[..., :, None] * vectors[..., None, :], axis=0)


def trace(matrices):
    return np.trace(matrices, axis1=-2, axis2=-1)


def laplacian(u, h):
    return trace(hessian(u, h))


def perona_malik(u, h, K, g, sigma=0, connectivity=1, coupling="joint", axes=None):
    guide, rate = smooth(u, sigma, h), 0
    for o in offsets(len(h), connectivity):
        if axes is not None and np.delete(o, axes).any():
            continue
        length2 = np.sum((o * h) ** 2)
        d = (neighbour(guide, o) - guide) / np.sqrt(length2 / np.count_nonzero(o))
        seen = {
            "joint": lambda d: np.sqrt(np.mean(d**2, axis=0)),
            "max": lambda d: abs(d).max(axis=0),
            "luminance": lambda d: abs(0.3 * d[0] + 0.59 * d[1] + 0.11 * d[2]),
            "independent": abs,
        }[coupling](d)
        inside = neighbour(np.ones_like(u), o, "constant")
        rate += inside * g(seen / K) * (neighbour(u, o) - u) / length2
    return rate


def in_frame(J, across, along):
    projector = J / np.maximum(trace(J), 1e-300)[..., None, None]
    across, along = (np.asarray(x)[..., None, None] for x in (across, along))
    return across * projector + along * (np.eye(J.shape[-1]) - projector)


def directional(u, h, K, g):
    J = structure(gradient(u, h))
    s = np.sqrt(trace(J)) / K
    flux_slope = ((s + 1e-20j) * g(s + 1e-20j)).imag / 1e-20
    return trace(in_frame(J, flux_slope, g(s)) @ hessian(u, h))


def across_gradient(u, h):
    p = gradient(u, h)
    return np.einsum("...a,...ab,...b", p, hessian(u, h), p) / np.sum(p**2, axis=-1)


def upwind(u, h, sign):
    steps = [(neighbour(u, o) - u) / abs(o @ h) for o in offsets(len(h))]
    return np.sqrt(sum(np.maximum(0, sign * d) ** 2 for d in steps))


def speckle_reducing(u, h, q0):
    """Yu and Acton's q and c. Their 1/2, 1/16 and 1/4 are for a unit grid in 2-D."""
    links = [(o, 1 / (o @ h) ** 2) for o in offsets(len(h))]
    total = sum(rate for _, rate in links)
    slope2 = sum(rate * (neighbour(u, o) - u) ** 2 for o, rate in links) / u**2
    bend = laplacian(u, h) / u
    q2 = (2 / total * slope2 - (bend / total) ** 2) / (1 + bend / total) ** 2
    c = np.minimum(1 / (1 + (q2 - q0**2) / (q0**2 * (1 + q0**2))), 1)
    return sum(rate * (c + neighbour(c, o)) / 2 * (neighbour(u, o) - u) for o, rate in links)


def total_variation(f, h, weight, dt, n_iter, is_joint=False):
    """All the steps of the fast gradient projection."""
    units = np.eye(len(h), dtype=int)

    def image(p):
        pairs = zip(p, units, strict=True)
        return f + sum((own - neighbour(own, -e, "constant")) / (e @ h) for own, e in pairs)

    p = ahead = np.zeros((len(h), *f.shape))
    for n in range(n_iter):
        v = image(ahead)
        free = ahead + dt * np.stack([(neighbour(v, e) - v) / (e @ h) for e in units])
        square = np.sum(free**2, axis=0)
        new = free / np.maximum(np.sqrt(square.mean(0) if is_joint else square) / weight, 1)
        p, ahead = new, new + n / (n + 4) * (new - p)
    return image(p)


def fourth_order(u, h, K):
    def pad(x, axes, width):
        return np.pad(x, [(width, width) if axis in axes else (0, 0) for axis in range(x.ndim)])

    def pair_means(x, axes):
        for axis in axes:
            x = (np.delete(x, 0, axis) + np.delete(x, -1, axis)) / 2
        return x

    def differences(x, a, b):
        return np.diff(np.diff(x, axis=a), axis=b) / (h[a - 1] * h[b - 1])

    H = {(a, b): differences(u, a, b) for a, b in product(range(1, u.ndim), repeat=2)}
    squares = (pair_means(pad(x**2, ab, 1), ab if ab[0] != ab[1] else ()) for ab, x in H.items())
    g, rate = 1 / np.sqrt(1 + np.mean(sum(squares), axis=0, keepdims=True) / K**2), 0
    for (a, b), x in H.items():
        weight = np.delete(g, [0, -1], a) if a == b else pair_means(g, (a, b))
        rate -= differences(pad(weight * x, (a, b), 1 + (a == b)), a, b)
    return rate


def reflected(D):
    """A tensor field with a mirrored border, across which mixed entries change sign."""
    ndim = D.shape[-1]
    D = np.pad(D, [(1, 1)] * ndim + [(0, 0)] * 2, "edge")
    for axis in range(ndim):
        signs = np.where(np.arange(ndim) == axis, -1, 1)
        for end in (0, -1):
            D[(slice(None),) * axis + (end,)] *= np.outer(signs, signs)
    return D


def standard_divergence(u, h, D):
    ndim, rate = len(h), 0
    D = np.moveaxis(reflected(D) / np.outer(h, h), (-2, -1), (0, 1))
    inner, units = (slice(1, -1),) * ndim, np.eye(ndim, dtype=int)
    for o in offsets(ndim, 2):
        a, b = np.flatnonzero(o)[[0, -1]]
        if a == b:
            weight = (D[a, a] + neighbour(D[a, a], o)) / 2
        else:
            pair = neighbour(D[a, b], o * units[a]) + neighbour(D[a, b], o * units[b])
            weight = o[a] * o[b] * pair / 4
        rate += weight[inner] * (neighbour(u, o) - u)
    return rate


def corners(padded, ndim, first_axis=1):
    """For each corner of a cell, its signs along the axes and its values in every cell."""
    for bits in product((0, 1), repeat=ndim):
        index = (slice(None),) * first_axis + tuple(slice(b, b - 1 or None) for b in bits)
        yield 2 * np.array(bits) - 1, index, padded[index]


def corner_gradient(u, h):
    padded = np.pad(u, [(0, 0)] + [(1, 1)] * len(h), "edge")
    return sum(v[..., None] * s / h for s, _, v in corners(padded, len(h))) / 2 ** (len(h) - 1)


def to_corners(D):
    ndim = D.shape[-1]
    return sum(values for _, _, values in corners(reflected(D), ndim, 0)) / 2**ndim


def cell_divergence_2d(u, h, D, alpha=0.44):
    """Weickert, Welk and Wickert's weights, cell by cell."""
    D = D / np.outer(h, h)
    a, b, c = D[..., 0, 0], D[..., 0, 1], D[..., 1, 1]
    delta = alpha * (a + c) + (1 - 2 * alpha) * abs(b)
    padded = np.pad(u, [(0, 0), (1, 1), (1, 1)], "edge")
    rate = np.zeros_like(padded)
    for (s, index, v), (t, _, w) in product(corners(padded, 2), repeat=2):
        along_0, along_1 = s != t
        weight = delta + s[0] * s[1] * b if along_0 and along_1 else (a if along_0 else c) - delta
        rate[index] += weight / 2 * (w - v)
    return rate[:, 1:-1, 1:-1]


def cell_divergence(u, h, D, damping=0, stiffness=0.12):
    """Minus half the derivative of the cell energy, in any dimension."""
    ndim, D = len(h), D / np.outer(h, h)
    padded = np.pad(u, [(0, 0)] + [(1, 1)] * ndim, "edge")
    terms = [([a], [b], D[..., a, b]) for a, b in product(range(ndim), repeat=2)]
    for a, b in combinations(range(ndim), 2):
        aa, bb, ab = D[..., a, a], D[..., b, b], D[..., a, b]
        seal = np.maximum(2 * abs(ab) - damping * (aa * bb - ab**2) / (aa + bb + 1e-300), 0)
        terms += [([a, b], [a, b], stiffness * (aa + bb - seal))]
    if ndim == 3:
        terms += [([0, 1, 2], [0, 1, 2], stiffness * trace(D))]
    rate = np.zeros_like(padded)
    for first, second, weight in terms:
        difference = sum(s[first].prod() * v for s, _, v in corners(padded, ndim))
        for s, index, _ in corners(padded, ndim):
            rate[index] -= s[second].prod() * weight * difference / 4 ** (ndim - 1)
    return rate[(..., *[slice(1, -1)] * ndim)]


def coherence_tensor(J, alpha, C):
    mu, vectors = np.linalg.eigh(J)
    gains = alpha + (1 - alpha) * np.exp(-C / ((mu[..., -1:] - mu) ** 2 + 1e-300))
    return (vectors * gains[..., None, :]) @ vectors.swapaxes(-1, -2)


def random_tensors(rng, shape):
    """A rough field of strongly anisotropic tensors whose largest eigenvalues are 1."""
    roots = rng.normal(size=(*shape, len(shape), len(shape))) * 0.05 ** np.arange(len(shape))
    D = roots @ roots.swapaxes(-1, -2)
    return D / np.linalg.eigvalsh(D)[..., -1:, None]
