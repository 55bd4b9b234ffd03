"""What is known of an image's noise, and how it is estimated for each channel."""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist, fmean

import numpy as np
from scipy import fft

from skdiffusion._gate import Array
from skdiffusion.noise._blocks import RING_EDGES, SIDE, has_blocks, measure_blocks
from skdiffusion.noise._floor import FEWEST_BLOCKS, Floor, coarse_gain, find_floor

# A block with more equal neighbours than this is padding, saturation or a drawing.
_MOST_TIES = 0.75
# Texture, which the channels share, alone can make their noise seem this correlated.
_LEAST_KINSHIP = 0.25
# Assuming all of the coarse noise at every scale blurs detail. Chosen on simulated camera noise.
_COARSE_WEIGHT = 0.6
_QUARTILE = NormalDist().inv_cdf(0.75)


@dataclass(frozen=True)
class NoiseModel:
    channels: tuple[Floor, ...]
    #: The standard deviation over the channels that have any.
    level: float
    #: The correlation between the channels' noise: 1 for a grey image that is stored as RGB.
    kinship: float = 0.0

    @property
    def noisy_channels(self) -> list[Floor]:
        """An empty channel says nothing about the noise in the others."""
        return [floor for floor in self.channels if floor.variance] or list(self.channels)

    @property
    def pooling(self) -> float:
        """The factor on an edge threshold that the channels share. Averaging tames their noise."""
        count = len(self.noisy_channels)
        n_independent = count / (1 + (count - 1) * self.kinship**2)
        return math.sqrt(count / len(self.channels)) * min(n_independent, 4) ** -0.45

    @property
    def white_equivalent(self) -> float:
        """The deviation of the white noise that a denoiser should assume in place of this noise."""

        def of(floor: Floor) -> float:
            gain = 1.0 if floor.spectrum is None else coarse_gain(floor.spectrum)
            return floor.variance * gain**_COARSE_WEIGHT

        return math.sqrt(fmean(map(of, self.noisy_channels)))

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

        return fmean(map(of, self.noisy_channels))

    def imitate(self, white: Array, stack: Array) -> Array:
        """Turn white noise of variance 1 into noise like that of `stack`, which has its shape."""
        if self.kinship:
            common = white.mean(axis=1, keepdims=True)
            gain = math.sqrt(1 + (len(self.channels) - 1) * self.kinship)
            white = (white - common) * math.sqrt(1 - self.kinship) + common * gain
        result = np.empty_like(stack)
        for index, floor in enumerate(self.channels):
            result[:, index] = _imitate(floor, white[:, index], stack[:, index])
        return result


def fit_noise(patches: Array, level: float | None = None) -> NoiseModel:
    """Describe the noise of a stack of patches. A known `level` replaces the estimated one."""
    floors = _floors(patches)
    variance = fmean([floor.variance for floor in floors if floor.variance] or [0.0])
    kinship = _kinship(patches, floors)
    if level is None:
        return NoiseModel(tuple(floors), math.sqrt(variance), kinship)
    shares = [floor.variance / variance if variance else 1.0 for floor in floors]
    pairs = zip(floors, shares, strict=True)
    scaled = tuple(replace(floor, variance=share * float(level) ** 2) for floor, share in pairs)
    return NoiseModel(scaled, level, kinship)


def _kinship(patches: Array, floors: list[Floor]) -> float:
    """From the noise in the sum of the channels, whose variance holds their covariances."""
    alone = sum(floor.variance for floor in floors)
    if_identical = sum(math.sqrt(floor.variance) for floor in floors) ** 2
    if if_identical <= 1.01 * alone:
        return 0.0
    [summed] = _floors(patches.sum(axis=1, keepdims=True))
    kinship = (summed.variance - alone) / (if_identical - alone)
    return min(kinship, 1.0) if kinship > _LEAST_KINSHIP else 0.0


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
