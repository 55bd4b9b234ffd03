"""What is known of an image's noise, and how it is estimated for each channel."""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np
from scipy import fft

from skdiffusion._gate import Array
from skdiffusion.noise._blocks import RING_EDGES, SIDE, has_blocks, measure_blocks
from skdiffusion.noise._floor import FEWEST_BLOCKS, Floor, coarse_gain, find_floor

# A block with more equal neighbours than this is padding, saturation or a drawing.
_MOST_TIES = 0.75
_QUARTILE = NormalDist().inv_cdf(0.75)


@dataclass(frozen=True)
class NoiseModel:
    channels: tuple[Floor, ...]
    #: The standard deviation over all channels.
    level: float

    @property
    def white_equivalent(self) -> float:
        """The deviation of the white noise that a denoiser should assume in place of this noise."""
        gains = [1.0 if f.spectrum is None else coarse_gain(f.spectrum) for f in self.channels]
        variances = [
            gain * floor.variance for gain, floor in zip(gains, self.channels, strict=True)
        ]
        return math.sqrt(sum(variances) / len(variances))

    @property
    def softness(self) -> float:
        """How much higher than usual an edge threshold is best for this noise.

        Fitted on train400: higher where the noise lies on texture, or is much stronger in places.
        """

        def of(floor: Floor) -> float:
            if floor.spectrum is not None:
                return 0.8
            if floor.detail is None:
                return 1.0
            return min(1.37 * max(floor.detail, 0.03) ** 0.25, 1.55) * min(floor.unevenness**3, 2)

        return sum(map(of, self.channels)) / len(self.channels)

    def imitate(self, white: Array, stack: Array) -> Array:
        """Turn white noise of variance 1 into noise like that of `stack`, which has its shape."""
        result = np.empty_like(stack)
        for index, floor in enumerate(self.channels):
            result[:, index] = _imitate(floor, white[:, index], stack[:, index])
        return result


def fit_noise(patches: Array, level: float | None = None) -> NoiseModel:
    """Describe the noise of a stack of patches. A known `level` replaces the estimated one."""
    floors = _floors(patches)
    variance = sum(floor.variance for floor in floors) / len(floors)
    if level is None:
        return NoiseModel(tuple(floors), math.sqrt(variance))
    shares = [floor.variance / variance if variance else 1.0 for floor in floors]
    pairs = zip(floors, shares, strict=True)
    return NoiseModel(tuple(replace(f, variance=s * float(level) ** 2) for f, s in pairs), level)


def _floors(patches: Array) -> list[Floor]:
    if not has_blocks(patches):
        return [_from_differences(channel) for channel in patches.swapaxes(0, 1)]
    floors, blocks = [], measure_blocks(patches)
    for index in range(patches.shape[1]):
        means, powers, ties = (field[:, index] for field in blocks)
        is_whole = np.isfinite(powers[..., -1])
        if np.count_nonzero(is_whole) < max(min(FEWEST_BLOCKS, is_whole.size), is_whole.size / 4):
            floors.append(_from_differences(patches[:, index]))
        else:
            usable = (ties <= _MOST_TIES) & (powers[..., -1] > 0)
            floors.append(find_floor(means[usable], powers[usable]))
    return floors


def _from_differences(patches: Array) -> Floor:
    """For signals, tiny images and images full of holes: white noise, from the finest scale."""
    detail, gain = patches.astype(np.float64), 1.0
    long_axes = [axis for axis in range(1, patches.ndim) if patches.shape[axis] > 1]
    # Along one axis alone it takes a second difference to cancel a slope.
    order = 2 if len(long_axes) == 1 else 1
    for axis in long_axes:
        detail, gain = np.diff(detail, order, axis), gain * math.comb(2 * order, order)
    sizes = np.abs(detail[np.isfinite(detail)])
    if not long_axes or not sizes.size:
        return Floor(0.0)
    is_tie = sizes <= 1e-6 * sizes.max()
    if is_tie.mean() > _MOST_TIES:
        return Floor(0.0)
    sizes = sizes[~is_tie] if is_tie.mean() > 0.25 else sizes
    return Floor(float(np.median(sizes) / _QUARTILE) ** 2 / gain)


def _imitate(floor: Floor, white: Array, values: Array) -> Array:
    if floor.spectrum is not None:
        radii = np.hypot(*np.ix_(*(np.arange(n) * SIDE / n for n in white.shape[-2:])))
        middles = (RING_EDGES[1:] + RING_EDGES[:-1]) / 2
        power = np.exp(np.interp(radii, middles, np.log(floor.spectrum)))
        gain = np.sqrt(power / power.mean()).astype(white.dtype)
        white = fft.idctn(fft.dctn(white, axes=(-2, -1)) * gain, axes=(-2, -1))
    if floor.response is None:
        return white * math.sqrt(floor.variance)
    return white * np.sqrt(floor.variance * floor.response(values))
