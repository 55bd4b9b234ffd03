"""What is known of an image's noise: a level for each pixel and channel, and a spectrum.

The level at a pixel is a product:

    level * the channel's gain * a curve of the brightness around the pixel * a smooth field
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from skdiffusion._gate import Array
from skdiffusion.noise._estimator.blocks import BAND_SHARES, N_BANDS

#: The width, in pixels, of the Gaussian through which the brightness is seen.
BRIGHTNESS_WIDTH = 1.1
# The bands, along each axis, of the scales that a filter has most trouble with.
_N_COARSE_BANDS = 4
# Noise whose level and coarse power stay within this factor of even and white is plain.
_PLAIN = 1.12


@dataclass(frozen=True, eq=False)
class ChannelNoise:
    #: The root mean square of the level, as a multiple of the model's. 0 for a clean channel.
    gain: float = 1.0
    #: Rising brightnesses and the factor at each, in two rows. None if the factor is always 1.
    curve: Array | None = None
    #: The factor on a lattice that spans the model's `region`, or None.
    place: Array | None = None
    #: The power in each band of frequencies along each axis, with mean 1. None for white noise.
    spectrum: Array | None = None
    #: The logarithm of the kurtosis over a Gaussian's, as single photons raise it.
    tail: float = 0.0
    #: The expected relative error of the level.
    error: float = 0.0

    def factor_at(self, brightness: Array) -> Array:
        """The level at these brightnesses, as a multiple of the model's."""
        x, y = np.ones((2, 1)) if self.curve is None else self.curve
        return self.gain * np.interp(brightness, x, y)

    def power_along(self, axis: int) -> Array:
        """The spectrum along one axis, averaged over the others."""
        power = np.ones(N_BANDS) if self.spectrum is None else np.moveaxis(self.spectrum, axis, 0)
        while power.ndim > 1:
            power = power @ BAND_SHARES
        return power

    @property
    def coarse_power(self) -> float:
        """How much stronger than white noise of its variance it is at coarse scales."""
        if self.spectrum is None:
            return 1.0
        shares = BAND_SHARES[:_N_COARSE_BANDS] / BAND_SHARES[:_N_COARSE_BANDS].sum()
        power = self.spectrum
        for _ in range(power.ndim):
            power = power[..., :_N_COARSE_BANDS] @ shares
        return float(power)

    @property
    def is_plain(self) -> bool:
        # The outer two points of a curve at each end lie beyond nearly all of the data.
        curve = None if self.curve is None else self.curve[1, 2:-2]
        parts = [np.ravel(x) for x in (curve, self.place, self.coarse_power) if x is not None]
        factors = np.concatenate(parts)
        return bool(np.all((factors > 1 / _PLAIN) & (factors < _PLAIN)))


@dataclass(frozen=True, eq=False)
class NoiseModel:
    #: The root mean square deviation over the real data of the channels that have any noise.
    level: float
    channels: tuple[ChannelNoise, ...]
    #: The correlation between the channels' noise: 1 for a grey image that is stored as RGB.
    correlation: float = 0.0
    #: Values that mark no data, each with one number for each channel.
    padding: list[list[float]] = field(default_factory=list)
    #: The start and end of the data along each axis, as shares of the sample's length.
    region: Array | None = None
    #: A user's own factor for each pixel, shaped (1, channels or 1, *spatial).
    given: Array | None = None

    @property
    def gains(self) -> Array:
        return np.array([channel.gain for channel in self.channels])

    @property
    def noisy_channels(self) -> list[ChannelNoise]:
        """An empty channel says nothing about the noise in the others."""
        return [channel for channel in self.channels if channel.gain] or list(self.channels)

    @property
    def is_uniform(self) -> bool:
        """Whether one number is the level of all pixels and channels."""
        return self.given is None and all(
            each.gain == 1 and each.curve is None and each.place is None for each in self.channels
        )

    @property
    def is_plain(self) -> bool:
        """Whether each channel's noise is nearly white and nearly even, as in the textbooks."""
        return self.given is None and all(channel.is_plain for channel in self.channels)

    def mean_spectrum(self, ndim: int) -> Array:
        white = np.ones((N_BANDS,) * ndim)
        spectra = [
            white if each.spectrum is None else each.spectrum for each in self.noisy_channels
        ]
        return np.mean(spectra, axis=0)

    def in_slices(self, axis: int) -> "NoiseModel":
        """With the spectrum that a volume's noise has in the slices along this axis."""
        spectra = (
            None if each.spectrum is None else np.tensordot(each.spectrum, BAND_SHARES, (axis, 0))
            for each in self.channels
        )
        pairs = zip(self.channels, spectra, strict=True)
        return replace(self, channels=tuple(replace(each, spectrum=own) for each, own in pairs))

    def with_levels(self, levels: Array) -> "NoiseModel":
        """The same, with this root mean square deviation in each channel."""
        largest = float(np.max(levels))
        if not largest:
            return replace(self, level=0.0)
        relative = np.asarray(levels, np.float64) / largest  # so that no square underflows
        mean = math.sqrt(np.mean(relative[relative > 0] ** 2))
        pairs = zip(self.channels, (relative / mean).tolist(), strict=True)
        channels = tuple(replace(channel, gain=gain) for channel, gain in pairs)
        return replace(self, level=largest * mean, channels=channels)
